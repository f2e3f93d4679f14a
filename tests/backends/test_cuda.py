"""The CuPy backend, as far as it can be checked without a device, and on one where there is one."""

import inspect
import pkgutil
import re
import sys
import weakref
from functools import partial
from importlib.util import find_spec

import fake_cupy
import numpy as np
import pytest
from device_cases import SPECIAL
from engine_record import expected_engines, pretending, with_engines
from phantoms import blocks
from task_cases import CALLS, DRIFTS, MOVIE, PLANE, WHOLE, assert_alike, assert_same_drift

import napari_primaldual as npd
from napari_primaldual import convex
from napari_primaldual._backends import dispatch
from napari_primaldual._backends.cuda import context, runner
from napari_primaldual._backends.cuda.detect import probe

EVERY = CALLS | WHOLE | SPECIAL
FEW = {"tol": 0, "max_iter": 6}
needs_cupy = pytest.mark.skipif(not find_spec("cupy"), reason="needs the real CuPy")


@pytest.fixture(scope="module")
def runs():
    """Every call on the stand-in, which meanwhile gathers the kernels and the calls to CuPy."""
    with pretending():
        return {name: with_engines(call, backend="cupy", **FEW) for name, call in EVERY.items()}


@pytest.fixture(scope="module")
def results(runs):
    return {name: result for name, (result, _) in runs.items()}


@pytest.fixture(scope="module")
def drifts():
    with pretending():
        return {name: call(backend="cupy") for name, call in DRIFTS.items()}


@pytest.mark.parametrize("name", DRIFTS)
def test_drift_on_the_device_matches_the_cpu(drifts, name):
    found, wanted = drifts[name], DRIFTS[name]()
    assert (found.report.backend, wanted.report.backend) == ("cupy", "cpu")
    assert found.report.notes == wanted.report.notes
    assert ("camera's" in str(found.report)) == ("dirt" in name)
    assert_same_drift(found, wanted)


def test_drift_that_outgrows_the_device_is_measured_on_the_cpu(drifts):
    with pretending(largest_fft=20_000):
        result = DRIFTS["drift"](backend="cupy")
    assert result.report.backend == "cpu"
    assert "too little free memory" in str(result.report)
    assert_same_drift(result, drifts["drift"])


def test_drift_is_measured_on_the_device_of_the_series(drifts):
    with pretending(count=2) as cupy:
        with cupy.cuda.Device(1):
            there = cupy.asarray(MOVIE)
        result = npd.correct_drift(there)
    assert (result.report.backend, result.image.device.id) == ("cupy", 1)
    assert_same_drift(result, drifts["drift"])


@pytest.mark.parametrize("name", CALLS)
def test_every_solve_runs_fused_kernels_on_the_device(runs, name):
    _, engines = runs[name]
    assert engines == expected_engines(name, "cupy")


@pytest.mark.parametrize("name", EVERY)
def test_the_cuda_source_and_the_device_arrays_match_the_cpu(results, name):
    assert results[name].report.backend == ("numpy" if name == "curvelet" else "cupy")
    assert_alike(results[name], EVERY[name](backend="cpu", **FEW))


@pytest.mark.parametrize("order", ["backward", "shuffled"])
def test_the_order_of_threads_changes_nothing(results, order):
    with pretending(order=order):
        for name, call in CALLS.items():
            assert np.array_equal(call(backend="cupy", **FEW), results[name]), name


def test_wide_indices_and_a_short_grid(results, monkeypatch):
    monkeypatch.setattr(runner, "_NARROW_PIXELS", 0)
    monkeypatch.setattr(runner, "_MOST_BLOCKS", 2)
    with pretending():
        assert np.array_equal(CALLS["rof 3D"](backend="cupy", **FEW), results["rof 3D"])
    assert any("typedef long long index_t" in source for source in fake_cupy.SOURCES)


@needs_cupy
@pytest.mark.usefixtures("results", "drifts")
def test_every_kernel_compiles_and_float32_stays_float32():
    from cupy.cuda import nvrtc

    assert len(fake_cupy.SOURCES) > 100
    for source in fake_cupy.SOURCES:
        program = nvrtc.createProgram(source, "stage.cu", [], [])
        nvrtc.compileProgram(program, [])
        ptx = nvrtc.getPTX(program).decode()
        assert ".entry stage" in ptx
        assert bool(re.search(r"\.f64\b", ptx)) == ("typedef double" in source)


@needs_cupy
@pytest.mark.usefixtures("results", "drifts")
def test_each_call_exists_in_the_real_cupy():
    assert ("cupyx.scipy.fft.irfftn", 2, ()) in fake_cupy.CALLED
    for name, count, keywords in fake_cupy.CALLED:
        real = pkgutil.resolve_name(name)
        if inspect.isfunction(real):
            inspect.signature(real).bind_partial(*[None] * count, **dict.fromkeys(keywords))
        else:  # Compiled functions give their signature in the docstring.
            assert all(keyword in real.__doc__ for keyword in keywords), name


def test_the_stand_in_is_strict():
    with pretending() as cupy:
        there = cupy.asarray(PLANE)
        for slip in (
            lambda: there + PLANE,
            lambda: np.array(there),
            lambda: np.stack([there, PLANE]),
            lambda: np.maximum(there, 0, out=there, where=there > 0),
            lambda: there.max(initial=0),
        ):
            with pytest.raises(TypeError):
                slip()


def test_device_arrays_in_give_device_arrays_out():
    with pretending() as cupy:
        there = cupy.asarray(PLANE)
        result = npd.denoise(there, weight=0.1)
        problem = convex.Problem(
            f=convex.GroupNorm(0.1), k=convex.Gradient(), g=convex.SquaredDistance(there), x0=there
        )
        own, filled = convex.solve(problem), npd.inpaint(there, there > 0.9)
    assert result.report.backend == own.report.backend == "cupy"
    assert np.array_equal(np.asarray(result), result.image.get())
    for found in (result.image, own.x):
        np.testing.assert_allclose(found.get(), npd.denoise(PLANE, weight=0.1).image, atol=2e-3)
    np.testing.assert_allclose(filled.image.get(), npd.inpaint(PLANE, PLANE > 0.9).image, atol=1e-4)


def test_a_list_of_device_arrays_is_taken_as_a_stack():
    with pretending() as cupy:
        result = npd.fuse([cupy.asarray(frame) for frame in MOVIE], weight=5, **FEW)
    assert result.report.backend == "cupy"
    assert_alike(result, npd.fuse(MOVIE, weight=5, **FEW))


@pytest.mark.parametrize("device", [{"free": 400_000}, {"largest": 100_000}])
def test_a_small_device_gets_chunks(device):
    image = blocks((150, 170)).astype(np.float32)
    with pretending(**device):
        result = npd.denoise(image, weight=0.1, backend="cupy", **FEW)
    assert result.report.n_chunks > 1
    assert_alike(result, npd.denoise(image, weight=0.1, **FEW))


def test_an_fft_that_does_not_fit_gets_chunks():
    image = blocks((40, 400)).astype(np.float32)
    call = partial(npd.deconvolve, image, 0.6, weight=0.02, algorithm="basic", **FEW)
    with pretending(largest_fft=60_000):
        result = call(backend="cupy")
    assert result.report.n_chunks > 1
    assert_alike(result, call())


@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("rof", {"free": 5_000}),
        ("wavelet", {"free": 100_000}),
        ("wavelet", {"largest_fft": 20_000}),
        ("rof", {"largest": 0}),
    ],
)
def test_a_full_device_is_left_alone_unless_it_was_asked_for(monkeypatch, name, device):
    monkeypatch.setattr(dispatch, "_GPU_PIXELS", 100)
    with pretending(), monkeypatch.context() as later:
        assert probe().name
        for key, value in device.items():
            later.setattr(fake_cupy.DEVICE, key, value)
        result = EVERY[name](**FEW)
        with pytest.raises(MemoryError, match=r"The GPU has too little.*backend='cpu'"):
            EVERY[name](backend="cupy", **FEW)
        with pytest.raises(ValueError, match="one length for each spatial axis"):
            EVERY[name](backend="cupy", chunks=(8, 8, 8))
    assert result.report.backend_reason == "The GPU has too little free memory."
    assert np.array_equal(result, EVERY[name](backend="cpu", **FEW))


def test_the_callers_device_is_used_and_its_memory_given_back():
    with pretending(count=2) as cupy:
        with cupy.cuda.Device(1):
            there = cupy.asarray(np.stack([PLANE, PLANE]))
        with fake_cupy.counting() as counts:
            result = npd.denoise(there, axes="TYX", weight=0.1, **FEW)
    assert result.image.device.id == 1
    assert counts["pool freed"] == counts["plans freed"] >= 2  # Before planning, and at the end.
    assert counts["pinned freed"] == counts["pool freed"]


@pytest.mark.parametrize("name", ["inpaint", "samples", "flow", "two classes"])
def test_each_task_stays_on_the_device_of_its_image(name):
    call = EVERY[name]
    with pretending(count=2) as cupy:
        with cupy.cuda.Device(1):
            there = cupy.asarray(call.args[0])
        result = call.func(there, *call.args[1:], **call.keywords | FEW)
        assert {one.device.id for one in vars(result).values() if hasattr(one, "device")} == {1}
    np.testing.assert_allclose(result, call(backend="cpu", **FEW), atol=1e-3)


def test_results_lists_numbers_and_points_may_be_on_the_device():
    with pretending() as cupy:
        frames = [cupy.asarray(PLANE), cupy.asarray(PLANE)]
        fused = npd.fuse(frames=frames, weight=frames[0].max() / 10, **FEW)
        again = npd.denoise(fused, weight=0.1, **FEW)
        assert isinstance(again.image, cupy.ndarray)
        drift = npd.correct_drift(cupy.asarray(np.stack([PLANE, np.roll(PLANE, 2, 1)])))
        moved = npd.apply_motion(cupy.asarray(np.array([[1.0, 20, 30]])), drift)
    expected = npd.fuse([PLANE, PLANE], weight=PLANE.max() / 10, **FEW)
    assert_alike(again, npd.denoise(expected, weight=0.1, **FEW))
    np.testing.assert_allclose(moved, [[1, 20, 28]], atol=0.1)


def test_a_cancelled_call_holds_no_array_when_it_gives_the_memory_back(monkeypatch):
    states, held, make = [], [], runner.Cuda.empty

    def empty(*arguments):
        array = make(*arguments)
        states.append(weakref.ref(array.values))
        return array

    def cancel(progress):
        if progress.check:
            raise KeyboardInterrupt

    with pretending():
        probe()
        monkeypatch.setattr(runner.Cuda, "empty", empty)
        monkeypatch.setattr(
            context, "release_memory", lambda _: held.extend(s() is not None for s in states)
        )
        with pytest.raises(KeyboardInterrupt):
            CALLS["rof"](backend="cupy", callback=cancel)
    assert set(held) == {False}


def test_a_device_that_was_full_is_looked_at_again(monkeypatch):
    with pretending():
        with monkeypatch.context() as meanwhile:
            meanwhile.setattr(fake_cupy.DEVICE, "largest", 100)
            assert probe().fault == "The GPU has too little free memory."
        assert probe().name


def test_a_result_is_written_after_a_retry(tmp_path):
    call = partial(npd.denoise, blocks((150, 170)).astype(np.float32), weight=0.1, **FEW)
    with pretending(largest=100_000):
        result = call(backend="cupy", out=tmp_path / "result.zarr")
    assert (result.report.backend, result.report.n_chunks > 1) == ("cupy", True)
    assert_alike(result, call())


def test_a_broken_fft_fails_the_self_check(monkeypatch):
    with pretending():
        fft = sys.modules["cupyx.scipy.fft"]
        monkeypatch.setattr(fft, "irfftn", lambda *a, right=fft.irfftn: 2 * right(*a))
        assert "self-check" in probe().fault


def test_auto_takes_the_gpu_for_large_images_if_it_passes_the_self_check(monkeypatch):
    with pretending():
        assert "too small" in npd.denoise(PLANE, weight=0.1).report.backend_reason
        monkeypatch.setattr(dispatch, "_GPU_PIXELS", 100)
        assert npd.denoise(PLANE, weight=0.1).report.backend == "cupy"
    monkeypatch.setattr(runner._Runner, "run", lambda *_: None)
    with pretending():
        report = npd.denoise(PLANE, weight=0.1).report
    assert report.backend == "cpu"
    assert "failed a self-check" in report.backend_reason


@pytest.mark.parametrize("state", ["absent", "broken"])
def test_asking_for_a_cupy_that_cannot_work_says_what_to_install(monkeypatch, state):
    monkeypatch.setattr(dispatch, "_GPU_PIXELS", 100)
    with pretending() as cupy:
        del cupy.cuda.runtime.getDevice
        if state == "absent":
            sys.modules["cupy"] = None
        assert npd.denoise(PLANE, weight=0.1).report.backend == "cpu"
        with pytest.raises(RuntimeError, match="'cuda12' or 'cuda13'"):
            npd.denoise(PLANE, backend="cupy")


@pytest.fixture
def real_device():
    try:
        assert pytest.importorskip("cupy").cuda.runtime.getDeviceCount()
    except RuntimeError:
        pytest.skip("needs a CUDA device")


@pytest.mark.gpu
@pytest.mark.usefixtures("real_device")
@pytest.mark.parametrize("name", DRIFTS)
def test_drift_on_a_real_device_matches_the_cpu(name):
    assert_same_drift(DRIFTS[name](backend="cupy"), DRIFTS[name](backend="cpu"))


@pytest.mark.gpu
@pytest.mark.usefixtures("real_device")
@pytest.mark.parametrize("name", EVERY)
def test_a_real_device_matches_the_cpu(name):
    result, engines = with_engines(EVERY[name], backend="cupy", **FEW)
    if name in CALLS:
        assert engines == expected_engines(name, "cupy")
    assert_alike(result, EVERY[name](backend="cpu", **FEW))
