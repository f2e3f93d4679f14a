import json
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from phantoms import rng

from napari_primaldual._inputs.description import Description
from napari_primaldual._io.formats import tiff_read, tiff_write
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.write import write_picture

STACK = rng().integers(0, 4000, (2, 5, 3, 20, 24), np.uint16)
SIZES = {"T": 30.0, "Z": 0.5, "Y": 0.125, "X": 0.25}
GREY = {"photometric": "minisblack"}


def read(path):
    (picture,) = read_pictures(path)
    return picture


@pytest.mark.parametrize("name", ["a.tif", "célula 1.ome.tif"])
@pytest.mark.parametrize("large", [False, True])
def test_tiff_keeps_axes_calibration_and_recipe(tmp_path, monkeypatch, name, large):
    if large:
        monkeypatch.setattr(tiff_read, "EAGER_BYTES", 0)
        monkeypatch.setattr(tiff_write, "_PLANE_PIXELS", 100)
        monkeypatch.setattr(tiff_write, "_TILE", 16)
    write_picture(
        tmp_path / name,
        Picture(STACK.transpose(), Description(axes="XYCZT", sizes=SIZES)),
        None,
        {"task": "x"},
    )
    assert np.array_equal(tifffile.imread(tmp_path / name), STACK)
    picture = read(tmp_path / name)
    assert (picture.description.axes, picture.description.sizes) == ("TZCYX", pytest.approx(SIZES))
    assert isinstance(picture.data, np.ndarray) != large
    assert np.array_equal(picture.data[1:, :, :, 3:9], STACK[1:, :, :, 3:9])
    with tifffile.TiffFile(tmp_path / name) as file:
        assert "task" in (file.ome_metadata or file.imagej_metadata["Info"])


@pytest.mark.parametrize(
    "options", [{"compression": "lzw"}, {"bigtiff": True}, {"byteorder": ">"}, {"tile": (16, 16)}]
)
def test_lazy_tiff_of_any_encoding_with_unnamed_axes(tmp_path, monkeypatch, options):
    monkeypatch.setattr(tiff_read, "EAGER_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, :, 0], metadata=None, **options, **GREY)
    picture = read(tmp_path / "a.tif")
    assert np.array_equal(picture.data[:], STACK[0, :, 0])
    assert "taken as Z; give --axes" in picture.description.guesses[0]


@pytest.mark.parametrize("unit", ["micron", "um", "\\u00B5m"])
def test_imagej_units(tmp_path, unit):
    metadata = {"axes": "ZYX", "unit": unit, "spacing": 2}
    tifffile.imwrite(
        tmp_path / "a.tif", STACK[0, :, 0], imagej=True, resolution=(4, 4), metadata=metadata
    )
    assert read(tmp_path / "a.tif").description.spacing == (2, 0.25, 0.25)


def test_a_palette_holds_intensities(tmp_path):
    plane, palette = STACK[0, 0, 0].astype(np.uint8), rng().integers(0, 2**16, (3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", plane, photometric="palette", colormap=palette)
    assert np.array_equal(read(tmp_path / "a.tif").data, plane)


def test_each_stage_position_is_a_picture(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for position in STACK:
            file.write(position, metadata={"axes": "ZCYX"}, **GREY)
    assert np.array_equal([p.data for p in read_pictures(tmp_path / "a.ome.tif")], STACK)


def test_numbered_images_are_read_in_order(tmp_path):
    for number, plane in zip((1, 2, 9, 10, 11), STACK[0, :, 0], strict=True):
        (tmp_path / f"z{number}.png").write_bytes(imagecodecs.png_encode(plane.copy()))
    assert np.array_equal(read(tmp_path).data, STACK[0, :, 0])
    tifffile.imwrite(tmp_path / "z12.tif", STACK[0, 0, 0, :5])
    with pytest.raises(ValueError, match=r"z12\.tif is uint16 of shape \(5, 24\)"):
        read(tmp_path)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=2 if version == "0.4" else 3)
    group.create_array("s0", data=STACK[0, :, 0])
    axes = [{"name": a, "type": "space", "unit": "nanometer"} for a in "zyx"]
    scale = [{"type": "scale", "scale": [500, 100, 100]}]
    image = {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": scale}]}
    old = {"multiscales": [image | {"version": version}]}
    group.attrs.update(
        old if version == "0.4" else {"ome": {"version": version, "multiscales": [image]}}
    )
    picture = read(tmp_path / "a.zarr")
    assert isinstance(picture.data, zarr.Array)
    assert (picture.description.axes, picture.description.spacing) == (
        "ZYX",
        pytest.approx((0.5, 0.1, 0.1)),
    )


def test_czi(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z, c in np.ndindex(5, 3):
            file.write(STACK[0, z, c, ..., None], plane={"Z": z, "C": c})
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=5e-7)
    picture = read(tmp_path / "a.czi")
    assert np.array_equal(picture.data, STACK[0].swapaxes(0, 1))
    assert (picture.description.axes, picture.description.spacing) == (
        "CZYX",
        pytest.approx((0.5, 0.1, 0.1)),
    )


def test_conversion_rounds_and_saturates(tmp_path):
    write_picture(
        tmp_path / "a.png",
        Picture(np.array([[-3, 1.6, 2.4, 300]]), Description(axes="YX")),
        np.uint8,
    )
    assert read(tmp_path / "a.png").data.tolist() == [[0, 2, 2, 255]]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.tif").write_text("old")
    with pytest.raises(ValueError, match="could not convert"):
        write_picture(
            tmp_path / "a.tif", Picture(np.array([["x"]]), Description(axes="YX")), np.float32
        )
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.tif", "old")]


def damaged(folder, kind):
    path = folder / f"a.{kind.split()[-1]}"
    if kind == "truncated tif":
        tifffile.imwrite(path, STACK, imagej=True)
        path.write_bytes(path.read_bytes()[:9000])
    elif kind == "absurd tif":
        tifffile.imwrite(path, STACK[0, 0, 0], metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength"):
                file.pages.first.tags[tag].overwrite(2**31)
    elif kind == "absurd png":
        raw = imagecodecs.png_encode(STACK[0, 0, 0])
        path.write_bytes(raw[:16] + struct.pack(">II", 2**30, 2**30) + raw[24:])
    elif kind == "broken zarr":
        path.mkdir()
        (path / "zarr.json").write_text(json.dumps({"zarr_format": 3}))
    elif kind != "absent tif":
        path.write_text("not an image")
    return path


@pytest.mark.parametrize(
    "kind",
    [
        "truncated tif",
        "absurd tif",
        "absurd png",
        "broken zarr",
        "absent tif",
        "tif",
        "png",
        "czi",
        "nd2",
        "lif",
        "xyz",
    ],
)
def test_a_bad_file_gets_one_line_that_names_it(tmp_path, kind):
    path = damaged(tmp_path, kind)
    with pytest.raises(ValueError, match=path.name) as raised:
        read_pictures(path)
    assert "\n" not in str(raised.value)
