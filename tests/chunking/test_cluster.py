"""A real cluster of worker processes, on loopback."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from distributed import Client, LocalCluster, get_task_stream
from phantoms import blocks
from task_cases import CALLS, assert_alike

import napari_primaldual as npd
from napari_primaldual._backends.cuda.runner import device_number
from napari_primaldual._cli.main import main

IMAGE = blocks((120, 140)).astype(np.float32)
FIXED = {"weight": 0.3, "tol": 0, "max_iter": 48}


@pytest.fixture(scope="module")
def cluster():
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as started:
        yield started


@pytest.mark.parametrize("name", ["automatic", "inpaint", "deconvolve", "two classes", "stabilize"])
def test_tasks_run_on_the_workers(cluster, name):
    keywords = {"tol": 0, "max_iter": 4}
    if name == "stabilize":
        keywords["quality"] = "fast"
    with Client(cluster), get_task_stream() as stream:
        remote = CALLS[name](chunks=(64, 30), **keywords)
    assert len({task["worker"] for task in stream.data}) == 2
    assert_alike(remote, CALLS[name](**keywords))


def test_frames_that_are_held_by_the_cluster(cluster):
    series = np.stack([IMAGE, 2 * IMAGE, IMAGE[::-1]])
    with Client(cluster):
        remote = npd.denoise((da.from_array(series, 50) + 0).persist(), axes="TYX", **FIXED)
    assert_alike(remote, npd.denoise(series, axes="TYX", **FIXED))


def test_each_worker_takes_its_own_device(cluster):
    with Client(cluster) as client:
        tasks = [client.submit(device_number, 2, workers=[name], pure=False) for name in (0, 1)]
        assert client.gather(tasks) == [0, 1]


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


def test_a_worker_may_die_in_mid_run(cluster, tmp_path):
    with Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(progress):
            if progress.check and victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        result = npd.denoise(IMAGE, chunks=50, out=tmp_path / "out.zarr", callback=kill, **FIXED)
    assert not victims
    assert_alike(result, npd.denoise(IMAGE, **FIXED))
