import numpy as np
import pytest
from phantoms import balls, blocks, rng, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._widgets.layers import flow
from napari_primaldual._widgets.preview import compute

IMAGE = blocks((40, 60)).astype(np.float32)
MOVIE = np.stack(
    [ndimage.shift(texture((40, 60)), (2 * t, -t), mode="mirror") for t in range(3)], dtype="f4"
)


@pytest.mark.binding
@pytest.mark.parametrize(
    ("sample", "widget"),
    [
        ("cell", "Denoise"),
        ("tissue", "Denoise"),
        ("scratches", "Inpaint"),
        ("fibres", "Deconvolve"),
        ("movie", "Optical flow"),
        ("nuclei", "Segment"),
    ],
)
def test_each_sample_is_ready_to_run(app, sample, widget):
    source, *others = app.viewer.open_sample("napari-primaldual", sample)
    panel = app.open(widget)
    app.set(max_iter="4", **({"quality": "fast"} if sample == "movie" else {}))
    assert "simulated" in source.name
    assert panel.pickers.image.value is source
    assert len(panel.request().arrays) == len(others)
    assert np.nanstd(app.run()[0].data) > 0


def test_painting_a_mask(app):
    app.viewer.add_image(IMAGE, scale=(2, 2), translate=(5, 5))
    app.open("Inpaint").new_mask.native.click()
    mask = app.viewer.layers.selection.active
    assert mask.mode == "paint"
    preview = app.preview()
    mask.paint((20, 20), 1)
    app.settle()
    assert mask.data.any()
    assert np.array_equal(preview.data != IMAGE, mask.data > 0)
    assert app.viewer.layers.selection.active is mask


def test_a_psf_from_the_optics_takes_the_layers_scale(app):
    app.viewer.add_image(IMAGE, scale=(100, 100), units=("nm", "nm"))
    app.open("Deconvolve").blur.value = "widefield"
    psf = {"model": "widefield", "na": 1.4, "wavelength": 0.52, "index": 1.515, "voxel": 0.1}
    np.testing.assert_allclose(app.run()[0].data, npd.deconvolve(IMAGE, psf).image, atol=1e-4)


def test_arrows_follow_the_motion_and_are_redrawn_without_solving(app, monkeypatch):
    app.viewer.add_image(MOVIE, scale=(10, 0.5, 0.5), units=("s", "um", "um"), name="m")
    panel = app.open("Optical flow")
    panel.pickers.task_box.value = "Motion in a series"
    speed, direction, arrows = app.run()
    assert speed.name == "m speed (µm/min)"
    assert np.median(speed.data) == pytest.approx(np.hypot(2, 1) * 3, 0.03)
    assert direction.rgb
    np.testing.assert_allclose(np.median(arrows.data[:, 1], 0), (0, 2, -1), atol=0.05)
    assert not arrows.data[:, 1, 0].any()
    count, answer = len(arrows.data), panel.answer
    monkeypatch.setattr(flow, "_MOST_ARROWS", 200)
    panel.every.value = 2
    app.until(lambda: not panel.redrawing.busy)
    assert count < len(arrows.data) <= 200
    assert panel.answer is answer


def test_the_flow_of_the_next_frame_is_prefetched(app, monkeypatch):
    app.viewer.add_image(MOVIE)
    app.viewer.dims.set_current_step(0, 0)
    app.open("Optical flow").pickers.task_box.value = "Motion in a series"
    app.preview()
    monkeypatch.delattr(compute.Previewer, "_solve")
    app.viewer.dims.set_current_step(0, 1)
    app.settle()
    arrows = app.panel.live.layers[-1]
    assert arrows.data_to_world(arrows.data[0, 0])[0] == 1
    np.testing.assert_allclose(np.median(arrows.data[:, 1], 0), (0, 2, -1), atol=0.05)


def test_steadying(app):
    app.viewer.add_image(MOVIE)
    app.open("Optical flow").pickers.task_box.value = "Steady a series"
    np.testing.assert_allclose(app.preview().data[0, 8:-8, 8:-8], MOVIE[0, 8:-8, 8:-8], atol=0.03)
    assert np.array_equal(app.run()[0].data, npd.stabilize(MOVIE).image)


def test_each_stroke_is_solved_again_and_the_strokes_stay(app):
    app.viewer.add_image(IMAGE)
    panel = app.open("Segment")
    panel.new_strokes.native.click()
    strokes = app.viewer.layers[-1]
    strokes.brush_size = 5
    strokes.paint((3, 3), 4)
    panel.live.turn(True)
    app.settle()
    assert "only label 4. Paint" in app.message
    strokes.paint((3, 50), 4)
    strokes.paint((18, 25), 9)
    painted = strokes.data.copy()
    app.settle()
    labels = panel.live.layers[0]
    assert np.mean((labels.data == 9) == (blocks((40, 60), 0) > 0.6)) > 0.95
    assert np.array_equal(labels.get_color(9), strokes.get_color(9))
    assert np.array_equal(strokes.data, painted)
    assert np.array_equal(app.run()[0].data, npd.segment(IMAGE, painted).labels)


def test_points_are_dots_and_labels_can_be_cleaned(app):
    centers = [(20, 18), (20, 40)]
    truth, ground = balls(IMAGE.shape, centers, 9), np.zeros(IMAGE.shape, np.uint8)
    ground[[2, -3]] = 1
    app.viewer.add_image((truth > 0) + rng().normal(0, 0.2, truth.shape), scale=(2, 2))
    app.viewer.add_labels(ground, scale=(2, 2))
    points = app.viewer.add_points(2 * np.array(centers))
    panel = app.open("Segment")
    app.set(mode="objects")
    panel.pickers.others["points"].value = points
    labels = app.run()[0]
    assert np.mean(labels.data == np.where(truth, truth + 1, 0)) > 0.95
    panel.pickers.task_box.value = "Clean up labels"
    panel.pickers.image.value = labels
    assert np.array_equal(app.run()[0].data, npd.refine_labels(labels.data).labels)
