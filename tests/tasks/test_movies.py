"""`smooth_time="auto"`: neighbouring frames help where they agree, and leave no trace elsewhere."""

import numpy as np
import pytest
from phantoms import decibels, rng, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._tasks.denoise import defaults

SCENE = 1 + 14 * texture((80, 100), 2) ** 2
TRUTH = np.array([SCENE[t : t + 64, 2 * t : 2 * t + 72] for t in range(7)])
MOVIE = rng().poisson(TRUTH).astype(np.float32)
MODEL = {
    "axes": "TYX",
    "noise": npd.Camera(gain=1, offset=0, read_noise=0, level=5),
    "regularizer": "bandlimited",
    "weight": 0.5,
}


def both(movie):
    return (npd.denoise(movie, **MODEL, smooth_time=s).image for s in (0, "auto"))


def test_a_moving_scene_gains_from_its_neighbours():
    apart, along = (npd.denoise(MOVIE, axes="TYX", smooth_time=s) for s in (0, "auto"))
    assert decibels(along.image, apart.image, TRUTH) > 1.5
    assert "up to 6 others" in str(along.report)


def test_a_flash_stays_in_its_frame():
    flash = np.zeros(TRUTH.shape)
    flash[3, 30, 30] = 800
    apart, along = both(rng().poisson(TRUTH + ndimage.gaussian_filter(flash, (0, 2, 2))))
    assert (along - TRUTH)[3, 30, 30] > 0.9 * (apart - TRUTH)[3, 30, 30]
    assert max((along - TRUTH)[t, 33 - t, 36 - 2 * t] for t in (2, 4)) < 2


def test_a_cut_leaves_no_ghost():
    truth = np.concatenate([TRUTH[:3], TRUTH[3:, ::-1, ::-1]])
    apart, along = both(rng().poisson(truth))
    assert min(map(decibels, along, apart, truth)) > 0


def test_each_frame_keeps_its_brightness():
    movie = rng().poisson(TRUTH * np.reshape([1, 0.97, 0.94, 1.05, 0.9, 0.87, 0.84], (7, 1, 1)))
    along = npd.denoise(movie, **MODEL, smooth_time="auto").image
    np.testing.assert_allclose(along.mean((1, 2)), movie.mean((1, 2)), rtol=0.003)


def test_chunks_and_missing_pixels_change_nothing_else(monkeypatch):
    monkeypatch.setitem(defaults.MOVIE_TILE_PIXELS, 2, 40**2)
    movie = MOVIE[:3].copy()
    movie[1, 20:30, 20:30] = np.nan
    settings = {**MODEL, "smooth_time": "auto", "tol": 0, "max_iter": 32}
    whole, chunked = npd.denoise(movie, **settings), npd.denoise(movie, **settings, chunks=48)
    assert whole.report.n_missing == 100
    np.testing.assert_allclose(chunked.image, whole.image, atol=1e-3, equal_nan=False)


def test_one_frame_is_denoised_alone():
    along = npd.denoise(MOVIE[:1], **MODEL, smooth_time="auto")
    np.testing.assert_array_equal(along.image, npd.denoise(MOVIE[:1], **MODEL).image)
    assert "only one frame" in str(along.report)


def test_other_words_are_refused():
    with pytest.raises(ValueError, match="smooth_time must be 'auto' or a finite number"):
        npd.denoise(MOVIE, axes="TYX", smooth_time="yes")
