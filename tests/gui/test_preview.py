import gc
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from phantoms import blocks, rng

import napari_primaldual as npd
from napari_primaldual._widgets.napari_versions import camera_of

IMAGE = rng().poisson(60 * blocks((200, 260), 0)).astype(np.uint16)


def under(preview, whole, level=1):
    """The part of a whole result that a preview lies over."""
    starts = np.round((preview.translate - (level - 1) / 2) / level).astype(int)
    return whole[tuple(map(slice, starts, starts + preview.data.shape))]


def look_at(app, center, zoom):
    camera = camera_of(app.viewer)
    camera.center, camera.zoom = center, zoom
    app.settle()


def test_it_follows_the_view_with_the_whole_images_parameters(app):
    app.viewer.add_image(IMAGE, name="a")
    app.open("Denoise")
    preview, whole = app.preview(), npd.denoise(IMAGE).image
    for center in ((0, 60, 70), (0, 150, 200)):
        look_at(app, center, 14)
        assert preview.data.size < IMAGE.size / 4
        assert preview.get_value(center[1:], world=True) is not None
        np.testing.assert_allclose(preview.data, under(preview, whole), atol=0.4)
    assert [layer.name for layer in app.viewer.layers] == ["a", "a denoised (preview)"]
    assert app.panel.pickers.image.value.name == "a"


def test_a_ripple_is_named_and_removed_as_in_the_whole_image(app):
    image = IMAGE + 10 * np.sin(np.add.outer(0.5 * np.arange(200), 2.0 * np.arange(260)))
    app.viewer.add_image(image)
    panel = app.open("Denoise")
    preview = app.preview()
    look_at(app, (0, 90, 120), 14)
    assert "ripple" in panel.status.message.value
    np.testing.assert_allclose(preview.data, under(preview, npd.denoise(image).image), atol=0.6)


def test_a_movie_is_offered_its_neighbours_and_previews_them_on_one_frame(app):
    movie = rng().poisson([60 * blocks((90, 100), 0)] * 3).astype(np.uint16)
    app.viewer.add_image(movie, axis_labels=("t", "y", "x"))
    panel = app.open("Denoise")
    preview = app.preview()
    assert "tick 'Use the neighbouring frames'" in panel.status.message.value
    panel.neighbors.value = True
    app.settle()
    whole = npd.denoise(movie, axes="TYX", smooth_time="auto").image
    np.testing.assert_allclose(preview.data, under(preview, whole), atol=0.4)
    app.set(smooth_time="0.5")
    assert not panel.neighbors.value


@pytest.mark.binding
def test_the_newest_request_wins_and_before_flips(app):
    app.viewer.add_image(IMAGE)
    panel = app.open("Denoise")
    preview = app.preview()
    for notch in (5, -20, 30, 12):
        panel.form.fields["strength"].slider.value = notch
        app.until(lambda: True)
    app.settle()
    np.testing.assert_allclose(preview.data, npd.denoise(IMAGE, strength=2).image, atol=0.4)
    panel.live.flip.native.click()
    assert not preview.visible
    panel.live.turn(False)
    assert len(app.viewer.layers) == 1


def test_it_follows_the_frame_and_ends_when_its_layer_is_deleted(app):
    app.viewer.add_image(np.stack([IMAGE, 3 * IMAGE]), axis_labels=("t", "y", "x"))
    app.open("Denoise")
    app.set(weight="5")
    preview = app.preview()
    app.viewer.dims.set_current_step(0, 1)
    app.settle()
    np.testing.assert_allclose(preview.data[0], npd.denoise(3 * IMAGE, weight=5).image, atol=0.4)
    assert preview.translate[0] == 1
    app.viewer.layers.remove(preview)
    app.settle()
    assert not app.panel.live.on


def test_a_huge_lazy_layer_is_read_only_where_it_is_shown(app):
    read = []

    def block(block_id):
        read.append(block_id)
        return rng(block_id).poisson(30, (1, 256, 256)).astype(np.uint16)

    chunks = ((1,) * 500, (256,) * 4, (256,) * 4)
    lazy = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    app.viewer.add_image(lazy, contrast_limits=(0, 60), axis_labels=("t", "y", "x"), cache=False)
    read.clear()
    app.open("Denoise")
    app.set(weight="20")
    look_at(app, (0, 128, 128), 10)
    assert read == []
    assert app.preview().data.std() < 1
    # Adding a layer makes napari read its own frame again.
    assert {frame for frame, *_ in read} == {app.viewer.dims.current_step[0]}
    read.clear()
    app.set(strength="2")
    app.settle()
    assert {tuple(place) for _, *place in read} == {(0, 0)}


def test_the_shown_level_of_a_multiscale_layer_is_previewed(app):
    levels = [rng(n).random((n, n), np.float32) for n in (4096, 256)]
    source = app.viewer.add_image(levels, multiscale=True)
    app.open("Denoise")
    app.set(weight="0.1")
    look_at(app, (0, 2048, 2048), 0.03)
    app.viewer.screenshot(flash=False)
    preview = app.preview()
    assert (source.data_level, list(preview.scale)) == (1, [16, 16])
    whole = npd.denoise(levels[1], weight=0.1).image
    np.testing.assert_allclose(preview.data, under(preview, whole, 16), atol=0.01)


def test_a_hundred_previews_leak_neither_memory_nor_threads(app):
    app.viewer.add_image(IMAGE)
    app.open("Denoise")
    app.set(weight="5")
    app.preview()

    def after(count):
        for i in range(count):
            app.set(strength=str(1 + (i + count) / 1000))
            app.settle()
        app.idle()
        gc.collect()
        # Under napari 0.6, vispy keeps 8 kB of its own for each redraw of a layer's handles.
        handles = tracemalloc.Filter(False, "*vispy*markers.py")
        traces = tracemalloc.take_snapshot().filter_traces([handles]).traces
        return sum(trace.size for trace in traces), threading.active_count()

    tracemalloc.start()
    try:
        (memory, threads), (later, more) = after(5), after(100)
    finally:
        tracemalloc.stop()
    assert later - memory < 5 * 4 * IMAGE.size
    assert more <= threads


def test_a_new_name_and_a_larger_canvas_are_noticed(app):
    """Each release of napari announces these in its own way."""
    layer = app.viewer.add_image(IMAGE, name="a")
    app.viewer.window.resize(900, 600)
    picker = app.open("Denoise").pickers.image
    app.set(weight="5", max_iter="4", backend="numpy")
    layer.name = "b"
    assert picker.native.currentText() == "b"
    preview = app.preview()
    look_at(app, (0, 100, 130), 14)
    width = preview.data.shape[1]
    app.viewer.window.resize(1300, 600)
    app.until(lambda: preview.data.shape[1] > width)
