import numpy as np
import pytest
from phantoms import blocks, decibels, rmse, rng, specimen
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_primaldual as npd
from napari_primaldual._psf.models import compute

SHARP = 200 * specimen((64, 72), 0.8)
PSF = compute({"model": "gaussian", "sigma": 1.5}, "YX")
BLURRED = ndimage.convolve(SHARP, PSF)
FIXED = {"weight": 0.02, "tol": 0, "max_iter": 100}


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


@pytest.mark.parametrize(
    ("psf", "note"),
    [
        (5000 * PSF, ""),
        (np.pad(PSF, ((1, 0), (1, 0))), ""),
        (np.pad(PSF, 3) * 5000 + 100, "background of 100"),
        (np.pad(PSF, ((6, 0), (0, 4))), "off its centre"),
    ],
)
def test_a_raw_psf_is_made_fit_with_notice(psf, note):
    result = npd.deconvolve(BLURRED, psf, **FIXED)
    np.testing.assert_allclose(result.image, npd.deconvolve(BLURRED, PSF, **FIXED).image, atol=0.05)
    assert note in str(result.report)
    assert bool(note) == bool(result.report.notes)


def test_a_psf_is_resampled_or_cropped_with_notice():
    fine = compute({"model": "gaussian", "sigma": 3}, "YX")
    result = npd.deconvolve(BLURRED, fine, spacing=0.2, psf_spacing=0.1, **FIXED)
    assert "resampled" in str(result.report)
    assert rmse(result.image, SHARP) < 0.7 * rmse(BLURRED, SHARP)
    assert "cropped" in str(npd.deconvolve(BLURRED[:9, :9], fine).report)


@pytest.mark.parametrize("kernel", [np.eye(6), np.triu(np.ones((1, 7)), 3), [[0, 0, 0, 1.0]]])
def test_a_motion_kernel_is_used_as_given(kernel):
    truth, kernel = blocks((40, 44), 0), kernel / np.sum(kernel)
    blurred = ndimage.convolve(truth, kernel)
    assert (
        decibels(
            npd.deconvolve(
                blurred, kernel, weight=1e-4, recenter=np.count_nonzero(kernel) > 1
            ).image,
            blurred,
            truth,
        )
        > 15
    )


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (0 * PSF, "no value above zero"),
        (np.nan * PSF, "NaN"),
        (np.ones((3, 3, 3)), "central plane"),
        ({"model": "airy"}, "'gaussian', 'motion'"),
        ({"model": "widefield", "na": 1.4, "wavelength": 0.5, "index": 1, "voxel": 0.1}, "below"),
        ({"model": "widefield", "na": 1, "wavelength": 500, "index": 1.3, "voxel": 1}, "at most 3"),
    ],
)
def test_a_bad_psf_is_refused(psf, cause):
    with pytest.raises(ValueError, match=cause):
        npd.deconvolve(BLURRED, psf)


def test_computed_psfs_have_the_textbook_widths():
    optics = {"na": 0.5, "wavelength": 0.5, "index": 1.0, "voxel": (0.1, 0.05, 0.05)}
    wide = compute({"model": "widefield", **optics}, "ZYX")
    confocal = compute({"model": "confocal", "pinhole": 0.1, **optics}, "ZYX")

    def width(psf, axis):
        line = psf[tuple(slice(None) if a == axis else n // 2 for a, n in enumerate(psf.shape))]
        return (ndimage.zoom(line, 20, grid_mode=True, mode="nearest") > line.max() / 2).sum() / 20

    assert 0.05 * width(wide, 2) == pytest.approx(0.51, 0.03)
    assert 0.1 * width(wide, 0) == pytest.approx(0.88 * 0.5 / (1 - np.sqrt(0.75)), 0.03)
    assert width(confocal, 1) / width(wide, 1) == pytest.approx(0.7, 0.05)
    streak = compute({"model": "motion", "length": 8, "angle": 90}, "YX")
    assert streak.shape == (9, 1)
    np.testing.assert_allclose(streak[1:-1], 1 / 8)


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


@pytest.mark.parametrize("regularizer", ["wavelet", "tv"])
def test_fourier_samples_recover_more_than_zero_filling(regularizer):
    truth = blocks((40, 48), 0)
    mask = rng().random(truth.shape) < 0.3
    mask[0, 0] = True
    spectrum = np.fft.fftn(truth)
    result = npd.reconstruct_fourier(spectrum[mask], mask, regularizer=regularizer).image
    assert decibels(result, np.fft.ifftn(spectrum * mask).real, truth) > 10
