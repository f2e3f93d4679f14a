"""Zarr, PNG, JPEG and the formats of Zeiss and Leica."""

import io
import shutil
import struct

import imagecodecs
import numpy as np
import pytest
import zarr
from phantoms import rng
from PIL import Image

from napari_primaldual._inputs.description import Channel, Objective
from napari_primaldual._io.read import read_pictures, stem

STACK = rng().integers(0, 4000, (2, 8, 10), np.uint16)
BYTES = (STACK // 16).astype(np.uint8)


def read(path):
    (picture,) = read_pictures(path)
    return picture


def space(names, **more):
    return [{"name": name, "type": "space", **more} for name in names]


def write_ngff(path, axes, steps=(), data=STACK, whole=(), **more):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("0", data=data)
    listed = [[{"type": kind, kind: values} for kind, values in one] for one in (steps, whole)]
    level = {"path": "0", "coordinateTransformations": listed[0]}
    multiscale = {"axes": axes, "datasets": [level], "coordinateTransformations": listed[1]}
    group.attrs.update({"multiscales": [multiscale], **more})
    return path


@pytest.mark.parametrize(
    ("axes", "data", "letters"),
    [
        (space(["plane", "row", "col"]), STACK, "ZYX"),
        (space(["a", "b", "c"]), STACK, "ZYX"),
        (space("xyz"), STACK, "XYZ"),
        ([{"name": "dye", "type": "channel"}, *space("uv")], STACK, "CYX"),
        (["t", "y", "x"], STACK, "TYX"),
        (None, STACK[None, :, None], "TCZYX"),
    ],
)
def test_zarr_axes_of_any_version_and_name(tmp_path, axes, data, letters):
    assert read(write_ngff(tmp_path / "a", axes, data=data)).description.axes == letters


def test_all_that_zarr_states(tmp_path):
    axes = [{"name": "c", "type": "channel"}, *space("yx", unit="millimeter")]
    steps = [("scale", [1, 1, 2]), ("translation", [0, 3, 4])]
    shown = [{"label": "DAPI", "color": "0000FF", "window": {"start": 5, "end": 90}}, {}]
    whole = [("scale", [1, 0.5, 0.5])]
    write_ngff(tmp_path / "a", axes, steps, whole=whole, omero={"channels": shown})
    for path in (tmp_path / "a", tmp_path / "a" / "0"):
        described = read(path).description
        assert described.sizes == {"Y": 500, "X": 1000}
        assert described.origin == {"Y": 1500, "X": 2000}
        assert described.channels[0] == Channel(name="DAPI", color=(0, 0, 255), contrast=(5, 90))


@pytest.mark.parametrize(("scale", "spacing"), [([2, 0.5, 0.5], (2, 0.5, 0.5)), ([1, 1, 1], None)])
def test_a_scale_without_a_unit_gives_only_proportions(tmp_path, scale, spacing):
    described = read(write_ngff(tmp_path / "a", space("zyx"), [("scale", scale)])).description
    assert (described.sizes, described.spacing) == ({}, spacing)


@pytest.mark.parametrize("in_folder", [False, True])
def test_zipped_zarr(tmp_path, in_folder):
    store = write_ngff(tmp_path / "a.ome.zarr", space("zyx"), **{"image-label": {}})
    shutil.make_archive(str(store), "zip", *((tmp_path, store.name) if in_folder else (store,)))
    picture = read(tmp_path / "a.ome.zarr.zip")
    assert np.array_equal(picture.data[:], STACK)
    assert (picture.description.kind, stem(tmp_path / "a.ome.zarr.zip")) == ("labels", "a")


def test_wells_have_their_names(tmp_path):
    plate, wells = zarr.open_group(tmp_path, zarr_format=2), {"B/2": "0", "C/10": "01"}
    plate.attrs["plate"] = {"wells": [{"path": well} for well in wells]}
    for well, fields in wells.items():
        plate.require_group(well).attrs["well"] = {"images": [{"path": one} for one in fields]}
        for field in fields:
            write_ngff(tmp_path / well / field, space("zyx"))
    names = [picture.description.name for picture in read_pictures(tmp_path)]
    assert names == ["B2", "C10 field 1", "C10 field 2"]


@pytest.mark.parametrize(
    ("shape", "names", "axes"),
    [
        ((8, 9, 3), None, "YXC"),
        ((6, 7, 8, 9), None, "TZYX"),
        ((2, 8, 9), ["time", "a", "b"], "TYX"),
    ],
)
def test_bare_zarr(tmp_path, shape, names, axes):
    zarr.create_array(tmp_path / "a", shape=shape, dtype="u1", dimension_names=names)
    described = read(tmp_path / "a").description
    assert (described.axes, bool(described.guesses)) == (axes, not names)


def test_jpeg_whole_and_cut(tmp_path):
    raw = imagecodecs.jpeg8_encode(np.full((16, 16, 3), (200, 30, 30), np.uint8))
    (tmp_path / "a.jpg").write_bytes(raw)
    picture = read(tmp_path / "a.jpg")
    assert picture.description.kind == "rgb"
    assert picture.data[0, 0] == pytest.approx((200, 30, 30), abs=2)
    (tmp_path / "a.jpg").write_bytes(raw[:-6])
    with pytest.raises(ValueError, match="not a whole JPEG"):
        read(tmp_path / "a.jpg")


def test_png_of_one_dye_and_png_movie(tmp_path):
    tinted = Image.fromarray(BYTES[0])
    tinted.putpalette(np.outer(np.arange(256), (0, 1, 0)).astype(np.uint8).tobytes())
    tinted.save(tmp_path / "a.png", dpi=(96, 96))
    picture = read(tmp_path / "a.png")
    assert np.array_equal(picture.data, BYTES[0])
    assert picture.description.channels == (Channel(color=(0, 255, 0)),)
    assert not picture.description.sizes
    first, second = map(Image.fromarray, BYTES)
    first.save(tmp_path / "b.png", save_all=True, append_images=[second])
    assert np.array_equal(read(tmp_path / "b.png").data, BYTES)


def write_czi(path, planes, **stated):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path)) as file:
        for data, place in planes:
            file.write(np.ascontiguousarray(np.atleast_3d(data)), **place)
        file.write_metadata(**stated)
    return path


def test_czi_channels_of_different_depths(tmp_path):
    planes = [(BYTES[0], {"plane": {"C": 0}}), (STACK[1], {"plane": {"C": 1}})]
    picture = read(write_czi(tmp_path / "a.czi", planes, channel_names={0: "DAPI", 1: "GFP"}))
    assert np.array_equal(picture.data, [BYTES[0], STACK[1]])
    assert [channel.name for channel in picture.description.channels] == ["DAPI", "GFP"]


def test_czi_colour_channels_stay_whole(tmp_path):
    colors = rng().integers(0, 255, (2, 8, 10, 3), np.uint8)
    planes = [(data, {"plane": {"C": c}}) for c, data in enumerate([*colors, STACK[0]])]
    grey, *pictures = read_pictures(write_czi(tmp_path / "a.czi", planes))
    assert np.array_equal(grey.data, STACK[0])
    assert np.array_equal([picture.data for picture in pictures], colors[..., ::-1])
    assert [picture.description.kind for picture in pictures] == ["rgb", "rgb"]


def test_czi_scenes_have_their_own_depth_and_place(tmp_path):
    planes = [(STACK[z], {"plane": {"Z": z}, "scene": 0}) for z in range(2)]
    planes += [(STACK[1], {"plane": {"Z": 0}, "scene": 1, "location": (40, 20)})]
    path = write_czi(tmp_path / "a.czi", planes, scale_x=5e-7, scale_y=5e-7)
    deep, flat = read_pictures(path)
    assert np.array_equal(deep.data, STACK)
    assert np.array_equal(flat.data, STACK[1])
    assert flat.description.origin == {"Y": 10, "X": 20}


def test_czi_that_was_stopped(tmp_path):
    planes = [(STACK[z], {"plane": {"T": t, "Z": z}}) for t, z in np.ndindex(3, 2)]
    assert np.array_equal(read(write_czi(tmp_path / "a.czi", planes[:-1])).data, [STACK, STACK])


def test_czi_with_a_channel_in_only_some_planes_and_frames(tmp_path):
    planes = [(STACK[z], {"plane": {"T": t, "Z": z, "C": 0}}) for t, z in np.ndindex(5, 2)]
    planes += [(STACK[0] + t, {"plane": {"T": t, "Z": 1, "C": 1}}) for t in (0, 2, 4)]
    full, sparse = read_pictures(write_czi(tmp_path / "a.czi", planes))
    assert np.array_equal(full.data, [STACK] * 5)
    assert np.array_equal(sparse.data, [[STACK[0] + t] for t in (0, 2, 4)])


def test_tables_beside_images_are_not_read(tmp_path):
    group = zarr.open_group(tmp_path, zarr_format=2)
    group.create_array("table", data=STACK[0])
    assert np.array_equal(read(tmp_path).data, STACK[0])
    write_ngff(tmp_path / "image", space("zyx"))
    assert np.array_equal(read(tmp_path).data, STACK)


@pytest.mark.parametrize("planned", [2, 5])
def test_lif(tmp_path, planned):
    pytest.importorskip("liffile")
    sides = [(1, 10, 9e-6, "m", 1), (2, 8, 7e-6, "m", 10), (4, planned, planned - 1, "s", 80)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{i}" NumberOfElements="{n}" Origin="0" Length="{length}" '
        f'Unit="{unit}" BitInc="0" BytesInc="{stride}"/>'
        for i, n, length, unit, stride in sides
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="b"><Data>'
        '<Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="8" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" LUTName="Cyan" '
        f'IsLUTInverted="0" BytesInc="0" BitInc="0"/></Channels><Dimensions>{dimensions}'
        '</Dimensions></ImageDescription><Attachment Name="HardwareSetting">'
        '<ATLConfocalSettingDefinition ObjectiveName="APO" NumericalAperture="1.3"/></Attachment>'
        '</Image></Data><Memory Size="160" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    file = io.BytesIO()
    file.write(
        struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16le")
    )
    file.write(struct.pack("<IIBQBI", 0x70, 16, 0x2A, 160, 0x2A, 1) + b"M\0" + BYTES.tobytes())
    (tmp_path / "a.lif").write_bytes(file.getvalue())
    picture = read(tmp_path / "a.lif")
    assert np.array_equal(picture.data, BYTES)
    assert picture.description.sizes == pytest.approx({"T": 1, "Y": 1, "X": 1})
    assert picture.description.channels == (Channel(color=(0, 255, 255)),)
    assert picture.description.objective == Objective(name="APO", na=1.3)
