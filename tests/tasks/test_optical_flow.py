from dataclasses import replace

import numpy as np
import pytest
from phantoms import rmse, rng, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._tasks.optical_flow import defaults

SCENE = texture((160, 180)) + texture((160, 180), 6, 1)


def shifted(image, by):
    return ndimage.shift(image, by, mode="mirror")


def error(flow, truth):
    """The median endpoint error."""
    return np.median(np.linalg.norm(np.moveaxis(flow, 0, -1) - truth, axis=-1))


@pytest.mark.parametrize("keywords", [{}, {"quality": "fast"}, {"model": "plain"}])
@pytest.mark.parametrize("by", [(2, -1), (0.4, 0.3), (-12, 17)])
def test_a_shift_is_found_in_array_order(keywords, by):
    flow = npd.optical_flow(SCENE, shifted(SCENE, by), **keywords).flow
    assert error(flow, by) < (0.2 if "quality" in keywords else 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_is_right_up_to_the_edges(seed):
    scene = texture((70, 78), seed=seed)
    flow = npd.optical_flow(scene[1:, :-2], scene[:-1, 2:]).flow
    assert np.hypot(flow[0] - 1, flow[1] + 2).max() < 0.75


def test_a_smooth_deformation():
    y, x = np.indices(SCENE.shape)
    truth = np.stack([3 * np.sin(x / 30), 2 * np.cos(y / 25)])
    reference = ndimage.map_coordinates(SCENE, np.add([y, x], truth), mode="mirror")
    assert error(npd.optical_flow(reference, SCENE).flow, np.moveaxis(truth, 0, -1)) < 0.1


@pytest.mark.parametrize(("model", "jitter"), [("robust", 0.2), ("plain", 0.5)])
def test_bleaching_goes_to_the_illumination(model, jitter):
    light = 500 + 500 * SCENE
    first, second = rng().poisson([light, 0.9 * light])
    result = npd.optical_flow(first, second, model=model)
    assert error(result.flow, 0) < jitter
    assert result.illumination.mean() == pytest.approx(-0.1 * light.mean(), 0.1)


def test_tiny_frames_and_a_thin_stack():
    small = SCENE[:10, :10]
    assert error(npd.optical_flow(small, SCENE[1:11, :10]).flow, (-1, 0)) < 0.4
    stack = texture((5, 128, 128), (1, 4, 4))
    flow = npd.optical_flow(stack, shifted(stack, (0, 9, -7)), spacing=(3, 1, 1)).flow
    assert error(flow, (0, 9, -7)) < 0.1


def test_flow_is_in_voxels_along_a_coarse_axis():
    stack = texture((16, 40, 40), (1.2, 2.4, 2.4))
    flow = npd.optical_flow(stack, shifted(stack, (1, 0, -2)), spacing=(2, 1, 1)).flow
    assert error(flow, (1, 0, -2)) < 0.1


def test_each_channel_tells_what_the_other_cannot():
    stripes = np.stack(np.broadcast_arrays(SCENE[:60, :1], SCENE[:1, :70]))
    flow = npd.optical_flow(stripes, shifted(stripes, (0, 2, -1)), axes="CYX").flow
    assert error(flow, (2, -1)) < 0.1


def test_a_series_and_its_output_on_disk(tmp_path):
    series = np.stack([shifted(SCENE[:60, :70], (t * t, 0)) for t in range(3)])
    result = npd.optical_flow_series(series)
    assert result.flow.shape == (2, 2, 60, 70)
    assert max(error(result.flow[0], (1, 0)), error(result.flow[1], (3, 0))) < 0.1
    stored = npd.optical_flow_series(series, out=tmp_path / "flow.zarr")
    assert np.array_equal(stored.flow, result.flow)
    assert np.array_equal(stored.illumination, result.illumination)


@pytest.mark.parametrize(("reference", "held"), [(0, 0), (2, 2), ("running", 0)])
def test_stabilize(reference, held):
    series = np.stack([shifted(SCENE[:70, :80], (1.5 * t, -t)) for t in range(4)])
    steady = npd.stabilize(series, reference=reference).image[:, 8:-8, 8:-8]
    assert rmse(steady, series[held, 8:-8, 8:-8]) < 0.01


def with_spots(background, places, sides=1):
    grid = np.moveaxis(np.indices(background.shape), 0, -1)
    return background + sum(np.exp(-(((grid - p) * sides) ** 2).sum(-1) / 6) for p in places)


@pytest.mark.parametrize("sign", [1, -1])
def test_spots_that_jump_farther_than_their_size_are_followed(sign):
    places = np.array([(20, 20), (24, 62), (60, 30), (55, 70)])
    steps = np.array([(6.5, 0), (-5, 7.3), (3, -9), (0, 0)])
    cell = 0.2 * SCENE[:80, :90]
    pair = np.array([with_spots(cell, p) for p in (places, places + steps)])
    first, second = rng().poisson(300 * (1.5 + sign * pair))
    result = npd.optical_flow(first, second, confidence=True)
    np.testing.assert_allclose(result.flow[:, *places.T].T, steps, atol=0.7)
    assert result.confidence[*places.T].min() > 0.5
    assert error(result.flow, 0) < 0.5


@pytest.mark.parametrize("fault", ["hot pixels", "single photons", "blurred noise"])
def test_peaks_of_noise_are_not_taken_for_spots(fault, monkeypatch):
    pair, random = np.array([SCENE[:80, :90]] * 2), rng()
    if fault == "hot pixels":
        pair += 3 * (random.random(pair.shape) < 0.004)
    elif fault == "single photons":
        pair[:, :, 30:] = 0.2 * random.poisson(0.02, (2, 80, 60))
    else:
        pair += ndimage.gaussian_filter(random.normal(0, 0.15, pair.shape), (0, 1.2, 1.2))
    flow = npd.optical_flow(*pair).flow
    monkeypatch.setattr(defaults, "LOST_MISFIT", np.inf)  # No spot is then matched.
    assert np.array_equal(flow, npd.optical_flow(*pair).flow)


def test_eddies_in_noise_keep_their_speed():
    y, x = np.indices(SCENE.shape)
    truth = 2 * np.stack([np.sin(x / 12), np.cos(y / 12)])
    light = [ndimage.map_coordinates(SCENE, np.add([y, x], truth), mode="mirror"), SCENE]
    flow = npd.optical_flow(*rng().poisson(100 * np.clip(light, 0, None))).flow
    assert np.vdot(flow, truth) / np.vdot(truth, truth) > 0.85


def test_speckle_is_not_taken_for_noise():
    speckle, other = rng().random((2, 64, 72))
    moved = np.roll(speckle, (2, -1), (0, 1))

    def finest(call, *images):
        return call(*images, max_iter=1).report.parameters["finest"]

    assert finest(npd.optical_flow, speckle, moved) == 0
    assert finest(npd.optical_flow_series, [speckle, moved]) == 0
    assert finest(npd.optical_flow, speckle, other) == 1
    assert finest(npd.optical_flow, speckle, speckle + 0.3 * other) == 1  # The camera's pattern.


def test_the_empty_border_that_drift_leaves_is_no_motion_and_has_no_confidence():
    pair = rng().poisson([300 * SCENE[:80, :90].clip(0)] * 2).astype(float)
    pair[0, :, -10:] = pair[1, :, -14:] = np.nan
    result = npd.optical_flow(*pair, confidence=True)
    assert np.hypot(*result.flow)[:, -20:].mean() < 0.4
    assert result.confidence[:, -14:].max() < 0.5
    assert result.confidence[5:-5, 5:-24].mean() > 0.9


def test_bad_input():
    with pytest.raises(ValueError, match="two frames or more"):
        npd.optical_flow_series(SCENE[None])
    with pytest.raises(ValueError, match="one shape"):
        npd.optical_flow(SCENE, SCENE[1:])
    with pytest.raises(ValueError, match="from 0 to 1"):
        npd.stabilize([SCENE, SCENE], reference=2)


def test_confidence_is_lost_where_nothing_is_seen_or_nothing_matches():
    first, second = SCENE[:96, :150].copy(), SCENE[2:98, 1:151].copy()
    first[:, 100:] = second[:, 100:] = 1
    second[:, 50:100] = texture((96, 50), seed=5) + 0.5
    first, second = rng().poisson([200 * first, 200 * second])
    result = npd.optical_flow(first, second, confidence=True)
    assert np.array_equal(result.flow, npd.optical_flow(first, second).flow)
    trusted = result.confidence >= 0.5
    assert trusted[5:, 5:40].mean() > 0.95
    assert trusted[:, 58:88].mean() < 0.2
    assert trusted[:, 120:].mean() < 0.05


def test_the_table_of_a_known_flow():
    """The frames grow by 1% and turn by 0.02 from X to Y, about a point that moves."""
    y, x = np.indices((40, 50)) - np.reshape([19.5, 24.5], (2, 1, 1))
    y, x = 2 * y, 0.5 * x  # In micrometres.
    flow = np.array([[(0.01 * y + 0.02 * x + 3) / 2, (0.01 * x - 0.02 * y - 3) / 0.5]] * 2)
    confidence = np.ones((2, 40, 50))
    confidence[1, :, :25] = 0.1
    found = npd.optical_flow_series(np.zeros((3, 40, 50)), max_iter=1, backend="numpy")
    result = replace(found, flow=flow, confidence=confidence)
    table = result.measure(spacing=(2, 0.5), interval=30)
    assert table["time_min"].tolist() == [0, 0.5]
    assert table["confident_share"].tolist() == [1, 0.5]
    np.testing.assert_allclose(table["divergence_per_min"], 0.04)
    np.testing.assert_allclose(table["curl_x_to_y_per_min"], 0.08)
    np.testing.assert_allclose(table["velocity_y_um_per_min"][0], 6)
    np.testing.assert_allclose(table["direction_deg"][0], 135)
    regions = np.zeros((3, 40, 50), np.uint32)
    regions[0, 5, 7], regions[0, 10:, 30:] = 70000, 3
    table = result.measure(regions)
    assert table["region"].tolist() == [3, 70000] * 2
    assert table["pixels"].tolist() == [600, 1] * 2
    speeds = table["speed_px_per_frame"]
    np.testing.assert_allclose(speeds[1::2], [np.hypot(*flow[0, :, 5, 7]), np.nan])
