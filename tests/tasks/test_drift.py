"""Drift correction, against shifts and rotations that SciPy has applied."""

import dask.array as da
import numpy as np
import pytest
from phantoms import rmse, rng, specimen, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._tasks.correct_drift import defaults

SCENE = texture((160, 160), 1.5) * specimen((160, 160)) + 0.5 * texture((160, 160), 2, 1)
SHIFTS = np.cumsum(rng().normal(0.3, 1.5, (12, 2)), axis=0)
SHIFTS -= SHIFTS[0]


def drifting(shifts=SHIFTS, scene=SCENE):
    return np.array([ndimage.shift(scene, by, mode="mirror")[40:-40, 36:-36] for by in shifts])


def shot(photons):
    return rng().poisson(photons).astype(np.uint16)


def miss(result, shifts=SHIFTS, frames=slice(None)):
    errors = (result.shifts - shifts)[frames]
    return np.linalg.norm(errors - np.median(errors, axis=0), axis=1).max()


CLEAN = drifting()
MOVIE = shot(200 * CLEAN)
RESULT = npd.correct_drift(MOVIE)


def test_shifts_are_signed_like_flow_and_the_frames_are_read_there():
    assert miss(RESULT) < 0.1
    assert not RESULT.shifts[0].any()
    assert not RESULT.flagged.any()
    assert np.array_equal(RESULT.image[0], MOVIE[0])
    result = npd.correct_drift(CLEAN, border="edge")
    wanted = ndimage.shift(CLEAN[5], -result.shifts[5], mode="nearest")
    assert rmse(result.image[5], wanted) < 0.002
    assert f"reaches {np.hypot(*RESULT.shifts.T).max():.2f} pixels" in str(RESULT.report)


def test_the_borders_agree_where_every_frame_has_pixels():
    covered = np.isfinite(RESULT.image).all(axis=0)
    for border in ("edge", "crop"):
        image = npd.correct_drift(MOVIE, border=border).image
        assert np.isfinite(image).all()
        kept = image[:, covered] if border == "edge" else image.reshape(len(image), -1)
        np.testing.assert_allclose(kept, RESULT.image[:, covered], atol=1e-3)
    assert np.array_equal(np.subtract(MOVIE.shape, image.shape)[1:], np.ptp(SHIFTS.round(), axis=0))


def test_whole_pixels_keep_the_counts_and_another_frame_can_stay():
    result = npd.correct_drift(MOVIE, whole_pixels=True, reference=4, border="edge")
    assert not result.shifts[4].any()
    for frame, moved, by in zip(MOVIE, result.image, result.shifts.round(), strict=True):
        assert np.array_equal(moved, ndimage.shift(frame, -by, order=0, mode="nearest"))


Y, X = np.indices(CLEAN.shape[1:]) - 42
FAULTS = {
    "dim and bleaching": shot(1 + 12 * CLEAN * np.linspace(1, 0.5, 12)[:, None, None]),
    "vignette": shot((400 + 150 * CLEAN) * np.exp(-(Y**2 + X**2) / 1800)),
    "field stop": shot((200 + 100 * CLEAN) * (np.hypot(Y, X) < 38)),
    "hot pixels": shot(60 * CLEAN) + 2000 * (rng(1).random(Y.shape) < 0.003),
    "cosmic rays": shot(20 * CLEAN) + 60000 * (rng(1).random(CLEAN.shape) < 0.0005),
    "fixed noise": shot(60 * CLEAN) + rng(1).normal(0, 20, Y.shape),
    "missing": np.where((rng(1).random(CLEAN.shape) < 0.05) | (X > 30), np.nan, MOVIE),
    "tiny values": 1e-12 * MOVIE,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_of_the_camera_do_not_hold_the_specimen(fault):
    assert miss(npd.correct_drift(FAULTS[fault])) < 0.6


def test_a_cell_that_crawls_over_a_still_background_is_no_drift():
    cell = np.array([np.exp(-((np.hypot(Y, X + 15 - 3 * t) / 8) ** 4)) for t in range(10)])
    result = npd.correct_drift(shot(100 * CLEAN[0] + 500 * cell))
    assert abs(result.shifts).max() < 0.2
    assert "was not taken for drift" in str(result.report)


def test_hot_pixels_do_not_hold_a_short_series_and_narrow_beads_are_none():
    hot = rng(1).random(Y.shape) < 0.003
    hot[30, 0] = hot[50, 40:42] = hot[-1, 20] = True
    assert miss(npd.correct_drift(MOVIE[:3] + 30000 * hot), SHIFTS[:3]) < 0.1
    beads = [np.exp(-((Y - down) ** 2 + (X - on) ** 2) / 0.8) for down, on in SHIFTS.round()]
    assert miss(npd.correct_drift(shot(1 + 900 * np.array(beads))), SHIFTS.round()) < 0.1


def test_a_frame_of_loud_noise_throws_off_no_other():
    movie = shot(20 * CLEAN)
    movie[5] = rng().integers(0, 65535, Y.shape)
    result = npd.correct_drift(movie)
    assert np.flatnonzero(result.flagged).tolist() == [5]
    assert miss(result, frames=~result.flagged) < 0.5


@pytest.mark.parametrize("step", [(0, 52), (-50, 3), (0, -35)])
def test_a_long_step_is_not_taken_the_other_way_round(step):
    shifts = np.outer([0, 0, 1, 1], step)
    movie = [texture((200, 200), 1.5)[55 - down :, 55 - on :][:90, :90] for down, on in shifts]
    assert miss(npd.correct_drift(shot(200 * np.array(movie))), shifts) < 0.2


def test_a_jump_to_another_field_is_flagged():
    elsewhere = drifting(scene=texture((160, 160), 2, 7)).clip(0)
    result = npd.correct_drift(shot(200 * np.concatenate([CLEAN[:6], elsewhere[6:]])))
    assert result.flagged[6]
    assert miss(result, frames=slice(6, None)) < 0.2
    assert not result.flagged[7:].any()


def test_a_lone_cell_in_the_middle_is_not_held_by_its_mirror_image():
    shifts = np.outer(range(3), (-1, 2))
    movie = [np.exp(-((Y[22:62] - down) ** 2 + (X[22:62] - on) ** 2) / 20) for down, on in shifts]
    np.testing.assert_allclose(npd.correct_drift(movie).shifts, shifts, atol=0.2)


def test_blank_and_blurred_frames_are_flagged_and_throw_off_no_other():
    photons = 200 * CLEAN
    photons[0], photons[4] = 3, ndimage.gaussian_filter(photons[4], 4)
    movie = shot(photons).astype(float)
    movie[8] = np.nan
    result = npd.correct_drift(movie)
    assert np.flatnonzero(result.flagged).tolist() == [0, 4, 8]
    assert miss(result, frames=~result.flagged) < 0.1
    np.testing.assert_allclose(result.shifts[8], result.shifts[[7, 9]].mean(axis=0), atol=1e-6)


@pytest.mark.parametrize("movie", [shot(np.full((6, 40, 40), 9)), np.ones((3, 9, 9))])
def test_nothing_to_follow_is_said_and_nothing_is_moved(movie):
    result = npd.correct_drift(movie)
    assert np.array_equal(result.image, movie)
    assert "No drift could be measured" in str(result.report)


def test_blocks_are_joined_across_blank_frames_and_beyond_the_field(monkeypatch):
    monkeypatch.setattr(defaults, "BLOCK_FRAMES", (8, 8))
    strip = texture((48, 220), 1.5)
    shifts = np.outer(range(26), (0, -5))
    movie = shot([200 * strip[:, -by : 56 - by] for _, by in shifts])
    movie[12:14] = 0
    result = npd.correct_drift(movie)
    assert np.flatnonzero(result.flagged).tolist() == [12, 13]
    assert miss(result, shifts) < 0.2
    with pytest.raises(ValueError, match="would leave nothing"):
        npd.correct_drift(movie, border="crop")


@pytest.mark.parametrize("limit", ["BINNED_ABOVE", "LONG_SERIES"])
def test_binned_frames_give_shifts_in_the_pixels_of_the_series(monkeypatch, limit):
    monkeypatch.setattr(defaults, limit, 1000)
    assert miss(npd.correct_drift(MOVIE[:, :-1])) < 0.2


def test_rotation_and_what_follows_it():
    angles = [0, 2, -9, 4, 15]
    turned = [ndimage.rotate(SCENE, -angle, reshape=False, mode="mirror") for angle in angles]
    movie = np.array([drifting([by], one)[0] for by, one in zip(SHIFTS, turned, strict=False)])
    result = npd.correct_drift(shot(200 * movie), motion="rigid", border="crop")
    np.testing.assert_allclose(result.angles[:, 0], angles, atol=0.15)
    assert miss(result, SHIFTS[:5]) < 0.15
    moved = npd.apply_motion(movie, result)
    assert rmse(moved, moved[0]) < 0.01
    spot = np.zeros(movie.shape)
    spot[4] = np.exp(-((Y + 8) ** 2 + (X - 9) ** 2) / 8)
    wanted = ndimage.center_of_mass(npd.apply_motion(spot, result))
    np.testing.assert_allclose(npd.apply_motion([[4, 34, 51]], result)[0], wanted, atol=0.02)


def test_a_volume_with_long_voxels_turns_and_shifts():
    scene = texture((36, 64, 64), (1, 2, 2))
    tilt = np.radians(2)
    back = [[np.cos(tilt), -np.sin(tilt) / 2, 0], [2 * np.sin(tilt), np.cos(tilt), 0], [0, 0, 1]]
    center, by = (np.array(scene.shape) - 1) / 2, np.array([1.4, -2.2, 3.0])
    other = ndimage.affine_transform(scene, back, center - back @ (center + by), mode="mirror")
    movie = np.array([scene, other])[:, 4:-4, 6:-6, 6:-6]
    result = npd.correct_drift(movie, axes="TZYX", spacing=(2, 1, 1), motion="rigid")
    np.testing.assert_allclose(result.shifts[1], by, atol=0.1)
    np.testing.assert_allclose(result.angles[1], (2, 0, 0), atol=0.3)


def test_a_channel_or_a_region_that_is_painted_on_one_frame_decides():
    other = shot(200 * drifting(-SHIFTS))
    both = npd.correct_drift(np.stack([other, MOVIE], -1), axes="TYXC", channel=1)
    assert np.array_equal(both.image[..., 1], RESULT.image, equal_nan=True)
    mask = np.zeros(MOVIE.shape, np.uint8)
    mask[3, :, :30] = 7
    halves = np.where(X < -8, MOVIE, other)
    assert miss(npd.correct_drift(halves, mask=mask)) < 0.3


def test_flat_axes_have_no_shift():
    result = npd.correct_drift(MOVIE[:, None], axes="TZYX")
    assert np.array_equal(result.shifts, np.c_[np.zeros(12), RESULT.shifts])
    line = np.array([np.roll(texture((300,)), 3 * t) for t in range(3)])
    np.testing.assert_allclose(npd.correct_drift(line, axes="TX").shifts.T, [[0, 3, 6]], atol=0.1)


def test_lazy_chunked_and_stored_runs_give_the_same(tmp_path):
    fractions = []
    stored = npd.correct_drift(
        da.from_array(MOVIE, (1, 40, 88)),
        chunks=48,
        out=tmp_path / "steady.zarr",
        callback=lambda progress: fractions.append(progress.fraction),
    )
    assert stored.report.n_chunks == 4
    np.testing.assert_allclose(stored.image, RESULT.image, atol=1e-3)
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)


def test_other_channels_labels_and_points_follow():
    assert np.array_equal(npd.apply_motion(MOVIE, RESULT), RESULT.image, equal_nan=True)
    places = np.c_[range(12), SHIFTS.round() + 40].astype(int)
    labels = np.zeros(MOVIE.shape, np.uint64)
    labels[tuple(places.T)] = 2**60 + 1
    moved = npd.apply_motion(labels, RESULT)
    assert moved.dtype == labels.dtype
    assert np.unique(moved).tolist() == [0, 2**60 + 1]
    np.testing.assert_allclose(np.argwhere(moved), npd.apply_motion(places, RESULT), atol=0.5)
    np.testing.assert_allclose(npd.apply_motion(places, RESULT)[:, 1:], 40, atol=0.6)


def test_stabilize_takes_out_wobble_on_top_of_a_drift_and_others_follow():
    y, x = np.indices(SCENE.shape)
    waves = [(y + t % 2 * 2 * np.sin(x / 14), x) for t in range(4)]
    shifts = np.outer(range(4), (4, -7))
    warped = [ndimage.map_coordinates(SCENE, wave, mode="mirror") for wave in waves]
    movie = np.array([drifting([by], one)[0] for by, one in zip(shifts, warped, strict=True)])
    both = np.stack([rng().random(movie.shape), movie], 1).astype(np.float32)
    result = npd.stabilize(both, axes="TCYX", channel=1, reference=2, border="crop")
    assert rmse(result.image[:, 1], result.image[2, 1]) < 0.15 * rmse(warped[1], SCENE)
    assert np.array_equal(result.image[2, 1], both[2, 1][result._framing.kept.slices])
    np.testing.assert_allclose(npd.apply_motion(both, result), result.image, atol=1e-5)
    seen = np.array([30, 25]) + result._framing.kept.starts + result.flow[1, :, 30, 25]
    np.testing.assert_allclose(npd.apply_motion([[1, *seen]], result), [[1, 30, 25]], atol=0.01)


def test_stabilize_does_not_take_one_flashing_cell_for_another():
    random = rng()
    cells = [
        np.exp(-((np.hypot(Y - y, X - x) / 4) ** 4)) for y, x in random.uniform(-34, 34, (20, 2))
    ]
    brightness = 4 + 30 * (random.random((8, 20)) < 0.2)
    flow = npd.stabilize(shot(0.5 + np.tensordot(brightness, cells, 1))).flow
    assert np.hypot(*flow.swapaxes(0, 1)).mean() < 0.5


def test_stabilize_does_not_warp_cells_onto_others():
    looks = np.array([texture((64, 64), 2, seed) for seed in range(4)])
    changing = ndimage.zoom(looks, (3, 1, 1), order=1)
    movie = shot(200 * changing)
    before, after = (
        np.diff(ndimage.gaussian_filter(np.float32(m), (0, 1, 1)), axis=0).std(axis=(1, 2))
        for m in (movie, npd.stabilize(movie))
    )
    assert (after < 1.1 * before).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: npd.correct_drift(MOVIE[:1]), "two frames or more"),
        (lambda: npd.correct_drift(MOVIE, channel=1), "channel must be from 0 to 0"),
        (lambda: npd.correct_drift(MOVIE, mask=0 * MOVIE[0]), "mask is empty"),
        (lambda: npd.correct_drift(MOVIE, mask=MOVIE[0, 1:]), "mask has shape"),
        (lambda: npd.correct_drift(MOVIE, motion="rigid", whole_pixels=True), "goes with"),
        (lambda: npd.apply_motion(MOVIE[1:], RESULT), "must have shape"),
        (lambda: npd.apply_motion(MOVIE[0], RESULT), "Points need a column"),
        (lambda: npd.apply_motion([[12, 0, 0]], RESULT), "from 0 to 11"),
        (lambda: npd.apply_motion(RESULT, MOVIE), "comes first"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
