"""Results on disk: whole or absent, and resumed after any failure."""

import errno
import json
import pickle
import shutil
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import zarr
from file_faults import contents, restore
from ome_zarr_models.v05.image import Image
from phantoms import blocks

import napari_primaldual as npd
from napari_primaldual._chunking import checkpoint
from napari_primaldual._chunking.ome_zarr import Level
from napari_primaldual._chunking.scratch_arrays import Stored
from napari_primaldual._tasks.deconvolve import solve as deconvolution

STORED = Path(__file__).parent.parent / "files" / "stored"
IMAGE = blocks((90, 110)).astype(np.float32)
SETTINGS = {"weight": 0.3, "tol": 0, "max_iter": 64, "chunks": 56, "memory": "400kB"}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def finish(out, image=IMAGE, **changes):
    """Run to the end, check the result, and give the first iteration that was checked."""
    seen = []
    result = npd.denoise(image, out=out, **SETTINGS | changes, callback=seen.append)
    whole = npd.denoise(image, **SETTINGS | changes | {"chunks": None, "memory": None})
    np.testing.assert_allclose(result.image, whole.image, atol=1e-6)
    assert not out.with_name("out.zarr.partial").exists()
    return next(progress.check.iteration for progress in seen if progress.check)


def interrupt(out):
    """Cancel a run after its second round, which leaves a checkpoint."""

    def cancel(progress):
        if progress.check and progress.check.iteration == 32:
            raise npd.Cancelled

    with pytest.raises(npd.Cancelled):
        npd.denoise(IMAGE, out=out, **SETTINGS, callback=cancel)
    assert not out.exists()


def test_the_result_is_valid_multiscale_ome_zarr_with_its_recipe(out):
    volume = blocks((2, 30, 1101)).astype(np.float32)
    result = npd.denoise(volume, weight=0.1, spacing=(4, 1, 1), out=out)
    group = zarr.open_group(out, mode="r")
    datasets = Image.from_zarr(group).ome_attributes.multiscales[0].datasets
    assert [d.coordinateTransformations[0].scale for d in datasets] == [
        [4, n, n] for n in (1, 2, 4)
    ]
    np.testing.assert_allclose(group["1"][0, 0, 0], group["0"][0, :2, :2].mean(), 1e-6)
    recipe = group.attrs["napari-primaldual"]
    assert np.array_equal(npd.denoise(volume, **recipe["parameters"]).image, result.image)


@pytest.mark.parametrize(("writes", "first"), [(2, 16), (23, 48)])
def test_a_killed_process_resumes_from_its_last_round(out, monkeypatch, writes, first):
    write, states = Stored.__setitem__, []

    def noting(*arguments):
        states.append(contents(out.parent))
        write(*arguments)

    monkeypatch.setattr(Stored, "__setitem__", noting)
    finish(out)
    restore(out.parent, states[writes])
    assert not out.exists()
    assert finish(out) == first


@pytest.mark.parametrize(
    ("changes", "first"), [({}, 48), ({"weight": 0.1}, 16), ({"image": IMAGE[::-1]}, 16)]
)
def test_a_checkpoint_serves_only_the_same_run(out, changes, first):
    interrupt(out)
    assert finish(out, **changes) == first


def test_a_checkpoint_of_a_newer_format_is_left_alone(out):
    interrupt(out)
    mark = out.with_name("out.zarr.partial") / "run.json"
    mark.write_text(json.dumps({"format": checkpoint.FORMAT + 1}))
    with pytest.raises(ValueError, match="Upgrade"):
        finish(out)
    assert (mark.parent / "plan.json").exists()


def test_finished_frames_are_not_solved_again(out):
    series = np.stack([IMAGE, IMAGE[::-1], 2 * IMAGE])
    checks = []
    keywords = {"axes": "TYX", "weight": 0.1, "tol": 0, "max_iter": 16, "chunks": 56}

    def cancel(progress):
        if progress.fraction > 0.9:
            raise npd.Cancelled

    with pytest.raises(npd.Cancelled):
        npd.denoise(series, out=out, **keywords, callback=cancel)
    result = npd.denoise(series, out=out, **keywords, callback=lambda p: checks.append(p.check))
    assert not any(checks)
    assert np.array_equal(result.image, npd.denoise(series, **keywords).image)


def test_a_full_disk_is_explained_and_the_work_is_kept(out, monkeypatch):
    write = Stored.__setitem__
    left = iter(range(15))

    def failing(*arguments):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Stored, "__setitem__", failing)
        with pytest.raises(OSError, match=r"is full.*work so far is kept"):
            finish(out)
    assert finish(out) == 32


def test_work_that_cannot_fit_is_refused_before_it_starts(out, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(OSError, match="GB of disk"):
        npd.denoise(IMAGE, out=out, **SETTINGS, callback=pytest.fail)
    assert not list(out.parent.iterdir())


def test_outputs_are_replaced_only_when_asked_and_inputs_never(out):
    first = np.asarray(npd.denoise(IMAGE, weight=0.1, out=out))
    with pytest.raises(FileExistsError, match="overwrite"):
        npd.denoise(IMAGE, out=out)
    for source in (zarr.open_array(out / "0"), da.from_zarr(out / "0") * 2):
        for task in (npd.denoise, npd.inpaint):
            with pytest.raises(ValueError, match="is an input"):
                task(source, out=out, overwrite=True)
    assert np.array_equal(zarr.open_array(out / "0")[:], first)
    assert np.std(npd.denoise(IMAGE, weight=1, out=out, overwrite=True).image) < first.std()


def cancelling_at(iteration):
    def cancel(progress):
        if progress.check and progress.check.iteration >= iteration:
            raise npd.Cancelled

    return cancel


@pytest.mark.parametrize("cut", [16, 64])
def test_a_resumed_run_makes_the_checks_of_an_unbroken_one(out, cut):
    """The first cut is just after the anchor was renewed, and the second between two renewals."""
    call = partial(npd.deconvolve, IMAGE[:60, :70], 0.7, weight=0.05, algorithm="basic")
    with pytest.raises(npd.Cancelled):
        call(chunks=56, out=out, callback=cancelling_at(cut))
    seen = []
    resumed, whole = call(chunks=56, out=out, callback=seen.append), call()
    assert next(progress.check.iteration for progress in seen if progress.check) == cut + 16
    assert resumed.report.converged
    accuracies = [[check.accuracy for check in r.report.history] for r in (resumed, whole)]
    np.testing.assert_allclose(*accuracies, rtol=0.02)


@pytest.mark.parametrize("same_steps", [True, False])
def test_a_checkpoint_of_format_1_goes_on_to_the_minimiser(out, monkeypatch, same_steps):
    """It was cut at the very check at which that release would have said "converged".

    Its state is of no use to Fourier steps, which start again.
    """
    shutil.unpack_archive(STORED / "checkpoint-1.zip", out.parent)
    image, seen = np.load(out.parent / "image.npy"), []
    call = partial(npd.deconvolve, image, 1.0, weight=0.5, noise="gaussian")
    exact = call(tol=0, max_iter=600).image
    if same_steps:
        monkeypatch.setattr(deconvolution, "can_precondition", lambda *_: False)
    earlier = json.loads(next(out.parent.glob("*/part-0/solve-0.json")).read_text())["history"][-1]
    assert earlier["accuracy"] < 1e-4
    resumed = call(chunks=16, out=out, callback=seen.append)
    first = next(p.check.iteration for p in seen if p.check)
    assert (first > earlier["iteration"]) == same_steps
    assert resumed.report.converged
    assert abs(np.asarray(resumed) - exact).max() < 0.02 * np.ptp(exact)


def test_a_frame_that_format_1_finished_is_not_called_converged():
    check = {"iteration": 16, "energy": 1.0, "accuracy": 0.0, "measure": "gap"}
    record = {"format": 1, "outcomes": [["basic", "cpu", "converged", [check]]]}
    assert checkpoint.outcomes_from(record)[0].stop_reason == "early"
    assert checkpoint.outcomes_from(record | {"format": 2})[0].stop_reason == "converged"


def test_a_checkpoint_of_format_3_goes_on_from_its_last_round(out):
    """Its first frame is finished, and its second was cut after 16 iterations."""
    shutil.unpack_archive(STORED / "checkpoint-3.zip", out.parent)
    series, seen = np.load(out.parent / "series.npy"), []
    call = partial(npd.denoise, series, axes="TYX", weight=0.3, tol=0, max_iter=32, backend="numpy")
    resumed = call(chunks=8, memory="20kB", out=out, callback=seen.append)
    assert [progress.check.iteration for progress in seen if progress.check] == [32]
    np.testing.assert_allclose(resumed.image, call().image, atol=1e-6)


def test_frames_that_build_on_a_changed_one_are_solved_again(out):
    series = np.stack([np.roll(IMAGE[:24, :32], t, 1) for t in range(4)])
    call = partial(
        npd.stabilize, reference="running", noise_sd=0.1, max_iter=4, backend="numpy", out=out
    )

    def cancel(progress):
        if progress.fraction > 0.8:
            raise npd.Cancelled

    with pytest.raises(npd.Cancelled):
        call(series, callback=cancel)
    series[1] = series[1, ::-1].copy()
    resumed = np.asarray(call(series))
    assert np.array_equal(resumed, np.asarray(call(series, overwrite=True)))


@pytest.mark.parametrize("dtype", [np.float32, np.int32, bool])
def test_a_stored_field_gives_back_what_was_written_and_nothing_else(tmp_path, dtype):
    random = np.random.default_rng(0)
    values = random.integers(0, 9, (2, 11, 13)).astype(dtype)
    field = Stored(tmp_path / "f", values.shape, dtype, (4, 5), fresh=True)
    field[..., :8, :] = values[..., :8, :]
    assert field.holds((..., slice(8), slice(13)))
    with pytest.raises(OSError, match="missing or damaged"):
        field[..., 7:9, :2]
    for part in (slice(6), slice(6, 13)):
        field[..., 8:, part] = values[..., 8:, part]
    again = Stored(tmp_path / "f", values.shape, dtype, (4, 5), fresh=False)
    for _ in range(20):
        index = (..., *(slice(*sorted(random.choice(n + 1, 2, replace=False))) for n in (11, 13)))
        assert np.array_equal(again[index], values[index])
    shutil.copy(tmp_path / "f" / "0.0.0", tmp_path / "f" / "0.0.1")
    assert not again.holds((...,))


def test_zeros_are_stored_also_by_a_worker_of_a_resumed_run(tmp_path):
    for row in range(2):
        level = Level.required(tmp_path, 0, "YX", (2, 3), np.float32, (1, 3))
        pickle.loads(pickle.dumps(level))[row : row + 1, :] = np.zeros((1, 3))
    assert not Level.opened(tmp_path, 0)[...].any()


def test_a_chunk_that_vanishes_is_an_error_and_never_zeros(out):
    series = np.stack([0 * IMAGE, IMAGE])
    call = partial(npd.denoise, series, axes="TYX", weight=0.1, max_iter=4, backend="numpy")

    def clean_up(progress):
        if progress.fraction == 1:
            shutil.rmtree(out.with_name("out.zarr.partial") / "result/0/c/1", ignore_errors=True)

    with pytest.raises(OSError, match="missing or damaged"):
        call(out=out, callback=clean_up)
    assert not out.exists()
    result = call(out=out)
    assert np.array_equal(np.asarray(result), call().image)
    shutil.rmtree(out / "0/c/1")
    assert not result.image[0].any().compute()
    with pytest.raises(OSError, match="missing or damaged"):
        result.image[1, ::-2].compute()
