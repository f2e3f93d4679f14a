"""What is written, as readers that are not ours see it."""

import json
import re
import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from ome_zarr_models.v05.image import Image
from ome_zarr_models.v05.image_label import ImageLabel
from phantoms import rng

from napari_primaldual import Cancelled
from napari_primaldual._inputs import display
from napari_primaldual._inputs.description import Channel, Description, Objective
from napari_primaldual._io.formats import tiff_write, zarr_write
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.write import write_picture

NAMES = ["a.tif", "a.ome.tif", "a.ome.zarr"]
PIXELS = rng().integers(1, 500, (3, 4, 2, 6, 7), np.uint16)
FULL = Description(
    axes="TZCYX",
    sizes={"T": 2.5, "Z": 0.7, "Y": 0.25, "X": 0.2},
    origin={"Z": -1.4, "Y": 500.0, "X": 700.0},
    frame_times=(1.0, 3.4, 6.0),
    channels=(
        Channel(name="DAPI", color=(0, 0, 255), contrast=(5, 600), emission=0.461),
        Channel(name="α-tubulin <&>", color=(255, 128, 0), excitation=0.488),
    ),
    objective=Objective(name="Plan Apo", magnification=60, na=1.4, immersion_index=1.515),
    name="B/2",
)


def written(path, data, description):
    write_picture(path, Picture(data, description))
    return path


def imagej(path):
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        return {**file.imagej_metadata, "density": page.resolution, "table": page.colormap}


def ome(path):
    xml = tifffile.tiffcomment(path)
    ome_types.validate_xml(xml)
    return ome_types.from_xml(xml)


def test_ome_xml_is_valid_and_says_it_all(tmp_path):
    found = ome(written(tmp_path / "a.ome.tif", PIXELS, FULL))
    (image,), (objective,) = found.images, found.instruments[0].objectives
    pixels = image.pixels
    assert (image.name, image.objective_settings.refractive_index) == ("B/2", 1.515)
    assert (objective.model, objective.lens_na) == ("Plan Apo", 1.4)
    assert [getattr(pixels, f"physical_size_{a}") for a in "zyx"] == [0.7, 0.25, 0.2]
    assert [(one.name, one.color.as_rgb_tuple()) for one in pixels.channels] == [
        (one.name, one.color) for one in FULL.channels
    ]
    assert pixels.channels[0].emission_wavelength == 461
    last = pixels.planes[-1]
    assert (last.the_t, last.the_z, last.the_c, last.delta_t) == (2, 3, 1, 6.0)
    assert (last.position_z, last.position_x) == pytest.approx((0.7, 700))
    assert np.array_equal(tifffile.imread(tmp_path / "a.ome.tif"), PIXELS)


def test_what_bio_formats_and_imagej_would_misread_is_avoided(tmp_path):
    path = written(tmp_path / "a.ome.tif", PIXELS, replace(FULL, name="two\nlines"))
    assert "&#" not in tifffile.tiffcomment(path)
    with tifffile.TiffFile(path) as file:
        assert file.pages.first.resolutionunit == tifffile.RESUNIT.NONE
    path = written(tmp_path / "a.tif", PIXELS, replace(FULL, sizes={"Y": 0.1, "X": 0.1}))
    assert re.findall(r"unit=(\w+)", tifffile.tiffcomment(path)) == ["pixel", "um"]


def test_ome_xml_of_a_photo_is_valid(tmp_path):
    photo = PIXELS[:, 0, 0].T.astype(np.uint8)
    found = ome(written(tmp_path / "a.ome.tif", photo, Description(axes="YXC", kind="rgb")))
    (channel,) = found.images[0].pixels.channels
    assert (channel.samples_per_pixel, found.images[0].pixels.physical_size_x) == (3, None)
    assert np.array_equal(tifffile.imread(tmp_path / "a.ome.tif"), photo)


def test_ome_zarr_is_valid_and_says_it_all(tmp_path):
    group = zarr.open_group(written(tmp_path / "a.ome.zarr", PIXELS, FULL), mode="r")
    (multiscale,) = Image.from_zarr(group).attributes.ome.multiscales
    scale, shift = multiscale.datasets[0].coordinateTransformations
    assert multiscale.name == "B/2"
    assert list(scale.scale) == [2.5, 1, 0.7, 0.25, 0.2]
    assert list(shift.translation) == [0, 0, -1.4, 500, 700]
    first, second = group.attrs["ome"]["omero"]["channels"]
    assert (first["label"], first["color"], first["window"]["end"]) == ("DAPI", "0000FF", 600)
    assert second["color"] == "FF8000"
    assert 450 < second["window"]["end"] <= PIXELS[:, :, 1].max()
    assert np.array_equal(group["0"], PIXELS.swapaxes(1, 2))


def test_imagej_gets_an_overlay_with_names_colours_and_contrast(tmp_path):
    found = imagej(written(tmp_path / "a.tif", PIXELS, FULL))
    assert (found["mode"], found["Ranges"][:2]) == ("composite", (5, 600))
    assert [tuple(table[:, -1]) for table in found["LUTs"]] == [(0, 0, 255), (255, 128, 0)]
    assert found["Labels"] == ["DAPI", "α-tubulin <&>"] * 12
    assert (found["xorigin"], found["zorigin"]) == pytest.approx((-3500, 2))


@pytest.mark.parametrize(
    ("known", "fields"),
    [
        ({}, {"unit": None, "spacing": None}),
        ({"sizes": {"Y": 0.1, "X": 0.1}}, {"unit": "um", "zunit": "pixel", "spacing": None}),
        ({"sizes": {"Z": 2}}, {"unit": "pixel", "zunit": "um", "spacing": 2}),
        ({"proportions": {"Z": 5, "Y": 1, "X": 1}}, {"unit": "pixel", "spacing": 5}),
        ({"frame_times": (0, 2, 4)}, {"finterval": 2}),
        ({"frame_times": (0, 2, 40)}, {"finterval": None}),
    ],
)
def test_imagej_gets_no_calibration_that_is_not_known(tmp_path, known, fields):
    found = imagej(written(tmp_path / "a.tif", PIXELS, Description(axes="TZCYX", **known)))
    assert {name: found.get(name) for name in fields} == fields


def test_a_photo_of_floats_keeps_its_hues(tmp_path):
    photo = np.float32([200, 90, 30]) * np.ones((5, 6, 1), np.float32)
    found = imagej(written(tmp_path / "a.tif", photo, Description(axes="YXC", kind="rgb")))
    assert (found["mode"], found["Ranges"]) == ("composite", (0, 255) * 3)
    assert np.array_equal([table[:, -1] for table in found["LUTs"]], 255 * np.eye(3))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_labels_are_coloured_in_imagej_and_marked_in_ome_zarr(tmp_path, dtype):
    labels, described = (
        np.arange(6, dtype=dtype).reshape(2, 3),
        Description(axes="YX", kind="labels"),
    )
    found = imagej(written(tmp_path / "a.tif", labels, described))
    colors = found["table"].T[:6] // 257
    assert (found["min"], found["max"], colors[0].max()) == (0, 255, 0)
    assert colors[1:].max(1).min() == 255
    assert len(set(map(tuple, colors))) == 6
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), labels)
    group = zarr.open_group(written(tmp_path / "a.zarr", labels, described), mode="r")
    assert ImageLabel.from_zarr(group).attributes.ome.image_label is not None


def test_wide_labels_are_narrowed_but_never_wrapped(tmp_path):
    described = Description(axes="YX", kind="labels")
    path = written(tmp_path / "a.tif", np.array([[0, 70000]]), described)
    assert tifffile.imread(path).tolist() == [[0, 70000]]
    with pytest.raises(ValueError, match="do not fit"):
        written(path, np.array([[0, 2**32]]), described)


@pytest.mark.parametrize("name", NAMES)
def test_lazy_pixels_are_written_in_bounded_memory_with_progress(tmp_path, monkeypatch, name):
    monkeypatch.setattr(tiff_write, "_PLANE_PIXELS", 2**16)
    monkeypatch.setattr(zarr_write, "_READ_PIXELS", 2**16)
    monkeypatch.setattr(display, "_SAMPLED_PLANES", 1)
    lazy = da.ones((16, 2, 256, 256), np.float32, chunks=(1, 1, 256, 256))
    written(tmp_path / name, lazy[:1], Description(axes="ZCYX"))  # Imports take memory too.
    shares = []
    tracemalloc.start()
    try:
        picture = Picture(lazy, Description(axes="ZCYX"))
        write_picture(tmp_path / name, picture, progress=lambda now: shares.append(now.fraction))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < lazy.nbytes / 2
    assert (shares == sorted(shares), shares[-1], len(shares) > 16) == (True, 1, True)


@pytest.mark.parametrize("name", NAMES)
def test_a_cancelled_write_leaves_what_was_there(tmp_path, name):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def cancel(now):
        if now.fraction > 0.3:
            raise Cancelled

    written(tmp_path / name, PIXELS, FULL)
    before = files()
    with pytest.raises(Cancelled):
        write_picture(tmp_path / name, Picture(PIXELS + 1, FULL), progress=cancel)
    assert files() == before


def test_a_result_holds_its_recipe_where_the_release_put_it(tmp_path):
    for name in NAMES:
        write_picture(tmp_path / name, Picture(PIXELS, FULL), recipe={"task": "é"})
    assert json.loads(imagej(tmp_path / "a.tif")["Info"]) == {"task": "é"}
    assert json.loads(ome(tmp_path / "a.ome.tif").images[0].description) == {"task": "é"}
    assert zarr.open_group(tmp_path / "a.ome.zarr").attrs["napari-primaldual"] == {"task": "é"}
