"""What a widget chooses and says by itself, and the room that it takes."""

import gc
import re
import sys

import numpy as np
import pytest
from phantoms import blocks, rng
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from random_actions import WIDGETS

from napari_primaldual._widgets.controls.eliding import Eliding

IMAGE = rng().poisson(60 * blocks((32, 40), 0) + 5).astype(np.uint16)
QUICK = {"max_iter": "4", "backend": "numpy"}


def test_widgets_follow_the_selection_and_a_run_leaves_its_main_result_selected(app):
    layers = app.viewer.layers
    first, second = (app.viewer.add_image(IMAGE, name=name) for name in "ab")
    segment = app.open("Segment")
    app.set(n_classes="2", **QUICK)
    denoise = app.open("Denoise")
    app.set(weight="5", **QUICK)
    denoise.removed.value = True
    app.preview()
    layers.selection.active = first
    app.settle()
    assert [layer.name for layer in layers] == ["a", "b", "a denoised (preview)"]
    result, _ = app.run()
    assert layers.selection.active is result
    assert (denoise.pickers.image.value, segment.pickers.image.value) == (first, result)
    app.preview()  # It gives the selection back to the result, which is no click on that.
    assert denoise.pickers.image.value is first
    denoise.live.turn(False)
    app.panel = segment
    labels, _ = app.run()
    assert layers.selection.active is labels
    assert (labels.data.dtype, np.unique(labels.data).tolist()) == (np.uint16, [1, 2])
    assert denoise.pickers.image.value is first
    second.visible = False
    layers.selection.active = second
    assert denoise.pickers.image.value is segment.pickers.image.value is second
    layers.selection.active = result
    assert (denoise.pickers.image.value, segment.pickers.image.value) == (second, result)


def test_a_further_input_is_never_also_the_image(app):
    app.viewer.add_image(IMAGE, name="other")
    cells = app.viewer.add_image(IMAGE, name="cells")
    panel = app.open("Deconvolve")
    bead = app.viewer.add_image(IMAGE[:5, :5], name="bead")
    panel.blur.value = "measured"
    app.settle()
    assert app.message == "Choose a layer as 'Measured PSF'."
    panel.pickers.others["psf"].value = bead
    app.settle()
    assert (panel.pickers.image.value, app.message) == (cells, "")
    panel.pickers.image.value = bead
    app.settle()
    assert app.message.startswith("'bead' is chosen as both 'Image' and 'Measured PSF'.")
    assert app.run() == []
    panel.pickers.others["psf"].value = cells
    app.settle()
    assert app.message == (
        "The PSF 'cells' is larger than 'bead'. If it is a field of beads, press 'Distil beads' "
        "before you run. If not, are the two swapped?"
    )
    app.viewer.layers.selection.active = cells
    pickers = app.open("Optical flow").pickers
    pickers.image.value = pickers.others["moving"].value
    app.settle()
    assert "both 'Image' and 'Moving image'" in app.message


def test_a_missing_mask_is_said_and_undo_and_redo_reach_the_preview(app):
    app.viewer.add_image(IMAGE, name="a")
    panel = app.open("Inpaint")
    app.set(**QUICK)
    app.settle()
    assert app.message.startswith("There is nothing to fill in. Choose a layer as 'Mask'")
    assert app.run() == []
    panel.new_mask.native.click()
    mask = app.viewer.layers[-1]
    app.settle()
    assert app.message == "Nothing is painted in 'a mask' yet."
    mask.paint((10, 10), 1)
    app.settle()
    assert app.message == ""
    mask.translate = (1, 0)
    app.settle()
    assert "does not lie exactly over" in app.message
    mask.translate = (0, 0)
    preview = app.preview()
    filled = preview.data.copy()
    assert not np.array_equal(filled, IMAGE)
    mask.undo()
    app.settle()
    assert np.array_equal(preview.data, IMAGE)
    assert "Nothing was filled in" in app.message
    mask.visible = False
    mask.redo()
    app.until(lambda: np.array_equal(preview.data != IMAGE, filled != IMAGE))
    panel.live.turn(False)
    app.viewer.add_image(np.where(mask.data, np.nan, IMAGE), contrast_limits=(0, 99))
    panel.pickers.others["mask"].value = None
    app.settle()
    assert app.message.startswith("Without a mask, only pixels that are NaN")
    assert np.isfinite(app.run()[0].data).all()


def test_a_preview_that_fails_takes_its_old_picture_away(app):
    app.viewer.add_image(IMAGE - 99.0)
    app.open("Denoise")
    app.set(weight="5", **QUICK)
    assert "Raise the iteration limit under Advanced" in (app.preview() and app.message)
    app.set(noise="poisson")
    app.settle()
    assert app.message.startswith("'Noise' set to 'Photon counts (Poisson)' needs")
    assert len(app.viewer.layers) == 1


@pytest.mark.binding
def test_all_docks_fit_a_small_screen_and_scrolling_changes_no_setting(app):
    app.viewer.window.resize(1366, 740)
    app.viewer.add_image(np.stack([IMAGE] * 6))
    panels = [app.open(name) for name in WIDGETS]
    for panel in panels:
        panel.unfold.native.click()
        panel.status.say("A long message. " * 60)
    app.wait(100)
    assert app.viewer.window.geometry()[2:] == (1366, 740)
    for panel in panels:
        panel.native.parentWidget().raise_()
        app.wait(20)
        assert panel.native.height() > 500
        run = panel.running.run.native
        assert run.visibleRegion().boundingRect() == run.rect()
        assert not panel.status.message.native.visibleRegion().isEmpty()
    axes = panels[0].pickers.axes.native
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    wheel = QWheelEvent(QPointF(), QPointF(), QPoint(), QPoint(0, -120), *keys, False)
    QApplication.sendEvent(axes, wheel)
    assert (axes.currentIndex(), axes.count() > 1) == (0, True)


@pytest.mark.binding
def test_a_narrow_dock_shows_what_tells_layers_apart_and_its_slider_finds_one(app):
    app.viewer.window.resize(1366, 740)
    app.viewer.add_image(np.stack([IMAGE] * 6), name=f"cells {'of the third well ' * 6}aligned")
    panel = app.open("Denoise")
    box = panel.pickers.image.native
    box.grab()
    assert re.fullmatch("cells .*….* aligned", box.findChild(Eliding).shown().currentText)
    box.showPopup()
    assert box.view().width() > box.fontMetrics().horizontalAdvance(box.currentText())
    box.hidePopup()
    panel.unfold.native.click()
    recipes = panel.recipes.widget.native
    app.until(lambda: recipes.visibleRegion().boundingRect() == recipes.rect())

    strength = panel.form.fields["strength"]
    strength.handle.setValue(1)
    assert strength.get() == 1.06
    strength.handle.setSliderDown(True)
    for notch, wanted in ((12, 2), (-1, 1), (-3, 0.841)):
        strength.handle.setValue(notch)
        assert strength.get() == wanted


@pytest.mark.binding
def test_closing_ends_the_redrawing_and_leaves_python_as_it_was(app):
    gc.unfreeze()
    interval = sys.getswitchinterval()
    app.viewer.add_image(np.stack([IMAGE, np.roll(IMAGE, 1, 0)]), axis_labels=("t", "y", "x"))
    panel = app.open("Optical flow")
    panel.pickers.task_box.value = "Motion in a series"
    app.set(quality="fast", **QUICK)
    arrows = app.run()[-1]
    assert app.viewer.layers.selection.active is arrows
    count = len(arrows.data)
    panel.every.value = 2
    assert panel.redrawing.busy
    app.dock.destroyOnClose()
    app.idle()
    assert len(arrows.data) == count
    assert (sys.getswitchinterval(), gc.get_freeze_count()) == (interval, 0)


def test_a_picture_that_is_chosen_as_the_mask_becomes_labels_over_the_image(app):
    image = app.viewer.add_image(IMAGE, name="a", scale=(0.5, 0.5))
    pickers = app.open("Inpaint").pickers
    picture = np.full((*IMAGE.shape, 3), 255, np.uint8)
    picture[4:9, 5:15] = 0
    pickers.others["mask"].value = app.viewer.add_image(picture, name="b", rgb=True)
    app.settle()
    mask = pickers.others["mask"].value
    assert pickers.image.value is image
    assert (mask.name, mask.data.sum(), tuple(mask.scale)) == ("b marks", 50, (0.5, 0.5))
    assert "differs from its background" in app.message
    pickers.others["mask"].value = app.viewer.add_image(IMAGE[:7], name="c")
    app.settle()
    assert "'c' has shape" in app.message
