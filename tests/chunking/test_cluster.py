"""A real cluster of worker processes, on loopback."""

import os
import shutil
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.array as da
import fake_cupy
import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from distributed import Client, LocalCluster, get_task_stream
from phantoms import blocks, rng
from task_cases import CALLS, assert_alike

import napari_primaldual as npd
from napari_primaldual._backends.cuda.context import device_number
from napari_primaldual._backends.cuda.detect import check_device, probe
from napari_primaldual._chunking.cluster import release
from napari_primaldual._cli.main import main
from napari_primaldual._execution import placement

IMAGE = blocks((120, 140)).astype(np.float32)
SERIES = np.stack([IMAGE, 2 * IMAGE, IMAGE[::-1]])
FIXED = {"weight": 0.3, "tol": 0, "max_iter": 48}
MEMORY_LIMIT = 700e6
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
PRIVATE = Path("/proc/self/cwd")
"""One path that is another folder in each process, as a node's own disk is."""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    where = {"host": "127.0.0.1", "dashboard_address": None}
    size = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": MEMORY_LIMIT}
    with LocalCluster(**size, **where) as started:
        with Client(started) as client:
            for address in client.nthreads():
                client.run(os.chdir, tmp_path_factory.mktemp("worker"), workers=[address])
        yield started


@pytest.fixture(autouse=True)
def _in_a_folder_of_our_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workers_in(stream):
    return {task["worker"] for task in stream.data}


@pytest.mark.parametrize("name", ["automatic", "inpaint", "deconvolve", "two classes", "stabilize"])
def test_tasks_run_on_the_workers(cluster, name):
    # Each worker would load the kernels of each task. One task shows that they can.
    keywords = {"tol": 0, "max_iter": 4, "backend": "cpu" if name == "automatic" else "numpy"}
    if name == "stabilize":
        keywords["quality"] = "fast"
    with Client(cluster), get_task_stream() as stream:
        remote = CALLS[name](chunks=(64, 30), **keywords)
    assert len(workers_in(stream)) == 2
    assert_alike(remote, CALLS[name](**keywords))


def test_frames_that_are_held_by_the_cluster(cluster):
    with Client(cluster):
        remote = npd.denoise((da.from_array(SERIES, 50) + 0).persist(), axes="TYX", **FIXED)
    assert_alike(remote, npd.denoise(SERIES, axes="TYX", **FIXED))


def test_the_command_line_takes_an_address(cluster, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", IMAGE)
    flags = ["--weight", "0.3", "--chunks", "70", "--scheduler", cluster.scheduler_address]
    before = cluster.scheduler.n_tasks
    result = CliRunner().invoke(
        main, ["denoise", f"{tmp_path}/in.tif", f"{tmp_path}/out.tif", *flags]
    )
    assert result.exit_code == 0, result.output
    assert cluster.scheduler.n_tasks > before
    wanted = npd.denoise(IMAGE, weight=0.3).image
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), wanted, atol=1e-6)


def test_relative_paths_mean_the_client_s_folder(cluster):
    zarr.create_array("in.zarr", data=SERIES, chunks=(1, 60, 70))
    with zarr.storage.ZipStore("in.zip", mode="w") as store:
        zarr.create_array(store, data=SERIES)
    zipped = zarr.open_array(zarr.storage.ZipStore("in.zip"), mode="r")
    wanted = npd.denoise(SERIES, axes="TYX", **FIXED)
    with Client(cluster), dask.config.set({"temporary-directory": "scratch"}):
        stored = npd.denoise(zarr.open_array("in.zarr"), axes="TYX", out="out.zarr", **FIXED)
        assert_alike(stored, wanted)
        for data in (da.from_zarr("in.zarr"), zipped):
            assert_alike(npd.denoise(data, axes="TYX", **FIXED), wanted)
    assert not os.listdir("scratch")


def test_the_files_of_a_batch_go_to_all_workers(cluster):
    Path("recipe.json").write_text(
        '{"format": 1, "task": "denoise", "parameters": {"weight": 0.3}}'
    )
    for i in range(6):
        tifffile.imwrite(f"{i}.tif", IMAGE + i)
    Path("bad.tif").write_text("no image")
    words = ["run", "recipe.json", "*.tif", "--output-dir", "out"]
    words += ["--scheduler", cluster.scheduler_address]
    with Client(cluster), get_task_stream() as stream:
        first = CliRunner().invoke(main, words)
    assert "6 done, 0 skipped as finished, 1 failed.\nbad.tif: " in first.output
    assert (len(stream.data), len(workers_in(stream))) == (7, 2)
    assert "0 done, 6 skipped as finished, 1 failed." in CliRunner().invoke(main, words).output
    results = [f"{i}_denoised.tif" for i in range(6)]
    assert sorted(os.listdir("out")) == [*results, "all_files.csv", "all_report.html"]
    wanted = npd.denoise(IMAGE + 5, weight=0.3).image
    np.testing.assert_allclose(tifffile.imread("out/5_denoised.tif"), wanted, atol=1e-6)


@on_linux
def test_a_scratch_folder_that_is_not_shared_is_refused(cluster):
    with (
        Client(cluster),
        dask.config.set({"temporary-directory": str(PRIVATE)}),
        pytest.raises(RuntimeError, match=r"worker at tcp.* not share .*DASK_TEMPORARY_DIRECTORY"),
    ):
        npd.denoise(SERIES, axes="TYX", **FIXED)
    assert not os.listdir()


@on_linux
def test_an_input_that_the_workers_lack_is_refused_though_it_would_read_as_zeros(cluster):
    dark_in_the_middle = SERIES * np.reshape([1, 0, 1], (3, 1, 1))
    data = zarr.create_array(PRIVATE / "in.zarr", data=dark_in_the_middle)
    with Client(cluster), pytest.raises(RuntimeError, match=r"worker at tcp.* not see the input"):
        npd.denoise(data, axes="TYX", **FIXED)


def test_an_input_that_differs_on_the_workers_is_refused(cluster):
    here = os.getcwd()
    data = da.ones(SERIES.shape).map_blocks(lambda block: block * (os.getcwd() == here))
    with Client(cluster), pytest.raises(RuntimeError, match="reads other pixels"):
        npd.denoise(data, axes="TYX", **FIXED)


def test_a_worker_of_another_version_is_refused(cluster):
    def pretend(version):
        release.VERSION = version
        release.release.cache_clear()

    with Client(cluster) as client:
        other = min(client.nthreads())
        client.run(pretend, "0.0.1", workers=[other])
        try:
            with pytest.raises(RuntimeError, match=rf"{other} has napari-primaldual 0\.0\.1"):
                npd.denoise(SERIES, axes="TYX", **FIXED)
        finally:
            client.run(pretend, release.VERSION)


@contextmanager
def gpus_on_workers(client, count):
    def pretend():
        fake_cupy.patch = pytest.MonkeyPatch()
        for name, module in fake_cupy.modules().items():
            fake_cupy.patch.setitem(sys.modules, name, module)
        fake_cupy.patch.setattr(fake_cupy.DEVICE, "count", count)
        check_device.cache_clear()

    if not (shutil.which("g++") and probe().fault):
        pytest.skip("needs g++, and a machine without a GPU")
    client.run(pretend)
    try:
        yield
    finally:
        client.run(lambda: (fake_cupy.patch.undo(), check_device.cache_clear()))


def test_only_the_workers_need_a_gpu(cluster):
    with Client(cluster) as client:
        with gpus_on_workers(client, 1):
            results = [npd.denoise(IMAGE, backend="cupy", chunks=n, **FIXED) for n in (None, 70)]
        with pytest.raises(RuntimeError, match="cannot be used on a Dask worker"):
            npd.denoise(IMAGE, backend="cupy", **FIXED)
    for result in results:
        assert result.report.backend == "cupy"
        assert_alike(result, npd.denoise(IMAGE, **FIXED))


@pytest.mark.parametrize(("count", "devices", "share"), [(1, [0, 0], 0.35), (2, [0, 1], 0.7)])
def test_workers_take_the_gpus_in_turn_and_share_their_memory(cluster, count, devices, share):
    with Client(cluster) as client, gpus_on_workers(client, count):
        tasks = [client.submit(device_number, workers=[name], pure=False) for name in (0, 1)]
        assert client.gather(tasks) == devices
        planned = placement._share_of_gpus(SimpleNamespace(client=client), lambda: None)
    assert planned == pytest.approx(share * fake_cupy.DEVICE.free)


def test_the_workers_limit_holds_though_more_memory_is_allowed(cluster):
    image = rng().random((2400, 2400))
    keywords = {"weight": 0.1, "tol": 0, "max_iter": 2, "memory": "8GB"}
    with Client(cluster) as client:
        before = client.run(os.getpid)
        remote = npd.denoise(image, **keywords)
        assert client.run(os.getpid) == before
    assert remote.report.n_chunks > 1
    np.testing.assert_allclose(remote.image, npd.denoise(image, **keywords).image, atol=1e-3)


def test_a_worker_may_die_in_mid_run_and_another_join(cluster):
    series = np.stack([IMAGE + t for t in range(6)])
    with Client(cluster) as client, get_task_stream() as stream:
        at_first = client.run(os.getpid)
        victims = list(at_first.values())[:1]

        def kill(progress):
            if progress.fraction and victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
                while not client.nthreads().keys() - at_first.keys():
                    time.sleep(0.1)

        result = npd.denoise(series, axes="TYX", chunks=70, out="out.zarr", callback=kill, **FIXED)
    assert workers_in(stream) - at_first.keys()
    assert_alike(result, npd.denoise(series, axes="TYX", **FIXED))
