"""The automatic mode, on simulated cameras."""

import numpy as np
import pytest
from phantoms import blocks, camera, decibels, rmse, rng, specimen
from scipy import ndimage

import napari_primaldual as npd

SCENE = specimen((192, 192))


def best_blur(noisy, truth):
    blurs = (ndimage.gaussian_filter(noisy, sigma) for sigma in np.geomspace(0.3, 6, 16))
    return min(blurs, key=lambda blurred: rmse(blurred, truth))


def measured(image, **keywords):
    return npd.denoise(image, max_iter=1, **keywords).report.parameters["noise"]


@pytest.mark.parametrize("photons", [2, 30, 1000])
@pytest.mark.parametrize("sigma", [0, 1, 2.5])
def test_it_keeps_up_with_a_blur_tuned_on_the_truth(photons, sigma):
    light = photons * (0.05 + (specimen((192, 192), sigma) if sigma else blocks((192, 192), 0)))
    noisy, truth = camera(light, read=1), 100 + 3 * light
    result = npd.denoise(noisy).image
    assert decibels(result, best_blur(noisy, truth), truth) > (-0.3 if sigma else 2)


def test_correlated_noise_is_recognised_and_removed():
    noise = ndimage.convolve(rng().normal(0, 0.1, SCENE.shape), np.outer(*[[0.4, 1, 0.4]] * 2))
    result = npd.denoise(SCENE + noise)
    model = result.report.parameters["noise"]
    assert model.correlation == pytest.approx((0.8 / 1.32,) * 2, abs=0.08)
    assert model.sd == pytest.approx(noise.std(), 0.2)
    assert decibels(result.image, best_blur(SCENE + noise, SCENE), SCENE) > -0.3


@pytest.mark.parametrize("fault", ["none", "saturated", "padded", "hot", "8 bits"])
def test_the_camera_is_measured_despite_faults(fault):
    image = camera(5 + 100 * specimen((256, 256), 2.5))
    faulty = {
        "none": image,
        "saturated": np.minimum(image, np.percentile(image, 85)),
        "padded": np.pad(image, 100),
        "hot": np.where(rng().random(image.shape) < 0.001, 4000, image),
        "8 bits": np.round(image / 3) * 3,
    }
    model = measured(faulty[fault])
    assert model.gain == pytest.approx(3, 0.25)
    variance = model.read_noise**2 + model.gain * (200 - model.offset)
    assert variance == pytest.approx(16 + 3 * 100, 0.2)


def test_frames_tell_noise_from_fine_texture():
    series = ndimage.gaussian_filter(7 * rng(1).random((64, 64)), 0.6) + rng().standard_normal(
        (6, 64, 64)
    )
    assert measured(series, axes="TYX").sd == pytest.approx(1, 0.1)


@pytest.mark.parametrize("width", [0.6, 1.3])
def test_frames_tell_a_strong_texture_from_correlated_noise(width):
    texture = ndimage.gaussian_filter(rng(1).standard_normal((96, 96)), width)
    series = 12 * texture / texture.std() + rng().standard_normal((3, 96, 96))
    assert measured(series, axes="TYX").sd == pytest.approx(1, 0.1)


def test_a_series_gets_one_weight_and_each_channel_its_own():
    noise = rng().standard_normal((3, 2, 96, 96)) * np.reshape([0.02, 0.2], (2, 1, 1))
    quiet, loud = npd.denoise(SCENE[:96, :96] + noise, axes="TCYX").report.parameters["weight"]
    assert loud > 5 * quiet


@pytest.mark.parametrize("photons", [0.2, 50])
def test_the_mean_survives(photons):
    noisy = rng().poisson(photons * (0.1 + SCENE))
    assert npd.denoise(noisy).image.mean() == pytest.approx(noisy.mean(), 1e-3)


def test_the_means_of_regions_survive():
    noisy = rng().poisson(100 * (0.2 + SCENE))
    before, after = (
        a.reshape(8, 24, 8, 24).mean((1, 3)) for a in (noisy, npd.denoise(noisy).image)
    )
    assert abs(after / before - 1).max() < 0.01


def test_faint_spots_keep_their_light():
    points = np.zeros((192, 192))
    points[16::32, 16::32] = 100
    noisy = rng().poisson(10 + ndimage.gaussian_filter(points, 1.3))
    result = npd.denoise(noisy)
    plain = npd.denoise(noisy, **{**result.report.parameters, "keep_light": "auto"})
    raw, kept, lowered = (
        ndimage.uniform_filter(np.asarray(a) - 10.0, 9)[points > 0].sum()
        for a in (noisy, result, plain)
    )
    assert kept / raw > 0.9 > 0.85 > lowered / raw


def test_light_kept_everywhere_holds_the_means_of_dim_regions():
    noisy = rng().poisson(3 * (0.3 + SCENE)).astype(float)
    result = npd.denoise(noisy, keep_light="everywhere").image
    before, after = (a.reshape(8, 24, 8, 24).mean((1, 3)) for a in (noisy, result))
    assert np.percentile(abs(after / before - 1), 95) < 0.02
    assert rmse(result, 3 * (0.3 + SCENE)) < 0.3 * rmse(noisy, 3 * (0.3 + SCENE))


def test_no_light_comes_back_from_impulses():
    with pytest.raises(ValueError, match="keep_light would bring back"):
        npd.denoise(SCENE, noise="impulse", keep_light="specimen")


def test_fusing_beats_the_average():
    frames = np.stack([camera(20 * SCENE, seed=seed) for seed in range(0, 8, 2)])
    assert decibels(npd.fuse(frames).image, frames.mean(0), 100 + 60 * SCENE) > 2


def test_a_volume_gains_from_its_depth():
    truth = specimen((24, 48, 48))
    noisy = truth + rng().normal(0, 0.2, truth.shape)
    assert decibels(npd.denoise(noisy).image, npd.denoise(noisy, axes="TYX").image, truth) > 0.5


@pytest.mark.parametrize("regularizer", ["tgv", "hessian"])
def test_second_order_priors_leave_no_staircase(regularizer):
    ramp = np.add.outer(np.arange(48), np.arange(48)) / 48
    noisy = ramp + rng().normal(0, 0.05, ramp.shape)
    smooth, stepped = (npd.denoise(noisy, regularizer=r).image for r in (regularizer, "tv"))
    assert decibels(smooth, stepped, ramp) > 3


def test_an_empty_border_costs_neither_time_nor_the_pixels_beside_it():
    light = 3 + 20 * SCENE[:96, :96]
    whole = rng().poisson(light).astype(np.float32)
    shifted = whole.copy()
    shifted[:12] = shifted[:, :7] = np.nan
    cropped = npd.denoise(whole[12:, 7:])
    result = npd.denoise(shifted, **cropped.report.parameters)
    assert result.report.iterations <= 2 * cropped.report.iterations
    assert rmse(result.image[12:, 7:], light[12:, 7:]) < 1.02 * rmse(cropped.image, light[12:, 7:])
    chunked = npd.denoise(shifted, **cropped.report.parameters, chunks=50)
    np.testing.assert_allclose(chunked.image, result.image, atol=0.01 * np.ptp(light))
