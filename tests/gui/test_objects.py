"""Counting in the Segment widget."""

import csv

import numpy as np
import pytest
from phantoms import balls, rng
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_primaldual._widgets.napari_versions import camera_of

CENTERS = np.array([(20, 18), (20, 35), (45, 55)])
TRUTH = balls((64, 72), CENTERS, 10)
IMAGE = (TRUTH > 0) + rng().normal(0, 0.15, TRUTH.shape)


def strokes():
    seeds = np.zeros(TRUTH.shape, np.uint8)
    seeds[[2, -3]], seeds[20, 12:24] = 1, 2
    return seeds


def test_split_objects_are_listed_shown_saved_and_corrected(app, qtbot, tmp_path):
    place = {"scale": (0.5, 0.5), "translate": (7, -3), "units": ("um", "um")}
    app.viewer.add_image(IMAGE, name="=cells", **place)
    app.viewer.add_labels(strokes(), **place)
    panel = app.open("Segment")
    app.set(mode="instances")
    layer = app.run()[0]
    assert panel.objects.count.value.startswith("3 objects")
    np.testing.assert_allclose(layer.features["area_um2"], np.bincount(layer.data.ravel())[1:] / 4)
    assert layer.features["index"].tolist() == [1, 2, 3]

    view = panel.objects.view
    panel.status.say("A long message. " * 80)
    app.wait(20)
    assert view.parentWidget().height() > view.height() > 100
    view.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    first = view.visualRect(view.model().index(0, 0)).center()
    qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=first)
    assert layer.selected_label == 3
    assert camera_of(app.viewer).center[1:] == pytest.approx(CENTERS[2] / 2 + (7, -3), abs=0.6)

    panel.objects.save(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["file"] for row in csv.DictReader(file)] == ["'=cells"] * 3
    layer.paint((5, 5), 9)
    assert "painted on" in panel.objects.count.value

    panel.pickers.others["points"].value = app.viewer.add_points([(45, 50), (45, 60)], **place)
    assert app.preview().data.max() == 4
    corrected = app.run()[0].data
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), names := {"viewer": app.viewer})
    assert np.array_equal(names.pop("result").labels, corrected)
    names.clear()


def test_a_row_of_a_series_leads_to_its_frame(app):
    app.viewer.add_image(np.stack([IMAGE, IMAGE[::-1]]), axis_labels=("t", "y", "x"))
    app.viewer.add_labels(strokes())
    panel = app.open("Segment")
    app.set(mode="instances")
    layer = app.run()[0]
    assert layer.features["frame"].tolist() == [0, 0, 0, 1, 1, 1]
    app.viewer.dims.set_point(0, 0)
    panel.objects.view.clicked.emit(panel.objects.view.model().index(3, 0))
    assert app.viewer.dims.point[0] == 1
    assert camera_of(app.viewer).center[1:] == pytest.approx((18, 55), abs=1)


def test_dots_without_a_background_stroke_get_a_message(app):
    app.viewer.add_image(IMAGE)
    painted = app.viewer.add_labels(balls(TRUTH.shape, CENTERS, 2))
    panel = app.open("Segment")
    app.set(mode="objects")
    assert app.run() == []
    assert "strokes on the background" in app.message
    painted.data = 0 * painted.data
    panel.pickers.others["points"].value = app.viewer.add_points(CENTERS)
    panel.status.say("Nothing yet.")
    assert app.run() == []
    assert "strokes on the background" in app.message


def test_the_count_warns_of_an_object_on_missing_pixels(app):
    app.viewer.add_image(np.where(np.arange(72) < 10, np.nan, IMAGE))
    panel = app.open("Segment")
    panel.load({"mode": "instances", "n_classes": 2})
    app.run()
    assert "not recorded lie within 1 of the objects" in panel.objects.count.value
