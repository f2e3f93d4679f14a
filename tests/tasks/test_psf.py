import numpy as np
import pytest
from phantoms import blocks, decibels, rmse, specimen
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._psf.models import compute

SHARP = 200 * specimen((64, 72), 0.8)
PSF = compute({"model": "gaussian", "sigma": 1.5}, "YX")
BLURRED = ndimage.convolve(SHARP, PSF)
FIXED = {"weight": 0.02, "tol": 0, "max_iter": 100}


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
