"""`stripes` and `line_shift`."""

import numpy as np
import pytest
from phantoms import camera, rmse, rng, specimen
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._tasks.denoise import defaults

LIGHT = 20 + 40 * specimen((96, 128))
SHOT = camera(LIGHT)
Y, X = np.indices(LIGHT.shape)
ROWS = rng(3).normal(0, 10, (96, 1))


def corrected(image, **keywords):
    """Without any smoothing."""
    return npd.denoise(image, weight=0, **keywords)


def test_offsets_of_rows_are_pointed_out_and_removed():
    assert "stripes='rows'" in str(npd.denoise(SHOT + ROWS, max_iter=1).report)
    assert "stripes" not in str(npd.denoise(SHOT, max_iter=1).report)
    result = corrected(SHOT + ROWS, stripes="rows")
    assert "as offsets" in str(result.report)
    assert rmse(result.image, SHOT) < 0.4 * ROWS.std()
    turned = corrected((SHOT + ROWS).T, stripes="columns")
    np.testing.assert_allclose(turned.image.T, result.image, atol=0.2)


@pytest.mark.parametrize("angle", [0, 30, -20, 110])
def test_shadows_are_lifted_at_their_angle(angle):
    across = Y * np.cos(np.radians(angle)) + X * np.sin(np.radians(angle))
    shadows = 1 - 0.5 * np.exp(-((across % 23 - 11) ** 2) / 5)
    image = camera(LIGHT * shadows)
    result = corrected(image, stripes=angle)
    before, after = (ndimage.gaussian_filter(a - 100 - 3 * LIGHT, 1) for a in (image, result.image))
    assert "as shadows" in str(result.report)
    assert rmse(after, 0) < 0.5 * rmse(before, 0)


@pytest.mark.parametrize("shift", [-3.4, 0.6])
def test_the_offset_of_odd_rows_is_measured_and_undone(shift):
    image = LIGHT.copy()
    image[1::2] = ndimage.shift(LIGHT[1::2], (0, shift), mode="nearest")
    found = corrected(camera(image), line_shift="auto").report.parameters["line_shift"]
    assert found == pytest.approx(shift, abs=0.2)
    np.testing.assert_allclose(
        corrected(image, line_shift=shift).image[:, 6:-6], LIGHT[:, 6:-6], atol=0.3
    )


def test_noise_alone_has_no_offset():
    noise = rng().standard_normal(LIGHT.shape)
    result = corrected(noise, line_shift="auto")
    assert "No offset" in str(result.report)
    np.testing.assert_allclose(result.image, noise, atol=1e-6)


def test_chunks_get_the_same_across_tiles_and_holes(monkeypatch):
    monkeypatch.setattr(defaults, "STRIPE_TILE", 48)
    monkeypatch.setattr(defaults, "STRIPE_MARGIN", 24)
    image = SHOT + ROWS
    image[40:43, 20:70] = np.nan
    settings = {"stripes": "rows", "line_shift": 1, "weight": 5, "tol": 0, "max_iter": 16}
    whole, chunked = npd.denoise(image, **settings), npd.denoise(image, **settings, chunks=45)
    np.testing.assert_allclose(chunked.image, whole.image, atol=1e-3, equal_nan=False)


@pytest.mark.parametrize("stripes", ["rows", 40])
@pytest.mark.parametrize("image", [np.full((9, 9), 7.0), SHOT[:2, :3], SHOT[:30, :5]])
def test_tiny_and_flat_images_stay_finite(image, stripes):
    assert np.isfinite(corrected(image, stripes=stripes).image).all()


@pytest.mark.parametrize(
    ("image", "keywords", "message"),
    [
        (SHOT, {"stripes": "diagonal"}, "'rows', 'columns' or a finite number"),
        (SHOT[:1], {"stripes": "rows"}, "one line"),
        (SHOT[:2], {"line_shift": "auto"}, "at least 3 rows"),
        (SHOT, {"line_shift": 500}, "only 128"),
    ],
)
def test_what_cannot_be_done_is_refused(image, keywords, message):
    with pytest.raises(ValueError, match=message):
        npd.denoise(image, **keywords)


def test_a_specimen_without_stripes_keeps_its_brightness():
    for seed in range(6):
        blobs = ndimage.gaussian_filter(rng(seed).standard_normal(LIGHT.shape), 9)
        image = rng(seed).poisson(5 + 300 * np.maximum(blobs / blobs.std(), 0))
        assert corrected(image, stripes="rows").image.mean() == pytest.approx(image.mean(), 2e-3)
