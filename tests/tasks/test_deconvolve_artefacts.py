"""What a microscopist would see at once in a result that was made with nothing set."""

import numpy as np
import pytest
from phantoms import camera, decibels, rmse, rng, specimen
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._tasks.deconvolve import defaults

SIGMA, SHAPE = 1.5, (80, 84)
CENTRES = [(y, x) for y in (14, 40, 66) for x in (14, 42, 70)]
TISSUE = 10 + 150 * specimen(SHAPE, 0.8)


def blurred(scene):
    return ndimage.gaussian_filter(scene, SIGMA)


def spots(light):
    scene = np.zeros(SHAPE)
    scene[tuple(np.transpose(CENTRES))] = light
    return ndimage.gaussian_filter(scene, 0.7)


def around_spots(image, reach):
    return np.array(
        [image[y - reach : y + reach + 1, x - reach : x + reach + 1] for y, x in CENTRES]
    )


def test_an_offset_is_found_so_spots_get_no_moats():
    image = camera(blurred(spots(20_000)) + 2, gain=2, offset=500)
    result = npd.deconvolve(image, SIGMA)
    assert 490 < result.report.parameters["background"] < 504
    assert result.image.min() > 490
    assert npd.deconvolve(image, SIGMA, background=0, max_iter=64).image.min() < 400


def test_faint_and_bright_spots_keep_their_light():
    light = np.tile([1_000, 5_000, 20_000], 3)
    image = rng().poisson(blurred(spots(light)) + 10)
    result = npd.deconvolve(image, SIGMA).image
    kept = around_spots(result - 10, 5).sum((1, 2)) / around_spots(image - 10, 5).sum((1, 2))
    np.testing.assert_allclose(kept.reshape(3, 3).mean(0), 1, atol=0.05)


def test_a_saturated_spot_stays_one_spot():
    image = np.minimum(rng().poisson(blurred(spots(20_000)) + 10), 600)
    result = npd.deconvolve(image, SIGMA)
    assert "saturated" in str(result.report)
    mean = around_spots(result.image, 5).mean(0)
    assert mean[5, 5] == mean.max()
    lost = 20_000 - around_spots(image - 10, 5).mean(0).sum()
    assert abs(20_000 - (mean - 10).sum()) < lost / 3


def test_padding_draws_no_rim_and_stays_zero():
    image = rng().poisson(blurred(TISSUE) + 100)
    y, x = np.indices(SHAPE)
    padding = x < 30 - y / 3
    whole, cut = (npd.deconvolve(g, SIGMA, weight=0.5) for g in (image, image * ~padding))
    rim = ndimage.binary_dilation(padding, iterations=5) & ~padding
    assert "padding" in str(cut.report)
    assert not cut.image[padding].any()
    assert rmse(cut.image[rim], whole.image[rim]) < 0.1 * TISSUE.std() + 10


def test_the_zeros_of_a_photon_counter_are_no_padding():
    counts = rng().poisson(blurred(spots(300)) + 0.02)
    assert "padding" not in str(npd.deconvolve(counts, SIGMA, max_iter=16).report)


def test_one_bright_bead_does_not_set_the_weight():
    bead = np.zeros(SHAPE)
    bead[20, 60] = 2e5
    plain, marked = (
        npd.deconvolve(rng().poisson(blurred(scene)), SIGMA, max_iter=1).report.parameters["weight"]
        for scene in (TISSUE, TISSUE + bead)
    )
    assert 0.5 < marked / plain < 2


@pytest.mark.parametrize("brightness", [0.2, 20])
def test_the_weight_is_near_the_best(brightness):
    truth = brightness * TISSUE
    image = rng().poisson(blurred(truth))
    chosen, *others = (npd.deconvolve(image, SIGMA, strength=s).image for s in (1, 0.3, 3))
    assert min(decibels(chosen, other, truth) for other in others) > -0.2


def test_a_stack_that_stops_early_has_its_light_and_its_gain(monkeypatch):
    monkeypatch.setattr(defaults, "LARGE_STACK", 0)
    truth = 2 + 200 * specimen((16, 40, 40), 0.8)
    image = rng().poisson(blurred(truth))
    early, settled = (npd.deconvolve(image, SIGMA, tol=tol) for tol in (1e-4, 9e-5))
    assert (early.report.stop_reason, settled.report.stop_reason) == ("early", "converged")
    assert decibels(early.image, settled.image, truth) > -0.5
    assert early.image.sum() == pytest.approx(truth.sum(), 0.02)


def test_a_bright_spot_gains_no_light_from_stopping_early(monkeypatch):
    monkeypatch.setattr(defaults, "LARGE_STACK", 0)
    scene = np.zeros((24, 48, 48))
    scene[12, 12::24, 12::24] = [[1e5, 3e3], [1e3, 3e3]]
    image = rng().poisson(ndimage.gaussian_filter(scene, 1.65) + 10)
    result = npd.deconvolve(image, SIGMA).image
    assert (result - 10)[6:19, 6:19, 6:19].sum() == pytest.approx(1e5, 0.04)


def test_a_saturated_bead_has_no_dip_after_stopping_early(monkeypatch):
    monkeypatch.setattr(defaults, "LARGE_STACK", 0)
    scene = np.zeros((24, 40, 40))
    scene[12, 20, 20] = 2e6
    image = np.minimum(rng().poisson(ndimage.gaussian_filter(scene, 1.65) + 10), 3000)
    result = npd.deconvolve(image, SIGMA).image
    assert (np.diff(result[12, 20, 20:24]) < 0).all()
