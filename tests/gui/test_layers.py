"""What goes into a run, and where and how its result is shown."""

import dask.array as da
import numpy as np
import pytest
from phantoms import blocks, rng
from qtpy.QtCore import Qt

import napari_primaldual as npd
from napari_primaldual._widgets import request
from napari_primaldual._widgets.denoise import Denoise

IMAGE, VOLUME = blocks((40, 50)).astype(np.float32), blocks((5, 20, 24)).astype(np.float32)
PLACE = {
    "scale": (2, 0.5, 0.5),
    "translate": (4, -7, 9),
    "rotate": 20,
    "shear": (0, 0, 0.2),
    "affine": np.array([[1, 0, 0, 1], [0, 1.5, 0.1, 2], [0, 0, 1, 3], [0, 0, 0, 1]]),
    "units": ("um",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def test_the_result_keeps_placement_units_and_look_and_carries_its_recipe(app):
    look = {
        "colormap": "magma",
        "gamma": 0.7,
        "contrast_limits": (0.1, 0.8),
        "blending": "additive",
    }
    source = app.viewer.add_image(VOLUME, name="a", **PLACE, **look)
    app.open("Denoise")
    (result,) = app.run()
    assert np.array_equal(result.data, npd.denoise(VOLUME, spacing=(4, 1, 1)).image)
    np.testing.assert_allclose(result.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    for trait in ("units", "axis_labels", *look):
        assert getattr(result, trait) == getattr(source, trait)
    recipe = result.metadata["napari-primaldual"]
    assert recipe["version"] == npd.__version__
    assert np.array_equal(npd.denoise(VOLUME, **recipe["parameters"]).image, result.data)
    assert app.message.startswith("Converged")
    assert app.panel.status.plot.accuracies[-1] <= recipe["parameters"]["tol"]


def test_a_dropped_axis_is_dropped_from_the_placement(app):
    place = PLACE | {"axis_labels": ("t", "y", "x"), "units": ("s", "um", "um")}
    source = app.viewer.add_image(VOLUME, **place)
    app.open("Denoise").pickers.task_box.value = "Fuse the frames into one"
    (result,) = app.run()
    assert np.array_equal(result.data, npd.fuse(VOLUME).image)
    assert (result.units, result.axis_labels) == (source.units[1:], ("y", "x"))
    np.testing.assert_allclose(result.data_to_world((2, 3)), source.data_to_world((0, 2, 3))[1:])


def test_a_zoom_lies_exactly_over_its_source(app):
    source = app.viewer.add_image(VOLUME, **PLACE)
    panel = app.open("Deconvolve")
    panel.pickers.task_box.value, panel.blur.value = "Zoom to finer pixels", "none"
    app.set(factor="4, 1, 2", max_iter="16")
    (result,) = app.run()
    assert np.array_equal(result.data, npd.zoom(VOLUME, (4, 1, 2), spacing=(4, 1, 1), max_iter=16))
    for end in (0, 1):
        ours, theirs = (
            layer.data_to_world(end * np.array(layer.data.shape) - 0.5)
            for layer in (result, source)
        )
        np.testing.assert_allclose(ours, theirs)


def test_what_is_typed_reaches_the_solver_and_axes_can_be_corrected(app):
    app.viewer.add_image(VOLUME)
    panel = app.open("Denoise")
    assert panel.pickers.axes.current_choice == "ZYX: 5 planes"
    assert panel.form.fields["smooth_time"].widget.native.isHidden()
    panel.pickers.axes.value = "TYX"
    assert not panel.form.fields["smooth_time"].widget.native.isHidden()
    app.set(weight="2500", tol="1e-5")
    used = app.run()[0].metadata["napari-primaldual"]["parameters"]
    assert (used["weight"], used["tol"], used["axes"]) == (2500, 1e-5, "TYX")


def test_errors_are_plain_text_in_the_widget(app):
    app.open("Denoise")
    assert app.run() == []
    assert "no Image layer" in app.message
    app.viewer.add_image(np.full((9, 9), np.nan), contrast_limits=(0, 1))
    assert app.run() == []
    assert app.message.startswith("Every pixel")
    app.set(weight="<b>x</b>")
    assert app.run() == []
    assert "Weight must be a finite number" in app.message
    assert app.panel.status.message.native.textFormat() == Qt.TextFormat.PlainText


def test_a_last_axis_of_three_is_not_taken_for_colour(app):
    app.viewer.add_image(IMAGE.reshape(50, 10, 4)[..., :3], rgb=False, metadata={"axes": "ZYX"})
    app.open("Denoise")
    (result,) = app.run()
    assert (result.rgb, result.ndim) == (False, 3)


def test_colour_keeps_its_alpha(app):
    rgba = rng().integers(0, 256, (40, 42, 4), np.uint8)
    app.viewer.add_image(rgba, rgb=True)
    app.open("Denoise").removed.value = True
    app.set(weight="30")
    result, removed = app.run()
    wanted = npd.denoise(rgba[..., :3], axes="YXC", weight=30).image
    assert result.rgb
    assert np.array_equal(result.data, np.dstack([wanted.round(), rgba[..., 3]]))
    np.testing.assert_allclose(removed.data, rgba[..., :3] - wanted)


def test_split_channels_run_together(app):
    both = np.stack([IMAGE, IMAGE[::-1]])
    sources = app.viewer.add_image(both, channel_axis=0)
    app.open("Denoise").pickers.together.value = True
    app.set(weight="0.2", couple_channels=True)
    results = app.run()
    wanted = npd.denoise(both, axes="CYX", weight=0.2, couple_channels=True).image
    assert np.array_equal([layer.data for layer in results], wanted)
    assert [layer.colormap for layer in results] == [layer.colormap for layer in sources]


def test_a_multiscale_layer_is_solved_at_its_finest(app):
    app.viewer.add_image([IMAGE, IMAGE[::2, ::2]], multiscale=True)
    app.open("Denoise")
    assert np.array_equal(app.run()[0].data, npd.denoise(IMAGE).image)


def test_a_large_lazy_layer_comes_back_lazy_and_multiscale(app, monkeypatch):
    monkeypatch.setattr(request, "_LAZY_BYTES", 1000)
    image = blocks((60, 1100)).astype(np.float32)
    app.viewer.add_image(da.from_array(image, 200), contrast_limits=(0, 2))
    app.open("Denoise")
    app.set(weight="0.1", chunks="400")
    (result,) = app.run()
    assert (result.multiscale, list(result.contrast_limits)) == (True, [0, 2])
    assert isinstance(result.data[0], da.Array)
    np.testing.assert_allclose(
        result.data[0].compute(), npd.denoise(image, weight=0.1).image, atol=1e-6
    )


@pytest.mark.parametrize(
    "change", [{"data": np.ones((40, 49), int)}, {"scale": (2, 2)}, {"translate": (0, 1)}]
)
def test_labels_that_lie_elsewhere_are_refused_by_name(app, change):
    app.viewer.add_image(IMAGE, name="cells")
    app.viewer.add_labels(**{"data": np.ones(IMAGE.shape, int), "name": "holes"} | change)
    app.open("Inpaint")
    assert app.run() == []
    assert "'holes'" in app.message
    assert "'cells'" in app.message


def test_flat_labels_hold_for_each_plane(app):
    mask = rng().random(VOLUME.shape[1:]) < 0.1
    app.viewer.add_image(VOLUME)
    app.viewer.add_labels(mask.astype(np.uint8))
    app.open("Inpaint")
    assert np.array_equal(app.run()[0].data != VOLUME, np.broadcast_to(mask, VOLUME.shape))


@pytest.mark.binding
def test_only_public_parts_of_napari_are_used(make_napari_viewer_proxy, qtbot, recwarn):
    viewer = make_napari_viewer_proxy(show=True)
    viewer.add_image(IMAGE)
    panel = Denoise(viewer)
    viewer.window.add_dock_widget(panel)
    panel.live.turn(True)
    qtbot.waitUntil(lambda: not panel.live.busy, timeout=120_000)
    assert len(viewer.layers) == 2
    panel.run()
    qtbot.waitUntil(lambda: not (panel.running.worker.busy or panel.warming.busy), timeout=120_000)
    assert np.array_equal(viewer.layers[1].data, npd.denoise(IMAGE).image)
    assert not [w for w in recwarn if "Private attribute" in str(w.message)]
