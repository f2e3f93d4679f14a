"""The faults of real cameras are found, named and removed, and what only looks like them stays."""

import json
from dataclasses import replace

import numpy as np
import pytest
from phantoms import camera, decibels, rmse, rng, specimen
from scipy import ndimage, signal, special

import napari_primaldual as npd
from napari_primaldual._estimation.camera_faults import examine_camera, without_faults
from napari_primaldual._inputs.recipe_format import as_recipe
from napari_primaldual._inputs.stack import Stack

LIGHT = 2 + 40 * specimen((128, 128))
TRUTH, SHOT = 100 + 3 * LIGHT, camera(LIGHT)
Y, X = np.indices(LIGHT.shape)
WAVE = np.sin(1.7 * X + 0.6 * Y)
HOT = rng(5).random(LIGHT.shape) < 0.002


def examined(image, axes=None):
    return examine_camera(Stack.of(image, axes, None), 0)


def smeared(taps):
    noise = signal.fftconvolve(rng().standard_normal(LIGHT.shape), taps, "same")
    return TRUTH + 10 * noise / noise.std()


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        (600 * HOT, "Hot"),
        (-100.0 * HOT, "dead"),
        (12 * WAVE, "3.5 pixels"),
        (8 * (Y % 2 - 0.5), "2.0"),
    ],
)
def test_a_fault_is_named_and_costs_next_to_nothing(fault, word):
    result = npd.denoise(SHOT + fault)
    assert word in str(result.report)
    assert decibels(result.image, npd.denoise(SHOT).image, TRUTH) > -0.5


def test_noisy_pixels_leave_no_specks():
    light = LIGHT / 8
    image = camera(light, read=0) + rng(3).normal(0, 4 * rng(4).lognormal(0, 0.6, light.shape))
    result = npd.denoise(image)
    assert "sCMOS" in str(result.report)
    assert rmse(result.image, 100 + 3 * light) < rmse(
        ndimage.gaussian_filter(image, 1.7), 100 + 3 * light
    )


def undersampled_spots():
    """Most of the light of each falls on one pixel, and the rest on one or two beside it."""
    centres = rng(6).uniform(4, 124, (2, 30, 1))
    down, across = np.diff(special.ndtr((np.arange(129) - centres) / 0.2))
    return 1000 * down.T @ across


@pytest.mark.parametrize(
    "kind",
    ["plain", "spots", "tiny spots", "fringes", "grating", "lines", "rows", "8 bits", "sparse"],
)
def test_a_specimen_is_no_fault(kind):
    image = {
        "plain": SHOT,
        "spots": camera(3 + ndimage.gaussian_filter(300.0 * HOT, 0.55)),
        "tiny spots": camera(10 + undersampled_spots()),
        "grating": camera((200 + LIGHT) * (1 + 0.2 * WAVE)),
        "fringes": camera(LIGHT * (1 + 0.6 * WAVE)),
        "lines": camera(LIGHT + 40 * (X % 7 == 0)),
        "rows": SHOT + rng().normal(0, 10, (128, 1)),
        "8 bits": np.round(LIGHT),
        "sparse": rng().poisson(LIGHT / 100),
    }[kind]
    found = examined(image)
    assert (found.outliers, found.ripples) == (0, ())


def test_spots_and_thin_lines_survive_among_hot_pixels():
    scene = np.zeros(LIGHT.shape)
    scene[20::30, 20::30] = 900
    scene = 3 + ndimage.gaussian_filter(scene, 0.6)
    scene[5] = scene[:, 7] = 200
    image, hot = camera(scene), HOT & (ndimage.maximum_filter(scene, 5) < 4)
    stack = Stack.of(image + 900 * hot, None, None)
    corrected = without_faults(stack, {0: npd.Camera(3, 100, 4, 110, outliers=6)}).read({}, "YX")
    np.testing.assert_array_equal(corrected[~hot], image[~hot])
    assert corrected[hot].max() < 130


def test_photons_on_black_have_a_gain_of_one():
    light = np.maximum(LIGHT - np.percentile(LIGHT, 70), 0) + 0.02
    assert examined(rng().poisson(light)).gain == pytest.approx(1, 0.2)


@pytest.mark.parametrize("turned", [False, True])
def test_a_smear_along_lines_is_measured(turned):
    wide = smeared(signal.windows.gaussian(21, 2)[None])
    trailing = smeared(0.7 ** np.arange(21)[None])
    wide, trailing = (examined(image.T if turned else image) for image in (wide, trailing))
    order = slice(None, None, -1 if turned else 1)
    assert wide.correlation[order] == pytest.approx((0, np.exp(-1 / 16)), abs=0.03)
    assert trailing.lag[order] == pytest.approx((0, 0.7), abs=0.06)
    assert (wide.sd, trailing.sd) == pytest.approx((10, 10), 0.15)


def test_blotches_are_told_from_plain_demosaicing():
    fine, coarse = (
        ndimage.gaussian_filter(rng(seed).standard_normal((256, 256)), sigma)
        for seed, sigma in enumerate((0.7, 2.5))
    )
    assert examined(fine).lag == (0, 0)
    assert min(examined(fine + 1.6 * coarse).lag) > 0.15


def test_a_fixed_pattern_counts_as_noise():
    movie = camera(np.array([LIGHT / 4] * 3))
    plain, patterned = (examined(movie + rng(7).normal(0, sd, LIGHT.shape), "TYX") for sd in (0, 5))
    assert plain.pattern == 0
    assert patterned.pattern == pytest.approx(5, 0.2)
    assert patterned.sd == pytest.approx(np.hypot(plain.sd, 5), 0.1)


def test_faults_are_removed_alike_in_chunks_and_by_a_recipe():
    image = np.stack([SHOT, SHOT + 600 * HOT + 12 * WAVE]).astype(np.float32)
    image[1, 40:44, 50:60] = np.nan
    whole = npd.denoise(image, axes="CYX", tol=0, max_iter=40)
    assert str(whole.report).count("Channel 1: ") == 1
    recipe = json.loads(json.dumps(as_recipe("denoise", whole.report.parameters)))
    assert "ripples" not in recipe["parameters"]["noise"][0]
    chunked = npd.denoise(image, **recipe["parameters"], chunks=64)
    np.testing.assert_allclose(chunked.image, whole.image, atol=0.02)


@pytest.mark.parametrize("ripples", [0.2, (0.1, 0.2), [(0, 0)], [(0.1, -0.7)]])
def test_a_ripple_is_a_pair_of_frequencies(ripples):
    with pytest.raises(ValueError, match="ripples must be pairs"):
        replace(npd.Camera(1, 0, 1, 5), ripples=ripples)


@pytest.mark.parametrize(("sigma", "shading"), [(0.9, 0), (1.3, 0), (1.3, 1)])
def test_a_texture_that_fills_the_field_is_no_noise(sigma, shading):
    light = ndimage.gaussian_filter(1e4 * (rng().random(LIGHT.shape) < 0.1), sigma)
    light += shading * 12 * X
    image = rng(1).poisson(light)
    assert rmse(npd.denoise(image).image, light) < 1.1 * rmse(image, light)


def busy_field(grain):
    """From about 0 to 1, with structure of three sizes everywhere, and this much of the finest."""
    layers = [
        ndimage.gaussian_filter(rng(seed).standard_normal(LIGHT.shape), sigma)
        for seed, sigma in enumerate((0.7, 2, 5))
    ]
    field = np.tensordot([grain, 1, 1], [layer / layer.std() for layer in layers], 1)
    return (field - field.min()) / np.ptp(field)


@pytest.mark.parametrize(("grain", "photons"), [(0.8, 600), (0.6, 1500), (1, 1500)])
def test_fine_detail_everywhere_is_kept_as_in_em(grain, photons):
    light = 100 + photons * busy_field(grain)
    image = rng(4).poisson(light)
    assert examined(image).sd == pytest.approx(rmse(image, light), 0.2)
    assert rmse(npd.denoise(image).image, light) < rmse(image, light)


@pytest.mark.parametrize("move", [{"angle": 7, "reshape": False}, {"shift": (0.4, 0.5)}])
def test_interpolated_noise_on_a_busy_field_is_still_noise(move):
    moved = ndimage.rotate if "angle" in move else ndimage.shift
    light = 10 + 200 * busy_field(grain=0)
    image, light = (moved(one, **move, order=1, mode="mirror") for one in (camera(light), light))
    assert examined(image).sd == pytest.approx(rmse(image, 100 + 3 * light), 0.25)
