"""No input is replaced, no stranger's folder deleted, and no output written by two runs."""

import errno
import multiprocessing
import os
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from click.testing import CliRunner
from file_faults import contents
from phantoms import rng

import napari_primaldual as npd
from napari_primaldual._chunking.partial_output import working_folder
from napari_primaldual._cli.main import main
from napari_primaldual._inputs.description import Description
from napari_primaldual._io.formats import tiff_write
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.recipe_files import load_recipe
from napari_primaldual._io.write import write_picture
from napari_primaldual._storage import lock, temporary
from napari_primaldual._storage.guard import guarded, write_text
from napari_primaldual._storage.sources import files_read_by

IMAGE = rng().poisson(100, (20, 24)).astype(np.uint16)
PICTURE = Picture(IMAGE, Description(axes="YX"))
QUICK = {"weight": 5, "max_iter": 4, "backend": "numpy"}
FLAGS = "--weight 5 --max-iter 4 --backend numpy"
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="It forks.")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def refused(match, kind=(ValueError, OSError)):
    """With nothing on the disk changed."""
    before = contents(Path.cwd())
    with pytest.raises(kind, match=match):
        yield
    assert contents(Path.cwd()) == before


def command(line):
    CliRunner().invoke(main, line.split(), standalone_mode=False, catch_exceptions=False)


class Wrapper:
    """A user's lazy array, which also knows where its result is to go."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.output = Path("earlier.zarr")

    def __getitem__(self, index):
        return self.array[index]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda array: array,
        lambda array: da.from_zarr(array, inline_array=True)[::-1] + 1,
        lambda array: xr.DataArray(da.from_zarr(array), dims=("y", "x")),
        lambda array: da.concatenate([da.ones((10, 24)), da.from_zarr(array)[10:]]).rechunk(7),
        lambda array: da.from_delayed(dask.delayed(zarr.load)("in.zarr/0"), (20, 24), "u2"),
        Wrapper,
    ],
)
def test_a_lazy_input_is_never_replaced_whichever_argument_it_is(wrap):
    for name in ("in.zarr", "earlier.zarr"):
        write_picture(Path(name), PICTURE)
    Path("link.zarr").symlink_to("in.zarr")
    lazy = wrap(zarr.open_array("in.zarr/0"))
    for out in ("in.zarr", "link.zarr", "in.zarr/0/inner.zarr"):
        with refused("is an input"):
            npd.denoise(lazy, out=out, overwrite=True)
    with refused("is an input"):
        npd.inpaint(IMAGE, mask=lazy, out="in.zarr", overwrite=True)
    with refused("is an input"):
        npd.deconvolve(IMAGE, lazy, out="in.zarr", overwrite=True)
    assert [path.resolve() for path in files_read_by(lazy)] == [Path("in.zarr/0").resolve()]


def test_a_mapped_file_is_not_replaced_by_what_is_read_from_it():
    tifffile.imwrite("a.tif", IMAGE)
    mapped = tifffile.memmap("a.tif", mode="r")
    with tifffile.imread("a.tif", aszarr=True) as store:
        for data in (mapped, np.asarray(mapped)[::2].T, zarr.open(store, mode="r")):
            with refused("is an input"):
                write_picture(Path("a.tif"), Picture(data, PICTURE.description))
    write_picture(Path("a.tif"), Picture(mapped + 1, PICTURE.description))


@pytest.mark.parametrize("name", ["a.tif", "mask.tif", "soft.json", "hard.json", "here/a.tif"])
def test_a_recipe_replaces_no_input(name):
    tifffile.imwrite("a.tif", IMAGE)
    tifffile.imwrite("mask.tif", np.uint8(IMAGE > 120))
    Path("soft.json").symlink_to("a.tif")
    Path("hard.json").hardlink_to("a.tif")
    Path("here").symlink_to(".")
    with refused("is an input", Exception):
        command(f"inpaint a.tif o.tif --mask mask.tif --overwrite --save-recipe {name}")


def test_a_recipe_or_the_demo_replaces_only_its_own_kind_unasked():
    tifffile.imwrite("a.tif", IMAGE)
    write_picture(Path("b.png"), PICTURE)
    with refused("exists", Exception):
        command("denoise a.tif o.tif --save-recipe b.png")
    with refused("exists", Exception):
        command("demo --output b.tif")
    with refused("replace the result", Exception):
        command("denoise a.tif o.tif --save-recipe o.tif")
    for weight in (5, 6):
        command(f"denoise a.tif {weight}.tif {FLAGS} --weight {weight} --save-recipe r.json")
    assert load_recipe(Path("r.json")).parameters["weight"] == 6


def test_a_recipe_of_very_many_keys_is_refused():
    Path("r.json").write_text("{" + ",".join(f'"{i}":0' for i in range(90_000)) + ',"7":1}')
    with refused("'7' is there twice"):
        load_recipe(Path("r.json"))


def test_only_a_folder_that_we_made_is_ever_replaced():
    zarr.open_group("plate.zarr", mode="w").create_array("A/1/0", data=IMAGE)
    write_picture(Path("annotated.zarr"), PICTURE)
    zarr.open_group("annotated.zarr").create_array("labels/cells/0", data=IMAGE)
    for out, cause in {"plate.zarr": "is not a result", "annotated.zarr": "holds labels"}.items():
        with refused(cause):
            npd.denoise(IMAGE, out=out, overwrite=True, **QUICK)
        with refused(cause):
            write_picture(Path(out), PICTURE)
    Path("o.zarr.partial/result").mkdir(parents=True)
    Path("o.zarr.partial/run.json").write_text('{"operator": "me"}')
    with refused("in the way"):
        npd.denoise(IMAGE, out="o.zarr", overwrite=True, **QUICK)
    with refused("is a folder"):
        write_text(Path("plate.zarr"), "text")


def test_a_file_that_appears_meanwhile_is_not_replaced_unasked():
    def write():
        with guarded(Path("a.csv"), overwrite=False) as draft:
            draft.write_text("ours")
            Path("a.csv").write_text("theirs")

    with pytest.raises(FileExistsError):
        write()
    assert contents(Path()) == {Path("a.csv"): b"theirs"}


def test_a_second_run_is_refused_and_the_first_goes_on():
    refusals = []

    def second(_):
        with pytest.raises(OSError, match="Another run") as caught:
            npd.denoise(2 * IMAGE, out=Path("o.zarr").absolute(), overwrite=True, **QUICK)
        refusals.append(caught)

    first = npd.denoise(IMAGE, out="o.zarr", callback=second, **QUICK)
    assert refusals
    assert np.array_equal(np.asarray(first), npd.denoise(IMAGE, **QUICK).image)


@contextmanager
def other_process(hold):
    """A process that stays within the context that `hold` gives."""
    context = multiprocessing.get_context("fork")
    ready = context.Event()

    def stay():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with hold() as path:
            (path / "result" if path.is_dir() else path).write_text("half")
            ready.set()
            for _ in range(6000):
                time.sleep(0.01)

    process = context.Process(target=stay)
    process.start()
    try:
        assert ready.wait(60)
        yield process
    finally:
        process.kill()
        process.join()


def no_locks(file):
    return False


@needs_fork
@pytest.mark.parametrize("system_locks", [True, False])
def test_a_killed_run_leaves_no_lock_stuck_even_on_a_disk_without_locks(monkeypatch, system_locks):
    if not system_locks:
        monkeypatch.setattr(lock, "_system_lock", no_locks)
        monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
        monkeypatch.setattr(lock, "_SILENT_BEATS", 6000)
    with other_process(lambda: guarded(Path("a.csv"))) as process:  # noqa: SIM117
        with pytest.raises(OSError, match=f"process {process.pid} on"):
            write_text(Path("a.csv"), "second")
    assert len(os.listdir()) == 2
    monkeypatch.setattr(lock, "_SILENT_BEATS", 2)
    write_text(Path("a.csv"), "third")
    assert contents(Path()) == {Path("a.csv"): b"third"}


@needs_fork
def test_a_run_that_reads_its_own_folder_keeps_its_lock(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
    monkeypatch.setattr(lock, "_SILENT_BEATS", 6000)

    @contextmanager
    def hold():
        with guarded(Path("a.csv")) as draft:
            contents(Path())
            yield draft

    with other_process(hold), pytest.raises(OSError, match="Another run"):
        write_text(Path("a.csv"), "second")


def test_a_run_that_was_taken_for_dead_publishes_nothing():
    theirs = lock.hidden_beside(Path("a.csv"), "lock")

    def write():
        with guarded(Path("a.csv")) as draft:
            draft.write_text("ours")
            theirs.write_text("another machine\n12\ntoken\n0\n")

    with pytest.raises(OSError, match="taken over"):
        write()
    assert theirs.exists()
    assert not Path("a.csv").exists()


@needs_fork
@pytest.mark.parametrize(
    ("hold", "left"),
    [
        (lambda: guarded(Path("a.tif")), []),
        (lambda: working_folder(None, ["run"], False), []),
        (lambda: working_folder(Path("o.zarr"), ["run"], False), ["o.zarr.partial"]),
    ],
)
def test_sigterm_ends_the_process_with_a_checkpoint_and_no_litter(tmp_path, hold, left):
    with dask.config.set({"temporary-directory": str(tmp_path)}), other_process(hold) as process:
        process.terminate()
        process.join(60)
        assert process.exitcode == -signal.SIGTERM
    assert os.listdir() == left


def test_the_programs_own_handling_of_sigterm_is_left_alone():
    for handler in (signal.SIG_IGN, signal.SIG_DFL):
        before = signal.signal(signal.SIGTERM, handler)
        try:
            write_text(Path("a.csv"), "text")
            assert signal.getsignal(signal.SIGTERM) == handler
        finally:
            signal.signal(signal.SIGTERM, before)
    (thread := threading.Thread(target=write_text, args=(Path("b.csv"), "text"))).start()
    thread.join()
    assert Path("b.csv").exists()


@needs_fork
def test_the_next_run_removes_the_temporary_folder_of_a_killed_one_but_not_of_a_live_one():
    with dask.config.set({"temporary-directory": "scratch"}):
        with other_process(lambda: working_folder(None, ["run"], False)):
            temporary.remove(temporary.new_folder())
            assert len(os.listdir("scratch")) == 1
        temporary.remove(temporary.new_folder())
    assert not os.listdir("scratch")


def test_a_command_frees_the_temporary_result_once_its_file_is_written():
    tifffile.imwrite("a.tif", np.tile(IMAGE, (8, 1, 1)))
    with dask.config.set({"temporary-directory": "scratch"}):
        command(f"denoise a.tif o.tif --axes TYX --memory 25kB {FLAGS}")
    assert not os.listdir("scratch")
    np.testing.assert_allclose(tifffile.imread("o.tif")[7], npd.denoise(IMAGE, **QUICK).image, 1e-5)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "tiled.tif", "a.png", "a.zarr"])
def test_a_file_that_is_cut_short_by_even_one_byte_is_an_error(monkeypatch, name):
    resource = pytest.importorskip("resource")
    if name == "tiled.tif":
        monkeypatch.setattr(tiff_write, "_PLANE_PIXELS", 100)
        monkeypatch.setattr(tiff_write, "_TILE", 16)
    write_picture(Path(name), PICTURE)
    size = max(len(content or b"") for content in contents(Path()).values())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for most in (size // 2, size - 1):
        with refused(f"{name} is larger than a file may be on its disk"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (most, limits[1]))
            try:
                write_picture(Path(name), PICTURE)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_quota_that_shows_only_when_the_file_is_flushed_is_named(monkeypatch):
    def over_quota(file):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    Path("a.csv").write_text("older")
    monkeypatch.setattr(os, "fsync", over_quota)
    with refused(r"holds .*a\.csv is full, or your quota"):
        write_text(Path("a.csv"), "newer")
