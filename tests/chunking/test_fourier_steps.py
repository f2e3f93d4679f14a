"""Deconvolution's steps look at the whole window, so its chunks take one pass that is checked."""

from functools import partial

import numpy as np
import pytest
from phantoms import blocks, rng
from scipy.ndimage import gaussian_filter

import napari_primaldual as npd
from napari_primaldual._chunking.plan import make_plan


def blurred(shape):
    return np.float32(gaussian_filter(blocks(shape, 0), 1) + rng().normal(0, 0.02, shape))


deconvolve = partial(npd.deconvolve, psf=1.0, weight=0.004, noise="gaussian")
STRIP = blurred((40, 400))
BRIEFLY = {"tol": 0, "max_iter": 16}


def difference(chunked, whole):
    assert chunked.report.n_chunks > 1
    assert chunked.report.iterations == whole.report.iterations
    assert chunked.report.stop_reason == whole.report.stop_reason
    return abs(np.asarray(chunked) - whole.image).max() / np.ptp(whole.image)


def test_a_converged_plane():
    whole = deconvolve(STRIP)
    assert whole.report.algorithm == "preconditioned"
    assert whole.report.converged
    assert 0 < difference(deconvolve(STRIP, chunks=(40, 140)), whole) < 1e-3


def test_a_volume_after_few_steps():
    volume = blurred((10, 24, 200))
    chunked, whole = (deconvolve(volume, chunks=c, tol=0, max_iter=8) for c in (100, None))
    assert 0 < difference(chunked, whole) < 1e-3


def test_a_halo_that_does_not_fit_leaves_a_seam_that_is_told():
    with pytest.warns(UserWarning, match="Raise memory") as told:
        chunked = deconvolve(STRIP, psf=2.0, memory="420kB", **BRIEFLY)
    (note,) = (note for note in chunked.report.notes if "chunks differ" in note)
    assert str(told[0].message) == note
    seam = float(note.split("up to ")[1].split("%")[0]) / 100
    assert seam / 5 < difference(chunked, deconvolve(STRIP, psf=2.0, **BRIEFLY)) < 2 * seam


def test_a_request_to_stop_ends_it_after_one_round():
    def stop(_):
        raise npd.Stopped

    chunked = deconvolve(STRIP, chunks=(40, 200), callback=stop)
    assert (chunked.report.stop_reason, chunked.report.iterations) == ("stopped", 16)
    assert abs(chunked.image - deconvolve(STRIP, **BRIEFLY).image).max() < 1e-3


def test_a_margin_does_not_cut_an_axis_that_was_whole():
    plan = make_plan((64, 2048, 2048), 120, 4e9, 1, reach=(64, 100, 100))
    assert plan.tile[0] == 64
    assert plan.with_margin((84, 2176, 2176)).tile[0] == 84
