import numpy as np
import pytest
from phantoms import decibels, rmse, rng, specimen
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_primaldual as npd
from napari_primaldual._psf.models import compute

SHARP = 200 * specimen((64, 72), 0.8)
PSF = compute({"model": "gaussian", "sigma": 1.5}, "YX")
BLURRED = ndimage.convolve(SHARP, PSF)


def test_it_beats_richardson_lucy_at_its_best():
    noisy = rng().poisson(BLURRED + 5)
    padded = np.pad(noisy, 16, "symmetric") * 1.0
    rivals = [richardson_lucy(padded, PSF, n, clip=False)[16:-16, 16:-16] for n in (3, 6, 12, 24)]
    result = npd.deconvolve(noisy, PSF).image
    assert min(decibels(result, rival, SHARP + 5) for rival in rivals) > 0


@pytest.mark.parametrize("form", ["dual", "fourier"])
def test_a_ramp_neither_wraps_nor_rings(form):
    ramp = np.add.outer(np.arange(40.0), 2 * np.arange(50)) + 50
    np.testing.assert_allclose(npd.deconvolve(ramp, 2, form=form).image, ramp, atol=1.4)


def test_the_two_forms_agree():
    noisy = BLURRED + rng().standard_normal(SHARP.shape)
    dual, fourier = (
        npd.deconvolve(noisy, PSF, weight=0.2, form=f, tol=1e-6).image for f in ("dual", "fourier")
    )
    assert rmse(dual[8:-8, 8:-8], fourier[8:-8, 8:-8]) < 0.3


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_a_spot_on_zero_background(noise):
    spot = 1000 * np.pad(PSF, 12)
    result = npd.deconvolve(spot, PSF, noise=noise).image
    assert result.min() >= 0
    assert result[18, 18] == result.max() > 2 * spot.max()
    assert result.sum() == pytest.approx(1000, 0.05)


def test_the_background_is_a_floor_and_stays():
    result = npd.deconvolve(BLURRED + rng().normal(100, 2, SHARP.shape), PSF, background=100).image
    assert result.min() == pytest.approx(100)


def test_zoom_beats_bicubic_and_keeps_each_block_mean():
    truth = specimen((96, 96), 1.0)
    small = truth.reshape(24, 4, 24, 4).mean((1, 3))
    result = npd.zoom(small, 4).image
    assert decibels(result, ndimage.zoom(small, 4, grid_mode=True, mode="reflect"), truth) > 0
    assert rmse(result.reshape(24, 4, 24, 4).mean((1, 3)), small) < 0.1 * small.std()


def test_zoom_makes_a_stack_isotropic():
    truth = specimen((24, 20, 20), 2.0)
    stack = truth.reshape(8, 3, 20, 20).mean(1)
    result = npd.zoom(stack, (3, 1, 1), spacing=(3, 1, 1)).image
    assert decibels(result, stack.repeat(3, 0), truth) > 3
    with pytest.raises(ValueError, match="whole number"):
        npd.zoom(stack, 1.5)


@pytest.mark.parametrize("psf", [None, 1.0])
@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse"])
def test_zoom_of_sparse_counts_keeps_their_light(noise, psf):
    """The steps count on the data term's dual variable being zero between the image's pixels."""
    counts = rng().poisson(300 * np.pad(PSF, 3))
    result = npd.zoom(counts, 3, psf=psf, noise=noise, weight=1e-3, max_iter=300).image
    assert result.mean() == pytest.approx(counts.mean(), 0.05)
