"""Drift, and the numbers of a flow, in the Optical flow widget."""

import csv

import numpy as np
import pytest
import tifffile
from phantoms import texture

import napari_primaldual as npd

SCENE = texture((80, 90)).astype(np.float32)
MOVIE = np.array([SCENE[8 - 2 * t :, t:][:56, :64] for t in range(4)])
"""The specimen moves by (2, −1) from each frame to the next."""
PLACE = {"scale": (30, 0.5, 0.5), "units": ("s", "um", "um")}


def column(path, name):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_drift_comes_first_and_other_layers_follow_it(app, tmp_path):
    viewer = app.viewer
    viewer.add_image(MOVIE, name="m", **PLACE)
    viewer.dims.set_current_step(0, 3)
    panel = app.open("Optical flow")
    app.set(border="crop")
    wanted = npd.correct_drift(MOVIE)
    np.testing.assert_allclose(app.preview().data[0], wanted.image[3], atol=1e-5)
    (steady,) = app.run()
    assert np.array_equal(steady.data, wanted.image[:, :50, 3:])
    np.testing.assert_allclose(steady.translate, (0, 0, 1.5))
    np.testing.assert_allclose(steady.scale, PLACE["scale"])
    assert "reaches 3.3" in app.message
    assert np.array_equal(panel.results.plot.shifts["Y"], wanted.shifts[:, 0])
    panel.results.save(tmp_path / "shifts.csv")
    app.settle()
    assert column(tmp_path / "shifts.csv", "shift_y_um") == pytest.approx([0, 1, 2, 3], abs=0.02)

    labels = viewer.add_labels(np.uint16(MOVIE > 0.6) * 700, **PLACE)
    points = viewer.add_points([[90, 13, 10]], units=PLACE["units"])  # In the world's units.
    viewer.layers.selection = {labels, points}
    panel.results.move.native.click()
    app.settle()
    moved_labels, moved_points = list(viewer.layers)[-2:]
    assert (moved_labels.data == labels.data[0, :50, 3:]).all()
    np.testing.assert_allclose(moved_labels.translate, steady.translate)
    np.testing.assert_allclose(moved_points.data, [[90, 10, 11.5]], atol=0.03)


def test_the_channels_of_a_file_drift_together(app, tmp_path):
    channels = np.stack([MOVIE, MOVIE**2], axis=1)
    tifffile.imwrite(tmp_path / "m.tif", channels, imagej=True, metadata={"axes": "TCYX"})
    app.viewer.open(tmp_path / "m.tif", plugin="napari-primaldual")
    app.open("Optical flow")
    _, second = app.run()
    np.testing.assert_allclose(second.data[3, :48, 4:], channels[0, 1, :48, 4:], atol=0.01)


def test_a_flow_gives_its_numbers_and_draws_only_arrows_with_confidence(app, tmp_path):
    movie = MOVIE[:2].copy()
    movie[:, :, 32:] = 0.5
    app.viewer.add_image(movie, name="m", axis_labels=("t", "y", "x"), **PLACE)
    panel = app.open("Optical flow")
    panel.pickers.task_box.value = "Motion in a series"
    panel.derivatives.value = True
    panel.painting["regions"].native.click()
    app.viewer.layers[-1].data[0, 8:-8, 8:20] = 5
    *maps, _, arrows = app.run()
    names = ["speed (µm/min)", "direction (degrees)", "divergence (1/min)", "curl (1/min)"]
    assert [layer.name for layer in maps] == [f"m {name}" for name in names]
    medians = [np.median(layer.data[0, 8:-8, 8:20]) for layer in maps]
    assert medians == pytest.approx([np.hypot(2, 1), 116.6, 0, 0], rel=0.03, abs=0.02)
    assert 10 < arrows.data[:, 0, 2].max() < 48
    panel.results.save(tmp_path / "motion.csv")
    app.settle()
    assert column(tmp_path / "motion.csv", "region") == [5]
    assert column(tmp_path / "motion.csv", "speed_um_per_min") == pytest.approx(medians[:1], 0.03)
