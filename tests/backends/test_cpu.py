"""The fused kernels give the iterates of the array-level code, however the work is shared out."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engine_record import expected_engines, with_engines
from phantoms import blocks, rng
from task_cases import CALLS, assert_alike

import napari_primaldual as npd
from napari_primaldual._backends.cpu import runner
from napari_primaldual._backends.dispatch import Backend
from napari_primaldual._backends.fused_engine import FusedEngine
from napari_primaldual._convex.problem import Block, Saddle
from napari_primaldual._solver.iterate import Settings, State, run
from napari_primaldual._solver.stopping import Stopping
from napari_primaldual.convex import Gradient, GroupNorm, SquaredDistance


@pytest.mark.parametrize("name", CALLS)
def test_every_task_matches_numpy(name):
    fused, fused_engines = with_engines(CALLS[name], backend="cpu", tol=0, max_iter=20)
    plain, plain_engines = with_engines(CALLS[name], backend="numpy", tol=0, max_iter=20)
    assert fused_engines == expected_engines(name, "cpu")
    assert plain_engines == expected_engines(name, "numpy")
    assert fused.report.backend == "cpu"
    assert plain.report.backend == "numpy"
    assert_alike(fused, plain)


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_matches_numpy(seed):
    shape = rng(seed).choice([1, 2, 3, 15, 16, 17, 33], 2 + seed % 2)
    dtype = np.float64 if seed % 3 == 0 else np.float32
    image = rng(seed).random(shape).astype(dtype)
    keywords = {"axes": "ZYX"[-len(shape) :], "weight": 0.1, "tol": 0, "max_iter": 9}
    fused, plain = (npd.denoise(image, backend=b, **keywords) for b in ("cpu", "numpy"))
    assert (fused.report.backend, fused.report.iterations) == ("cpu", 9)
    np.testing.assert_allclose(fused.image, plain.image, atol=2e-6)


def advanced(image, threads, *stops):
    """The iterate of ROF at the last of `stops`, going on from a copy of the state at each."""
    gradient = Gradient((1,) * image.ndim)
    problem = Saddle(
        g=SquaredDistance(image),
        blocks=(Block(GroupNorm(0.3), gradient),),
        start=image,
        dual_shapes=((image.ndim, *image.shape),),
        ndim=image.ndim,
        norm=gradient.norm,
        scale=1,
        dual_scale=1,
    )
    state = State.fresh(problem)
    backend = Backend("cpu", threads)
    for stop in stops:
        state = State(state.x.copy(), (state.y[0].copy(),), state.tau, state.iteration)
        engine = backend.engine(problem, state.x, state.y)
        assert isinstance(engine, FusedEngine)
        run(problem, state, Settings(Stopping(0, stop)), engine)
    return state.x


@pytest.mark.parametrize("shape", [(131, 37), (41, 9, 19), (3, 70, 18)])
def test_threads_and_wavefronts_change_no_bit(shape, monkeypatch):
    image = blocks(shape).astype(np.float32)
    alone = advanced(image, 1, 40)
    monkeypatch.setattr(runner, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(runner, "_CACHE_BYTES", 1)
    for threads in (2, 3, 7):
        assert np.array_equal(advanced(image, threads, 40), alone)


def test_a_copy_of_the_state_goes_on_to_the_same_iterates():
    image = blocks((20, 30))
    assert np.array_equal(advanced(image, 1, 16, 48), advanced(image, 1, 48))


def test_solves_in_several_threads_agree():
    image = blocks((300, 300)).astype(np.float32)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: npd.denoise(image, weight=0.1).image, range(8)))
    assert all(np.array_equal(result, results[0]) for result in results)
