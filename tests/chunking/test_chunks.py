"""Chunks, disks and clusters give the whole image's answer."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from phantoms import blocks, rng
from task_cases import CALLS, PLANE, WHOLE, assert_alike

import napari_primaldual as npd
from napari_primaldual._chunking import plan


@pytest.fixture
def short_halo(monkeypatch):
    """The usual one would cover the whole of a small image, and so prove nothing."""
    monkeypatch.setattr(plan, "_ASKED_HALO", 6)


# Only steps that look at near pixels alone can be exact in chunks.
LOCAL = {**CALLS, "deconvolve": partial(CALLS["deconvolve"], algorithm="basic")}
# Halos are the same on every backend, so these stand for the kernels that chunks compile.
COMPILED = {"rof", "tgv", "bandlimited 3D", "deconvolve", "flow", "two classes"}


@pytest.mark.parametrize("name", LOCAL)
@pytest.mark.usefixtures("short_halo")
def test_every_task_in_chunks(name):
    call = partial(LOCAL[name], tol=0, max_iter=8, backend="cpu" if name in COMPILED else "numpy")
    chunked, whole = call(chunks=18), call()
    assert chunked.report.n_chunks > 1 == whole.report.n_chunks
    assert chunked.report.parameters == whole.report.parameters
    assert_alike(chunked, whole)


def test_the_stopping_test_and_the_weight_are_global():
    image = rng().poisson(blocks((100, 130), 0) * np.where(np.arange(130) < 65, 10, 300))
    whole = npd.denoise(image)
    for chunks, model in {(50, 200): {}, (7, 64): whole.report.parameters}.items():
        chunked = npd.denoise(image, chunks=chunks, **model)
        assert chunked.report.iterations == whole.report.iterations
        np.testing.assert_allclose(chunked.image, whole.image, atol=1e-9)


@pytest.mark.usefixtures("short_halo")
def test_a_hole_wider_than_a_chunk():
    image = blocks((64, 64), 0)
    hole = np.pad(np.ones((44, 44)), 10)
    chunked, whole = (
        npd.inpaint(image, hole, chunks=c, regularizer="tv", max_iter=64) for c in (24, None)
    )
    assert_alike(chunked, whole)


@pytest.mark.parametrize("name", WHOLE)
def test_what_is_global_by_nature_is_refused_with_the_reason(name):
    with pytest.raises(ValueError, match="cannot be chunked"):
        WHOLE[name](chunks=8)


def test_a_small_budget_reads_lazy_input_in_parts_and_keeps_state_on_disk():
    image = blocks((400, 500)).astype(np.float32)
    sizes = []

    class Watched:
        shape, dtype = image.shape, image.dtype

        def __getitem__(self, index):
            sizes.append(image[index].size)
            return image[index]

    keywords = {"weight": 0.2, "tol": 0, "max_iter": 16}
    result = npd.denoise(Watched(), memory="1.5MB", **keywords)
    assert max(sizes) < image.size / 4
    assert isinstance(result.image, da.Array)
    assert_alike(result, npd.denoise(image, **keywords))


def test_a_budget_that_nothing_fits_is_refused():
    with pytest.raises(MemoryError, match="Raise memory"):
        npd.denoise(PLANE, memory="1kB")


@pytest.mark.parametrize("seed", range(20))
def test_plans_keep_to_their_budget(seed):
    space = tuple(rng(seed).integers(1, 5000, 2 + seed % 2).tolist())
    budget = 10 ** rng(seed).uniform(6.5, 10)
    made = plan.make_plan(space, 28, budget, 1 + seed % 5)
    window = np.minimum(space, np.add(made.tile, 2 * np.array(made.halo)))
    assert made.workers * 28 * window.prod() <= budget
    for side, block, length in zip(made.tile, made.block, space, strict=True):
        assert side % block == 0 or side == length


@pytest.mark.parametrize("name", ["rof", "tgv", "bandlimited 3D", "deconvolve"])
@pytest.mark.usefixtures("short_halo")
def test_chunks_measure_what_the_whole_image_does(name):
    """The residuals reach further than the iterates, and only the result counts as moving."""
    chunked, whole = (LOCAL[name](chunks=c, tol=1e-6, max_iter=17).report for c in (18, None))
    for field in ("energy", "accuracy"):
        found, wanted = ([getattr(check, field) for check in r.history] for r in (chunked, whole))
        np.testing.assert_allclose(found, wanted, rtol=1e-3)
