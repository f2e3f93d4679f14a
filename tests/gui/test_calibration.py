"""From a file, through a widget, to a saved result or a folder of them."""

import json
import threading

import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest
from phantoms import blocks, rng

import napari_primaldual as npd
from napari_primaldual._inputs.description import Description
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.write import write_picture
from napari_primaldual._widgets.layers import file_behind

STACK = rng().poisson(60 * blocks((5, 20, 24), 0) + 5).astype(np.uint16)
VOXEL = {"Z": 4.0, "Y": 0.8, "X": 0.8}
FINE = {"Z": 0.4, "Y": 0.1, "X": 0.1}
QUICK = {"weight": "5", "max_iter": "8"}


@pytest.fixture(autouse=True)
def _naparis_reader(npe2pm):
    npe2pm.register(PluginManifest.from_distribution("napari"))


def stored(path, sizes, axes="ZYX", pixels=STACK):
    path.parent.mkdir(exist_ok=True)
    write_picture(path, Picture(pixels, Description(axes=axes, sizes=sizes)))
    return path


def choose(app, layer):
    app.viewer.layers.selection.active = layer
    app.until(lambda: not app.panel.pickers.calibration.busy)
    return app.panel.pickers.calibration


def saved(layer, path):
    assert layer.save(str(path), plugin="napari-primaldual")
    return read_pictures(path)[0]


def used(layer):
    return layer.metadata["napari-primaldual"]["parameters"]


def folder(app, source, target):
    app.panel.recipes.apply(source, target)
    app.settle()
    return {path.name.split("_")[0]: read_pictures(path)[0] for path in target.glob("?_*.tif")}


def test_the_file_is_believed_until_it_is_corrected(app, tmp_path):
    (stack,) = app.viewer.open(stored(tmp_path / "stack.tif", VOXEL))
    tifffile.imwrite(tmp_path / "plain.tif", STACK)
    (plain,) = app.viewer.open(tmp_path / "plain.tif")
    pickers = app.open("Denoise").pickers
    app.set(**QUICK)

    shown = choose(app, plain)
    assert shown.line.value.startswith("5 planes (a guess), pixel size unknown")
    pickers.axes.value = "TYX"
    shown.voxel.value, shown.interval.value = "0.4", "30"
    corrected = "5 frames, one every 30 s, 0.4 µm pixels, as you set it"
    assert shown.line.value == corrected

    choose(app, stack)
    assert shown.line.value == "5 planes, 0.8 µm pixels, 4 µm Z step, from the file"
    assert (pickers.axes.value, shown.voxel.value) == ("ZYX", "")
    (result,) = app.run()
    assert np.array_equal(result.data, npd.denoise(STACK, weight=5, max_iter=8, spacing=(5, 1, 1)))
    assert saved(result, tmp_path / "a.tif").description.sizes == pytest.approx(VOXEL)
    json.dumps(result.metadata)

    mask = app.viewer.add_labels(np.zeros(STACK.shape, np.uint8))
    choose(app, stack).rescale.native.click()
    assert [tuple(one.scale) for one in (stack, result, mask, plain)] == [
        *[(4, 0.8, 0.8)] * 3,
        (1, 1, 1),
    ]
    assert shown.rescale.native.isHidden()
    shown.voxel.value = "0.5, zero"
    assert app.run() == []
    assert "'Voxel size (µm)' takes numbers above zero" in app.message

    choose(app, plain)
    assert (shown.line.value, shown.voxel.value) == (corrected, "0.4")
    description = saved(app.run()[0], tmp_path / "b.tif").description
    assert (description.axes, description.sizes) == (
        "TYX",
        pytest.approx({"T": 30, "Y": 0.4, "X": 0.4}),
    )
    with pytest.raises(OSError, match="only a preview"):
        saved(app.preview(), tmp_path / "c.tif")


@pytest.mark.binding
def test_run_waits_for_a_slow_file_and_the_window_does_not(app, tmp_path, monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr(
        file_behind, "read_pictures", lambda path: answered.wait(60) and read_pictures(path)
    )
    app.viewer.open(stored(tmp_path / "movie.tif", {"T": 2.0}, "TYX"))
    panel = app.open("Denoise")
    app.set(**QUICK)
    app.start()
    assert panel.pickers.calibration.line.value.startswith("Reading")
    answered.set()
    app.until(lambda: len(app.viewer.layers) == 2)
    assert used(app.viewer.layers[1])["axes"] == "TYX"


def test_a_folder_takes_each_files_own_calibration(app, tmp_path):
    source = tmp_path / "in"
    (layer,) = app.viewer.open(stored(source / "a.tif", VOXEL))
    stored(source / "b.tif", FINE)
    stored(source / "c.tif", {"T": 9.0}, "TYX")
    (source / "d.tif").write_text("broken")
    stored(source / "e.tif", VOXEL)
    app.open("Denoise")
    app.set(**QUICK)
    shown = choose(app, layer)
    app.run()
    app.panel.recipes.freeze()

    results = folder(app, source, tmp_path / "own")
    wanted = {"a": VOXEL, "b": FINE, "c": {"T": 9}, "e": VOXEL}
    for name, sizes in wanted.items():
        assert results[name].description.sizes == pytest.approx(sizes)
    assert np.array_equal(
        results["b"].data, npd.denoise(STACK, **used(app.viewer.layers[1]) | {"spacing": (4, 1, 1)})
    )
    assert "a.tif: done." in app.message
    assert "d.tif: failed." in app.message
    folder(app, source, tmp_path / "own")
    assert "a.tif: skipped." in app.message
    app.set(strength="4")
    folder(app, source, tmp_path / "own")
    assert "4 done, 0 skipped" in app.message
    assert len(list((tmp_path / "own").glob("*.json"))) == 2

    shown.voxel.value = "2, 1, 1"
    results = folder(app, source, tmp_path / "corrected")
    for name in "ae":
        assert results[name].description.sizes == pytest.approx({"Z": 2, "Y": 1, "X": 1})
    assert results["b"].description.sizes == pytest.approx(FINE)


def test_a_psf_follows_the_voxel_size_of_each_image(app, tmp_path):
    source, flat = tmp_path / "in", STACK[0]
    (layer,) = app.viewer.open(stored(source / "a.tif", {"Y": 0.1, "X": 0.1}, "YX", flat))
    stored(source / "b.tif", {"Y": 0.2, "X": 0.2}, "YX", flat)
    stored(source / "c.tif", {}, "YX", flat)
    panel = app.open("Deconvolve")
    panel.blur.value = "widefield"
    app.set(**QUICK)
    shown = choose(app, layer)
    results = folder(app, source, tmp_path / "out")
    optics = {"model": "widefield", "na": 1.4, "wavelength": 0.52, "index": 1.515}
    for name, voxel in (("a", 0.1), ("b", 0.2)):
        wanted = npd.deconvolve(flat, optics | {"voxel": voxel}, weight=5, max_iter=8)
        np.testing.assert_allclose(results[name].data, wanted, rtol=1e-4)
    assert "c.tif: failed. The file does not give its voxel size" in app.message

    panel.recipes.save(tmp_path / "r.json")
    shown.voxel.value = "0.2, 0.05"
    panel.recipes.load(tmp_path / "r.json")
    parameters = used(app.run()[0])
    assert (tuple(parameters["psf"]["voxel"]), tuple(parameters["spacing"])) == (
        (0.2, 0.05),
        (4, 1),
    )

    shown.voxel.value = ""
    spot = np.exp(-((np.indices((9, 9)) - 4) ** 2).sum(0) / 8).astype(np.float32)
    (psf,) = app.viewer.open(stored(tmp_path / "psf.tif", {"Y": 0.05, "X": 0.05}, "YX", spot))
    panel.blur.value, panel.pickers.others["psf"].value = "measured", psf
    choose(app, layer)
    settings = {"weight": 5, "max_iter": 8, "psf_spacing": (0.05, 0.05)}
    wanted = npd.deconvolve(flat, spot, spacing=(0.1, 0.1), **settings)
    np.testing.assert_allclose(app.run()[0].data, wanted, rtol=1e-4)
    wanted = npd.deconvolve(flat, spot, spacing=(0.2, 0.2), **settings)
    np.testing.assert_allclose(
        folder(app, source, tmp_path / "measured")["b"].data, wanted, rtol=1e-4
    )


def test_the_arrows_save_as_the_whole_flow(app, tmp_path):
    sizes = {"T": 2.0, "Y": 0.5, "X": 0.5}
    movie = np.stack([np.roll(STACK[0], t, 1) for t in range(3)])
    (layer,) = app.viewer.open(stored(tmp_path / "movie.tif", sizes, "TYX", movie))
    app.open("Optical flow").pickers.task_box.value = "Motion in a series"
    choose(app, layer)
    speed, direction, arrows = app.run()
    assert speed.name == "movie speed (µm/min)"
    flow = saved(arrows, tmp_path / "flow.tif")
    assert np.array_equal(flow.data, npd.optical_flow_series(movie).flow)
    for picture, kind in ((flow, "flow"), (saved(direction, tmp_path / "direction.tif"), "rgb")):
        assert (picture.description.kind, picture.description.sizes) == (kind, sizes)


def test_labels_of_an_image_with_channels_are_saved_once(app, tmp_path):
    pixels = np.stack([STACK, STACK], 1)
    (layer,) = app.viewer.open(stored(tmp_path / "in.tif", VOXEL, "ZCYX", pixels))
    panel = app.open("Segment")
    choose(app, layer)
    panel.new_strokes.native.click()
    strokes = app.viewer.layers[-1]
    strokes.data = (
        np.where(rng().random(pixels.shape) < 0.05, 1 + (pixels > 35), 0)
        .astype(np.uint8)[:, :1]
        .repeat(2, 1)
    )
    app.set(max_iter="8")
    labels = app.run()[0]
    picture = saved(labels, tmp_path / "labels.tif")
    assert (picture.description.axes, picture.description.kind) == ("ZYX", "labels")
    assert picture.description.sizes == pytest.approx(VOXEL)
    assert np.array_equal(picture.data, labels.data[:, 0])


def test_a_corrected_guess_does_not_overrule_a_file_that_states_its_axes(app, tmp_path):
    source = tmp_path / "in"
    stored(source / "s.tif", VOXEL)
    tifffile.imwrite(source / "m.tif", STACK, photometric="minisblack", metadata=None)
    (layer,) = app.viewer.open(source / "m.tif", plugin="napari-primaldual")
    app.open("Denoise")
    app.set(**QUICK)
    choose(app, layer)
    app.panel.pickers.axes.value = "TYX"
    results = folder(app, source, tmp_path / "out")
    assert results["m"].description.axes == "TYX"
    assert results["s"].description.sizes == pytest.approx(VOXEL)


def test_what_is_typed_reaches_the_other_channels_and_a_folder(app, tmp_path):
    source, movie = tmp_path / "in", np.stack([STACK, STACK], 1)
    first, second = app.viewer.open(
        stored(source / "a.tif", {}, "TCYX", movie), plugin="napari-primaldual"
    )
    (stranger,) = app.viewer.open(stored(source / "b.tif", {}, "TYX"))
    stored(source / "c.tif", {"T": 9.0}, "TYX")
    app.open("Denoise")
    app.set(**QUICK)
    shown = choose(app, first)
    shown.voxel.value, shown.interval.value = "0.4", "30"
    assert choose(app, stranger).voxel.value == ""
    assert (choose(app, second).voxel.value, shown.interval.value) == ("0.4", "30")
    results = folder(app, source, tmp_path / "out")
    assert [results[name].description.sizes["T"] for name in "abc"] == [30, 30, 9]
    shown.interval.value = "20"
    results = folder(app, source, tmp_path / "out")
    assert "2 done, 1 skipped as finished, 0 failed" in app.message
    assert [results[name].description.sizes["T"] for name in "abc"] == [20, 20, 9]
