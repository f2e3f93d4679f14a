"""A stage's sums and maxima are NumPy's, on the CPU and in the CUDA source."""

import re
import shutil

import fake_cupy
import numpy as np
import pytest
from phantoms import rng

from napari_primaldual._backends.cpu import runner
from napari_primaldual._backends.cpu.runner import Cpu
from napari_primaldual._backends.cuda.codegen import cuda_source
from napari_primaldual._backends.cuda.runner import Cuda
from napari_primaldual._backends.tracing.binding import Binding, symbolic
from napari_primaldual._backends.tracing.stages import Stage
from napari_primaldual._convex.pdhg import Step


def traced(values, with_sum=True):
    """The stage of Σ v, max v and max −v₀ over a field v of components, and its binding."""
    bound = Binding(values.shape[1:], values.dtype)
    v = symbolic(bound.outline(values), len(bound.space))
    sums = np.sum(v).flat() if with_sum else []
    maxima = np.max(v).flat() + (-v[0]).flat()
    return Stage(len(bound.space), sums=tuple(sums), maxima=tuple(maxima)), bound


def on_cpu(values, with_sum=True):
    stage, bound = traced(values, with_sum)
    return Cpu(3).runner(bound).total(stage, Step(0, 0, 0, 0))


def on_cuda(values, with_sum=True):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    cupy = fake_cupy.modules()["cupy"]
    stage, bound = traced(cupy.asarray(values), with_sum)
    with fake_cupy.counting() as counts:
        totals = Cuda(cupy).runner(bound).total(stage, Step(0, 0, 0, 0))
    assert counts["waits"] == 1
    return totals


def negative(space, dtype=np.float32):
    """All are below the zero that a lane or a thread without a pixel would give."""
    return -1 - rng().random((3, *space)).astype(dtype)


@pytest.mark.parametrize("totals_of", [on_cpu, on_cuda])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("space", [(1, 1), (9, 37), (4, 32), (25, 3, 19)])
def test_the_sums_are_followed_by_the_maxima(totals_of, dtype, space, monkeypatch):
    monkeypatch.setattr(runner, "_WORK_PER_THREAD", 1)
    values = negative(space, dtype)
    total, *maxima = totals_of(values)
    assert total == pytest.approx(values.sum(dtype=np.float64))
    assert maxima == [values.max(), -values[0].min()]


@pytest.mark.parametrize("totals_of", [on_cpu, on_cuda])
@pytest.mark.parametrize("place", [(0, 0, 0), (1, 4, 17), (2, 8, 36)])
@pytest.mark.parametrize("value", [-0.5, np.inf, np.nan])
def test_one_value_anywhere_sets_the_maximum(totals_of, place, value):
    values = negative((9, 37))
    values[place] = value
    np.testing.assert_equal(totals_of(values, with_sum=False), [value, np.max(-values[0])])


def test_the_maximum_along_one_axis_of_components():
    values = rng().normal(size=(2, 3, 5, 7))
    bound = Binding((5, 7), values.dtype)
    v = symbolic(bound.outline(values), 2)
    stage = Stage(2, maxima=(*np.max(v, axis=0).flat(), *np.max(v, 1).flat()))
    wanted = [*values.max(axis=(0, 2, 3)), *values.max(axis=(1, 2, 3))]
    assert Cpu(1).runner(bound).total(stage, Step(0, 0, 0, 0)) == wanted


def test_a_sum_and_a_maximum_of_one_value_are_cached_apart():
    stage, _ = traced(negative((2, 2)))
    assert Stage(2, sums=stage.sums).listing() != Stage(2, maxima=stage.sums).listing()
    assert Stage(2, maxima=stage.maxima).listing() != Stage(2, maxima=stage.maxima[:1]).listing()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_maxima_compile_for_a_gpu_and_float32_stays_float32(dtype):
    pytest.importorskip("cupy")
    from cupy.cuda import nvrtc

    stage, bound = traced(negative((2, 2), dtype))
    program = nvrtc.createProgram(cuda_source(stage, bound.dtype, False), "stage.cu", [], [])
    nvrtc.compileProgram(program, [])
    uses_float64 = bool(re.search(r"\.f64\b", nvrtc.getPTX(program).decode()))
    assert uses_float64 == (dtype == np.float64)
