"""File > Open and File > Save, and the description that a layer has. No window is needed."""

import json
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers.utils.stack_utils import stack_to_images
from npe2 import PluginManifest
from phantoms import rng
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog, QPushButton

from napari_primaldual._inputs.description import Channel, Description
from napari_primaldual._inputs.stack import Stack
from napari_primaldual._io import lazy_planes
from napari_primaldual._io.formats import tiff_read
from napari_primaldual._io.formats.recognize import SUFFIXES
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.write import write_picture
from napari_primaldual._widgets.files import levels, writer
from napari_primaldual._widgets.layers.belief import Belief, correct_axes, correct_sizes
from napari_primaldual._widgets.layers.file_behind import file_to_ask, record_from_file
from napari_primaldual._widgets.layers.inputs import other_channels
from napari_primaldual._widgets.layers.records import keep
from napari_primaldual._widgets.layers.traits import Traits
from napari_primaldual._widgets.layers.wording import one_line

PLUGIN = "napari-primaldual"
PIXELS = rng().integers(0, 4000, (3, 2, 2, 10, 12), np.uint16)
FULL = Description(
    axes="TZCYX",
    sizes={"T": 60.0, "Z": 4.0, "Y": 0.8, "X": 0.8},
    origin={"Z": 8.0, "Y": -16.0, "X": 100.0},
    channels=(
        Channel(name="DAPI", color=(0, 0, 255), contrast=(10.0, 3000.0), emission=0.46),
        Channel(name="<b>actin", color=(255, 128, 0), contrast=(0.0, 900.0), emission=0.6),
    ),
)
STACK = rng().integers(0, 4000, (5, 10, 12), np.uint16)
VOXEL = {"Z": 4.0, "Y": 0.8, "X": 0.8}


@pytest.fixture
def viewer(npe2pm, monkeypatch):
    for name in ("napari", PLUGIN):
        npe2pm.register(PluginManifest.from_distribution(name))
    model = ViewerModel()
    monkeypatch.setattr(writer, "current_viewer", lambda: model)
    return model


@pytest.fixture
def notes(monkeypatch):
    said = []
    monkeypatch.setattr(writer, "show_warning", said.append)
    return said


def imagej(path, pixels=STACK, axes="ZYX"):
    about = {"axes": axes, "spacing": 4.0, "finterval": 60.0, "unit": "um"}
    tifffile.imwrite(path, pixels, imagej=True, resolution=(1.25, 1.25), metadata=about)
    return path


def saved(viewer, path, *layers):
    viewer.layers.selection = set(layers)
    assert viewer.layers.save(str(path), selected=True, plugin=PLUGIN) == [str(path)]
    (picture,) = read_pictures(path)
    return picture


def arranged(picture, axes):
    return Stack(picture.data, picture.description.axes, ()).view({}, axes)


def described(layer, path):
    keep(layer, record_from_file(path, layer.data, Traits.of(layer)))
    return Belief.of(layer)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".ome.zarr"])
def test_each_channel_opens_calibrated_and_saves_back_the_same(viewer, tmp_path, ending):
    write_picture(path := tmp_path / f"in{ending}", Picture(PIXELS, FULL))
    layers = viewer.open(path, plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["in DAPI", "in <b>actin"]
    for c, (layer, channel) in enumerate(zip(layers, FULL.channels, strict=True)):
        assert np.array_equal(np.asarray(layer.data), PIXELS[:, :, c])
        np.testing.assert_allclose(layer.data_to_world((1, 1, 1, 1)), (60, 12, -15.2, 100.8))
        assert list(map(str, layer.units)) == ["second", *["micrometer"] * 3]
        assert layer.axis_labels == tuple("tzyx")
        assert tuple(layer.contrast_limits) == channel.contrast
        np.testing.assert_allclose(255 * layer.colormap.colors[-1, :3], channel.color, atol=0.5)
        json.dumps(layer.metadata)
    again = saved(viewer, tmp_path / f"out{ending}", *layers)
    assert np.array_equal(arranged(again, "TZCYX"), PIXELS)
    assert replace(again.description, axes="TZCYX") == FULL


def test_labels_colour_and_flow_keep_their_kind(viewer, tmp_path):
    cases = {
        "labels": ("ZYX", STACK.astype(np.uint32) + 70000, ["Labels"]),
        "rgb": ("YXC", rng().integers(0, 256, (10, 12, 3), np.uint8), ["Image"]),
        "flow": ("TCYX", rng().normal(size=(3, 2, 10, 12)).astype(np.float32), ["Image"] * 2),
    }
    for kind, (axes, pixels, types) in cases.items():
        description = Description(axes=axes, kind=kind, sizes={"Y": 0.5, "X": 0.5})
        write_picture(path := tmp_path / f"{kind}.tif", Picture(pixels, description))
        layers = viewer.open(path, plugin=PLUGIN)
        assert [type(layer).__name__ for layer in layers] == types
        viewer.layers.reverse()
        again = saved(viewer, tmp_path / f"{kind}.ome.zarr", *layers)
        assert (again.description.kind, again.description.sizes) == (kind, description.sizes)
        assert np.array_equal(arranged(again, axes), pixels)


def test_positions_are_never_taken_for_channels(viewer, tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "wells.ome.tif") as file:
        for pixels, size in zip(STACK, (0.5, 0.5, 2.0), strict=False):
            file.write(
                pixels, metadata={"axes": "YX", "PhysicalSizeX": size, "PhysicalSizeY": size}
            )
    layers = viewer.open(path, plugin=PLUGIN)
    assert [layer.visible for layer in layers] == [True, False, False]
    assert other_channels(layers[0], layers) == layers[:1]
    with pytest.raises(OSError, match="another position"):
        saved(viewer, tmp_path / "out.tif", *layers[:2])
    # Another plugin opens one of them, and only its pixels tell which.
    assert described(viewer.add_image(STACK[2]), path).description.sizes == {"Y": 2, "X": 2}
    assert described(viewer.add_image(STACK[2] + 1), path).description.sizes == {}


def test_files_open_as_a_stack_only_if_they_are_alike(viewer, tmp_path):
    paths = [imagej(tmp_path / f"{i}.tif", STACK + i) for i in range(2)]
    (layer,) = viewer.open(paths, stack=True, plugin=PLUGIN)
    assert np.array_equal(np.asarray(layer.data), [STACK, STACK + 1])
    assert (Belief.of(layer).description.axes, Belief.of(layer).axes_basis) == ("TZYX", "guess")
    tifffile.imwrite(paths[1], STACK)
    with pytest.raises(ValueError, match=r"1\.tif is not one image of"):
        viewer.open(paths, stack=True, plugin=PLUGIN)


def test_the_reader_offers_every_format_but_png_and_jpeg(viewer, npe2pm):
    for suffix, kind in SUFFIXES.items():
        plugins = {reader.plugin_name for reader in npe2pm.iter_compatible_readers(f"a{suffix}")}
        assert (PLUGIN in plugins) == (kind not in ("png", "jpeg")), suffix


def test_asking_the_reader_loads_no_qt(tmp_path):
    script = (
        "import sys; from napari_primaldual._widgets.files.reader import get_reader\n"
        "assert get_reader(sys.argv[1]) and not get_reader(sys.argv[2])\n"
        "assert not {'qtpy', 'napari'} & set(sys.modules)"
    )
    (tmp_path / "empty").mkdir()
    paths = [imagej(tmp_path / "a.tif"), tmp_path / "empty"]
    subprocess.run([sys.executable, "-c", script, *paths], check=True)


@pytest.mark.parametrize(
    ("set_on_layer", "sizes", "spacing"),
    [
        ({}, VOXEL, (4, 0.8, 0.8)),
        ({"scale": (4, 0.8, 0.8)}, VOXEL, (4, 0.8, 0.8)),
        ({"scale": (5, 1, 1)}, VOXEL, (4, 0.8, 0.8)),
        ({"scale": (3, 1, 1)}, VOXEL | {"Z": 2.4}, (2.4, 0.8, 0.8)),
        ({"scale": (2, 0.8, 0.8)}, VOXEL | {"Z": 2}, (2, 0.8, 0.8)),
        ({"scale": (2, 0.5, 0.5)}, {}, (2, 0.5, 0.5)),
        (
            {"scale": (300, 50, 50), "units": ("nm",) * 3},
            {"Z": 0.3, "Y": 0.05, "X": 0.05},
            (0.3, 0.05, 0.05),
        ),
        ({"axis_labels": ("time", "y", "x")}, {"Y": 0.8, "X": 0.8}, (0.8, 0.8)),
    ],
)
def test_a_layer_of_naparis_reader_is_saved_as_its_file_and_its_user_say(
    viewer, tmp_path, set_on_layer, sizes, spacing
):
    (layer,) = viewer.open(imagej(tmp_path / "in.tif"))
    for name, value in set_on_layer.items():
        setattr(layer, name, value)
    picture = saved(viewer, tmp_path / "out.tif", layer)
    assert np.array_equal(picture.data, STACK)
    assert picture.description.sizes == pytest.approx(sizes)
    assert picture.description.spacing == pytest.approx(spacing)


def test_the_latest_correction_holds_and_can_be_taken_back(viewer, tmp_path):
    (layer,) = viewer.open(imagej(tmp_path / "in.tif"), plugin=PLUGIN)

    def line():
        return one_line(Belief.of(layer), layer.data.shape)

    assert line() == "5 planes, 0.8 µm pixels, 4 µm Z step, from the file"
    correct_sizes(layer, {"Y": 0.5, "X": 0.5})
    assert (
        line()
        == "5 planes (from the file), 0.5 µm pixels (as you set it), 4 µm Z step (from the file)"
    )
    correct_axes(layer, "TYX")
    assert line() == "5 frames, 0.5 µm pixels, as you set it"
    description = saved(viewer, tmp_path / "out.tif", layer).description
    assert (description.axes, description.sizes) == ("TYX", {"Y": 0.5, "X": 0.5})
    correct_axes(layer, "ZYX")
    layer.scale = (4, 0.1, 0.1)
    assert Belief.of(layer).description.sizes == {"Z": 4, "Y": 0.1, "X": 0.1}


def test_another_plugins_channel_and_order_are_found_by_the_pixels(viewer, tmp_path):
    write_picture(path := tmp_path / "in.ome.tif", Picture(PIXELS, FULL))
    one = described(viewer.add_image(PIXELS[:, :, 1]), path)
    assert (one.description.axes, one.axes_basis) == ("TZYX", "file")
    assert one.description.channels == (replace(FULL.channels[1], number=2),)
    turned = described(viewer.add_image(PIXELS.swapaxes(1, 2)), path)
    assert (turned.description.axes, turned.description.sizes) == ("TCZYX", FULL.sizes)
    assert described(viewer.add_image(PIXELS[..., ::2, ::2]), path).description.sizes == {}


def test_a_split_channel_keeps_its_file_and_a_projection_is_a_guess(viewer, tmp_path):
    write_picture(path := tmp_path / "in.tif", Picture(PIXELS, FULL))
    (layer,) = viewer.open(path)
    described(layer, path)
    part = stack_to_images(layer, 2)[1]
    belief = described(part, file_to_ask(part))
    assert belief.description.channels == (replace(FULL.channels[1], number=2),)
    assert belief.axes_basis == "file"
    assert file_to_ask(part) is None
    assert described(viewer.add_image(PIXELS.max(1)), path).axes_basis == "guess"


@pytest.mark.parametrize("ending", [".tif", ".ome.zarr"])
def test_a_wide_image_opens_lazy_and_multiscale(viewer, tmp_path, monkeypatch, ending):
    for module in (lazy_planes, tiff_read):
        monkeypatch.setattr(module, "EAGER_BYTES", 0)
    monkeypatch.setattr(levels, "_PLANE_PIXELS", 0)
    pixels = rng().integers(0, 255, (2, 16, 2100), np.uint8)
    write_picture(path := tmp_path / f"in{ending}", Picture(pixels, Description(axes="CYX")))
    layer = viewer.open(path, plugin=PLUGIN)[1]
    assert layer.data.shapes[:2] == ((16, 2100), (8, 1050))
    assert np.array_equal(layer.data[0].compute(), pixels[1])


def test_copied_metadata_does_not_describe_other_pixels(viewer, tmp_path):
    (layer,) = viewer.open(path := imagej(tmp_path / "in.tif"))
    assert described(layer, path).description.sizes == VOXEL
    binned = viewer.add_image(STACK[:, ::2, ::2], metadata=layer.metadata)
    assert Belief.of(binned).description.sizes == {}


def test_nothing_is_invented_and_a_guess_is_said(viewer, tmp_path, notes):
    description = saved(viewer, tmp_path / "a.tif", viewer.add_image(STACK)).description
    assert (description.sizes, description.origin) == ({}, {})
    assert "ZYX: 5 planes. That is a guess" in notes.pop()
    saved(viewer, tmp_path / "b.tif", viewer.add_image(STACK[0], rotate=30))
    assert "rotated" in notes.pop()
    assert not notes


def test_channels_of_different_types_keep_their_values(viewer, tmp_path):
    layers = [viewer.add_image(STACK[0].astype(np.uint8)), viewer.add_image(STACK[1])]
    picture = saved(viewer, tmp_path / "out.tif", *layers)
    assert np.array_equal(picture.data, [layer.data for layer in layers])
    labels = viewer.add_labels(STACK.astype(np.int64) << 16)
    assert np.array_equal(saved(viewer, tmp_path / "labels.tif", labels).data, labels.data)


def test_the_file_of_a_lazy_layer_is_not_replaced(viewer, tmp_path):
    write_picture(path := tmp_path / "in.ome.zarr", Picture(PIXELS, FULL))
    lazy = viewer.add_image(da.from_zarr(str(path / "0"))[:, 0], contrast_limits=(0, 1))
    with pytest.raises(OSError, match="still being read"):
        saved(viewer, path, lazy)


@pytest.mark.parametrize("ending", [".tif", ".ome.zarr"])
def test_a_multiscale_layer_saves_its_finest_level_in_bounded_memory(viewer, tmp_path, ending):
    finest = da.ones((24, 512, 512), np.float64, chunks=(1, 512, 512))
    layer = viewer.add_image(
        [finest, finest[:, ::2, ::2]], contrast_limits=(0, 1), metadata={"axes": "TYX"}
    )
    path = tmp_path / f"out{ending}"
    assert saved(viewer, path, layer).data.shape == finest.shape
    tracemalloc.start()
    try:
        layer.save(str(path), plugin=PLUGIN)
        assert tracemalloc.get_traced_memory()[1] < finest.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.binding
def test_saving_shows_progress_and_cancel_leaves_the_old_file(viewer, tmp_path, qtbot):
    def slowly(block):
        time.sleep(0.02)
        return block

    frames = da.ones((500, 8, 8), np.uint8, chunks=(1, 8, 8)).map_blocks(slowly)
    layer = viewer.add_image(frames, contrast_limits=(0, 1), metadata={"axes": "TYX"})
    (path := tmp_path / "out.tif").write_text("earlier")

    def cancel_once_under_way():
        dialog = QApplication.activeModalWidget()
        if isinstance(dialog, QProgressDialog) and dialog.value() > 0:
            dialog.findChild(QPushButton).click()

    timer = QTimer()
    timer.timeout.connect(cancel_once_under_way)
    timer.start(10)
    assert writer.write_images(str(path), [layer.as_layer_data_tuple()]) == []
    timer.stop()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_a_colour_result_in_floats_is_not_stretched(viewer, tmp_path):
    pixels = rng().uniform(60, 160, (10, 12, 3)).astype(np.float32)
    write_picture(tmp_path / "a.tif", Picture(pixels, Description(axes="YXC", kind="rgb")))
    (layer,) = viewer.open(tmp_path / "a.tif", plugin=PLUGIN)
    assert list(layer.contrast_limits) == [0, 255]
