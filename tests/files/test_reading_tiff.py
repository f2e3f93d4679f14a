import json
import pickle
import struct

import numpy as np
import pytest
import tifffile
from phantoms import rng

from napari_primaldual._inputs.description import Channel, Objective
from napari_primaldual._io import lazy_planes
from napari_primaldual._io.formats import tiff_read
from napari_primaldual._io.read import can_read, images_in, read_pictures, stem

PAGES = rng().integers(0, 4000, (24, 12, 14), np.uint16)
BYTES = (PAGES // 16).astype(np.uint8)
GREY = {"photometric": "minisblack"}


@pytest.fixture(params=["eager", "lazy"])
def read(request, monkeypatch):
    """Gives the pixels and the description of a file's only image."""
    if request.param == "lazy":
        monkeypatch.setattr(tiff_read, "EAGER_BYTES", 0)
        monkeypatch.setattr(lazy_planes, "EAGER_BYTES", 0)

    def only(path):
        (picture,) = read_pictures(path)
        assert isinstance(picture.data, np.ndarray) == (request.param == "eager")
        return np.asarray(picture.data[...]), picture.description

    return only


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def ome(body, identity="urn:uuid:0"):
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="{identity}">{body}</OME>'


def image(inside, t=1, z=1, c=1, more="", before="", number=0):
    return (
        f'<Image ID="Image:{number}" Name="image {number}">{before}<Pixels DimensionOrder="XYCZT" '
        f'Type="uint16" SizeX="14" SizeY="12" SizeZ="{z}" SizeC="{c}" SizeT="{t}" {more}>'
        f"{inside}</Pixels></Image>"
    )


def write_described(path, data, text, **options):
    tifffile.imwrite(path, data, description=text, metadata=None, **GREY, **options)


def write_set(folder, prefix, planes, companion):
    """One channel in each file."""
    names = [f"{prefix}{c}.ome.tif" for c in range(len(planes))]
    parts = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1"><UUID FileName="{name}">{name}</UUID></TiffData>'
        for c, name in enumerate(names)
    )
    whole = image(parts, c=len(planes), more='PhysicalSizeX="0.5"')
    if companion:
        (folder / f"{prefix}.companion.ome").write_text(ome(whole))
        whole = f'<BinaryOnly MetadataFile="{prefix}.companion.ome" UUID="urn:uuid:0"/>'
    for name, plane in zip(names, planes, strict=True):
        write_described(folder / name, plane, ome(whole, name))


@pytest.mark.parametrize(
    ("data", "options", "axes", "kind", "word"),
    [
        (BYTES[:4], {"planarconfig": "separate"}, "CYX", "intensity", "--axes"),
        (PAGES[:3], {"planarconfig": "separate"}, "CYX", "intensity", "--axes"),
        (PAGES[:4].T, {}, "YXC", "intensity", "--axes"),
        (BYTES[:4].T, {"extrasamples": ["unspecified"]}, "YXC", "intensity", None),
        (BYTES[:4].T, {}, "YXC", "rgb", "alpha"),
        (PAGES[:3].T, {}, "YXC", "rgb", None),
        (BYTES[:3], {"planarconfig": "separate", "metadata": None}, "CYX", "rgb", None),
    ],
)
def test_samples_are_colours_only_where_that_is_meant(path, read, data, options, axes, kind, word):
    tifffile.imwrite(path, data, photometric="rgb", **options)
    pixels, described = read(path)
    assert np.array_equal(pixels, data)
    assert (described.axes, described.kind) == (axes, kind)
    assert word in described.guesses[0] if word else not described.guesses


def test_jpeg_tiles_are_colour(path, read):
    red = np.full((32, 32, 3), (200, 30, 30), np.uint8)
    tifffile.imwrite(path, red, photometric="rgb", compression="jpeg", tile=(16, 16))
    pixels, described = read(path)
    assert described.kind == "rgb"
    assert np.abs(pixels - red.astype(int)).max() <= 2


@pytest.mark.parametrize(("data", "white"), [(BYTES[0], 255), (PAGES[0], 65535)])
def test_white_is_zero_is_inverted(path, read, data, white):
    tifffile.imwrite(path, data, photometric="miniswhite")
    pixels, described = read(path)
    assert np.array_equal(pixels, white - data)
    assert "inverted" in described.guesses[0]


def test_masks_that_are_tagged_white_is_zero_keep_their_values(path, read):
    mask = PAGES[0] > 3000
    tifffile.imwrite(path, mask, photometric="miniswhite")
    assert np.array_equal(read(path)[0], mask)
    text = {"description": "ImageJ=1.54f\n", "metadata": None}
    tifffile.imwrite(path, mask * np.uint8(255), photometric="miniswhite", **text)
    assert np.array_equal(read(path)[0], mask * 255)


@pytest.mark.parametrize(("offset", "slope", "dtype"), [(-32768, 1, "int16"), (-5, 0.5, "float32")])
def test_imagej_value_calibration(path, read, offset, slope, dtype):
    line = {"cf": 0, "c0": offset, "c1": slope, "min": 0, "max": 100}
    tifffile.imwrite(path, PAGES[0], imagej=True, metadata=line)
    pixels, described = read(path)
    assert pixels.dtype == dtype
    assert np.array_equal(pixels, offset + slope * PAGES[0].astype(float))
    assert described.channels[0].contrast == (offset, offset + 100 * slope)


def test_all_that_imagej_states(path):
    ramp = np.arange(256, dtype=np.uint8)
    stated = {
        "axes": "TCYX",
        "unit": "nm",
        "finterval": 2,
        "tunit": "hrs",
        "xorigin": -10,
        "Ranges": (0.0, 600.0, 5.0, 90.0),
        "LUTs": [np.outer(color, ramp).astype(np.uint8) for color in ((0, 1, 0), (1, 0, 1))],
        "Labels": ["GFP", "RFP"] * 12,
    }
    data = PAGES.reshape(12, 2, 12, 14)
    tifffile.imwrite(path, data, imagej=True, resolution=(0.005, 0.004), metadata=stated)
    described = read_pictures(path)[0].description
    assert described.sizes == pytest.approx({"T": 7200, "Y": 0.25, "X": 0.2})
    assert described.origin == pytest.approx({"Y": 0, "X": 2})
    assert described.channels == (
        Channel(name="GFP", color=(0, 255, 0), contrast=(0, 600)),
        Channel(name="RFP", color=(255, 0, 255), contrast=(5, 90)),
    )


def test_imagej_depth_without_a_unit_or_without_a_value(path):
    tifffile.imwrite(path, PAGES, imagej=True, metadata={"axes": "ZYX", "spacing": 5})
    described = read_pictures(path)[0].description
    assert (described.sizes, described.spacing) == ({}, (5, 1, 1))
    tifffile.imwrite(path, PAGES, imagej=True, metadata={"axes": "ZYX", "unit": "um"})
    assert "taken as 1 um" in read_pictures(path)[0].description.guesses[0]


@pytest.mark.parametrize(
    ("density", "unit", "size"),
    [
        (72 / 2.54, "CENTIMETER", None),
        (300 / 2.54, "CENTIMETER", None),
        (1, "CENTIMETER", None),
        (220, "INCH", None),
        (40000, "NONE", None),
        (40000, "CENTIMETER", 0.25),
        (50800, "INCH", 0.5),
    ],
)
def test_a_screens_resolution_is_no_pixel_size(path, density, unit, size):
    tifffile.imwrite(path, PAGES[0], resolution=(density, density), resolutionunit=unit)
    assert read_pictures(path)[0].description.sizes == (dict.fromkeys("YX", size) if size else {})


def test_all_that_ome_states(path):
    lenses = (
        '<Instrument><Objective ID="a" LensNA="0.3"/>'
        '<Objective ID="b" Model="Apo" LensNA="1.4" NominalMagnification="63"/></Instrument>'
    )
    plate = '<Plate><Well Row="2" Column="9"><WellSample><ImageRef ID="Image:0"/></WellSample></Well></Plate>'  # noqa: E501
    inside = '<Channel Name="GFP" Color="16711935" EmissionWavelength="510"/><TiffData/>' + "".join(
        f'<Plane TheT="{t}" TheZ="0" TheC="0" DeltaT="{500 * t}" DeltaTUnit="ms" PositionX="2" '
        'PositionXUnit="mm"/>'
        for t in range(3)
    )
    settings = '<ObjectiveSettings ID="b" RefractiveIndex="1.518"/>'
    steps = 'PhysicalSizeX="200" PhysicalSizeXUnit="nm"'
    write_described(path, PAGES[:3], ome(plate + lenses + image(inside, 3, 1, 1, steps, settings)))
    described = read_pictures(path)[0].description
    assert (described.sizes, described.origin) == ({"X": 0.2, "T": 0.5}, {"X": 2000})
    assert (described.frame_times, described.name) == ((0, 0.5, 1), "C10")
    assert described.channels == (Channel(name="GFP", color=(0, 255, 0), emission=0.51),)
    assert described.objective == Objective(
        name="Apo", magnification=63, na=1.4, immersion_index=1.518
    )


@pytest.mark.parametrize(
    ("times", "interval", "word"),
    [([0, 1.01, 2.01], 1, None), ([0, 3, 6], 3, "recorded 3 s"), ([0, 2, 30], None, "unevenly")],
)
def test_recorded_times_outrank_the_planned_interval(tmp_path, times, interval, word):
    stated = {"axes": "TYX", "TimeIncrement": 1, "Plane": {"DeltaT": times}}
    tifffile.imwrite(tmp_path / "a.ome.tif", PAGES[:3], metadata=stated, **GREY)
    described = read_pictures(tmp_path / "a.ome.tif")[0].description
    assert described.sizes.get("T") == interval
    assert word in described.guesses[0] if word else not described.guesses


def test_an_image_without_pixels_does_not_lend_its_voxel_size(path):
    empty = image("<MetadataOnly/>", more='PhysicalSizeX="9"')
    real = image("<TiffData/>", more='PhysicalSizeX="2"', number=1)
    write_described(path, PAGES[0], ome(empty + real))
    assert read_pictures(path)[0].description.sizes == {"X": 2}


@pytest.mark.parametrize(
    "text",
    [
        ome(image('<TiffData IFD="0" PlaneCount="20"/>', t=10, z=3, c=2)),
        ome(image('<TiffData IFD="0" PlaneCount="60"/>', t=10, z=3, c=2)),
        "ImageJ=1.54f\nimages=60\nchannels=2\nslices=3\nframes=10\nhyperstack=true\n",
    ],
    ids=["ome", "ome that counts on all planes", "imagej"],
)
def test_a_time_lapse_that_was_stopped_keeps_its_whole_frames(path, read, text):
    write_described(path, PAGES[:20], text)
    pixels, described = read(path)
    assert np.array_equal(pixels, PAGES[:18].reshape(3, 3, 2, 12, 14))
    assert "first 3 of 10 planned frames" in described.guesses[0]


def test_a_channel_in_every_second_frame_has_twice_the_interval(path):
    places = [(t, c) for t in range(5) for c in range(2 - t % 2)]
    planes = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="{i}"/>' for i, (t, c) in enumerate(places)
    )
    write_described(path, PAGES[:8], ome(image(planes, t=5, c=2, more='TimeIncrement="3"')))
    often, seldom = read_pictures(path)
    assert np.array_equal(often.data, PAGES[[0, 2, 3, 5, 6]])
    assert np.array_equal(seldom.data, PAGES[[1, 4, 7]])
    assert (often.description.sizes, seldom.description.sizes) == ({"T": 3}, {"T": 6})


def test_a_micro_manager_stack_that_was_stopped(tmp_path, read):
    """Its header has the settings, and points to a table of where each plane is."""
    summary = {"MicroManagerVersion": "2", "Frames": 9, "Channels": 2, "Slices": 1, "Positions": 1}
    text = json.dumps(summary).encode().ljust(120)
    step, start = 162 + PAGES[0].nbytes + 16, 40 + len(text)
    places = [start + step * i for i in range(7)]
    raw = b"II*\0" + struct.pack("<9I", start, 54773648, start + 7 * step, 0, 0, 0, 0, 2355492, 120)
    raw += text
    for i, at in enumerate(places):
        tags = [(256, 4, 1, 14), (257, 4, 1, 12), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, at + 162), (277, 3, 1, 1), (278, 4, 1, 12), (279, 4, 1, 336)]
        tags += [(51123, 2, 16, at + step - 16)]
        page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *one) for one in tags)
        page += struct.pack("<I", at + step if i < 6 else 0)
        raw += page.ljust(162, b"\0") + PAGES[i].astype("<u2").tobytes() + b"{}".ljust(16)
    raw += struct.pack("<II", 3453623, 7)
    raw += b"".join(struct.pack("<5I", i % 2, 0, i // 2, 0, at) for i, at in enumerate(places))
    (tmp_path / "a_MMStack.tif").write_bytes(raw)
    pixels, described = read(tmp_path / "a_MMStack.tif")
    assert described.axes == "TCYX"
    assert np.array_equal(pixels, PAGES[:6].reshape(3, 2, 12, 14))


def test_a_metamorph_movie(path):
    """The planes follow the first one, and a tag of six numbers for each gives their times."""
    steps = [(0, 1, 2459000, 1000 + 500 * t, 2459000, 0) for t in range(3)]
    tags = [(33628, "I", 2, (3, 0), True), (33629, "2I", 9, np.ravel(steps).tolist(), True)]
    tifffile.imwrite(path, PAGES[0], metadata=None, extratags=tags)
    with tifffile.TiffFile(path) as file:
        count_at = file.pages.first.tags[33629].offset + 4
    raw = bytearray(path.read_bytes() + PAGES[1:3].tobytes())
    struct.pack_into("<I", raw, count_at, 3)
    path.write_bytes(raw)
    (picture,) = read_pictures(path)
    assert np.array_equal(picture.data, PAGES[:3])
    assert (picture.description.axes, picture.description.sizes) == ("TYX", {"T": 0.5})


@pytest.mark.parametrize(
    ("name", "axes", "kind"), [("blood_flow.tif", "TCYX", "intensity"), ("b.tif", "TYX", "flow")]
)
def test_a_stabilized_movie_and_its_flow_under_other_names(tmp_path, name, axes, kind):
    recipe = {"format": 1, "task": "stabilize", "parameters": {"axes": axes}}
    stated = {"axes": "TCYX", "Info": json.dumps(recipe)}
    tifffile.imwrite(tmp_path / name, PAGES.reshape(12, 2, 12, 14), imagej=True, metadata=stated)
    assert read_pictures(tmp_path / name)[0].description.kind == kind


def test_a_gap_is_not_filled_with_zeros(path):
    planes = "".join(f'<TiffData FirstT="{t}" IFD="{i}"/>' for i, t in enumerate((0, 2, 3)))
    write_described(path, PAGES[:3], ome(image(planes, t=4)))
    with pytest.raises(ValueError, match="lacks 1 of its 4 planes"):
        read_pictures(path)


@pytest.mark.parametrize("name", ["w0.ome.tif", "w1.ome.tif", "w.companion.ome", ""])
def test_any_file_of_a_set_with_a_companion_opens_it(tmp_path, read, name):
    write_set(tmp_path, "w", PAGES[:2], companion=True)
    pixels, described = read(tmp_path / name)
    assert np.array_equal(pixels, PAGES[:2])
    assert (described.axes, described.sizes) == ("CYX", {"X": 0.5})


def test_a_set_that_lacks_a_file(tmp_path):
    write_set(tmp_path, "w", PAGES[:2], companion=True)
    (tmp_path / "w1.ome.tif").unlink()
    with pytest.raises(ValueError, match="lacks 1 of its 2 planes"):
        read_pictures(tmp_path / "w0.ome.tif")
    (tmp_path / "w.companion.ome").unlink()
    assert "w.companion.ome" in read_pictures(tmp_path / "w0.ome.tif")[0].description.guesses[0]


def test_a_set_of_mixed_depths_is_refused(tmp_path):
    write_set(tmp_path, "w", [BYTES[0], PAGES[1]], companion=False)
    with pytest.raises(ValueError, match=r"different types \(uint16, uint8\)"):
        read_pictures(tmp_path / "w0.ome.tif")


@pytest.mark.parametrize("companion", [False, True])
def test_each_set_of_a_folder_is_read_once(tmp_path, companion):
    for site in range(3):
        write_set(tmp_path, f"s{site}_c", PAGES[2 * site :][:2], companion)
    assert len(images_in(tmp_path)) == 3
    assert np.array_equal(
        [p.data for p in read_pictures(tmp_path)], PAGES[:6].reshape(3, 2, 12, 14)
    )


@pytest.mark.parametrize(
    ("settings", "axes", "numbers"),
    [
        ({}, "TYX", np.arange(24)),
        ({"hChannels.channelSave": "[1;2]"}, "TCYX", np.arange(24).reshape(12, 2)),
        ({"hStackManager.numSlices": 5}, "TZYX", np.arange(20).reshape(4, 5)),
        ({"hStackManager.numSlices": 5, "hStackManager.enable": "false"}, "TYX", np.arange(24)),
        (
            {"hStackManager.numSlices": 4, "hStackManager.framesPerSlice": 6},
            "ZTYX",
            np.arange(24).reshape(4, 6),
        ),
        (
            {
                "hChannels.channelSave": "[1;2]",
                "hStackManager.numSlices": 3,
                "hFastZ.enable": "true",
                "hFastZ.numDiscardFlybackFrames": 1,
            },
            "TZCYX",
            np.arange(24).reshape(3, 4, 2)[:, :3],
        ),
    ],
)
def test_scanimage(path, read, settings, axes, numbers):
    settings = {"hChannels.channelSave": 1} | settings
    software = "".join(f"SI.{key} = {value}\n" for key, value in settings.items())
    tifffile.imwrite(path, PAGES, software=software, bigtiff=True, metadata=None)
    pixels, described = read(path)
    assert described.axes == axes
    assert np.array_equal(pixels, PAGES[numbers])


@pytest.mark.parametrize(("steps", "axes"), [(PAGES, "ZYX"), (PAGES.reshape(4, 6, 12, 14), "TZYX")])
def test_what_was_appended_is_one_stack(path, read, steps, axes):
    for step in steps:
        tifffile.imwrite(path, step, append=True, metadata={"axes": axes[1:]})
    pixels, described = read(path)
    assert np.array_equal(pixels, steps)
    assert described.axes == axes


def test_pages_of_another_type_or_size_are_other_images(path):
    pages = [*PAGES[:3], PAGES[3].astype(np.float32), *PAGES[4:12], PAGES[12, :6, :7]]
    for page in pages:
        tifffile.imwrite(path, page, append=True, metadata=None)
    found = {p.data.shape: p.data for p in read_pictures(path)}
    assert set(found) == {(11, 12, 14), (12, 14), (6, 7)}
    assert np.array_equal(found[12, 14], PAGES[3])


@pytest.mark.parametrize(("code", "note"), [(65001, False), (270, True)])
def test_a_bad_tag_does_not_cost_the_pixels(path, code, note):
    extra = [(65001, "s", 0, "a vendor's note", True)]
    tifffile.imwrite(path, PAGES[0], extratags=extra)
    with tifffile.TiffFile(path) as file:
        pointer = file.pages.first.tags[code].offset + 8
    raw = path.read_bytes()
    path.write_bytes(raw[:pointer] + struct.pack("<I", 2**30) + raw[pointer + 4 :])
    (picture,) = read_pictures(path)
    assert np.array_equal(picture.data, PAGES[0])
    assert bool(picture.description.guesses) == note


def test_a_slide_without_its_previews(tmp_path):
    slide = np.zeros((64, 64, 3), np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        text = "Aperio Image Library\n64x64|AppMag = 20|MPP = 0.499"
        file.write(slide, tile=(16, 16), description=text, metadata=None)
        file.write(slide[:20, :20], description=text, metadata=None)
        file.write(slide[:9], description="Aperio\nlabel 64x9", subfiletype=1, metadata=None)
    (picture,) = read_pictures(tmp_path / "a.svs")
    assert picture.description.sizes == {"Y": 0.499, "X": 0.499}
    assert picture.description.objective == Objective(magnification=20)


@pytest.mark.parametrize(("state", "sizes"), [("on", {"Y": 0.3, "X": 0.3}), ("off", {})])
def test_metaseries(path, state, sizes):
    facts = [("state", "bool", state), ("units", "string", "um"), ("x", "float", 0.3)]
    facts += [("y", "float", 0.3)]
    rows = "".join(
        f'<prop id="spatial-calibration-{a}" type="{b}" value="{c}"/>' for a, b, c in facts
    )
    text = f"<MetaData><PlaneInfo>{rows}</PlaneInfo></MetaData>"
    write_described(path, PAGES[0], text, software="MetaSeries")
    assert read_pictures(path)[0].description.sizes == sizes


@pytest.mark.parametrize(("name", "title"), [("a.png", "a"), ("a.001", "a.001"), ("a", "a")])
def test_content_comes_before_the_name(tmp_path, name, title):
    tifffile.imwrite(tmp_path / name, PAGES[0])
    (tmp_path / "notes.txt").write_text("II")
    assert (can_read(tmp_path / name), can_read(tmp_path / "notes.txt")) == (True, False)
    assert np.array_equal(read_pictures(tmp_path / name)[0].data, PAGES[0])
    assert stem(tmp_path / name) == title


@pytest.mark.parametrize(
    ("task", "name", "dtype", "kind"),
    [
        ("segment", "a.tif", "u1", "labels"),
        ("segment", "a_confidence.tif", "f4", "intensity"),
        ("optical_flow", "a.tif", "f4", "flow"),
        ("optical_flow", "a_illumination.tif", "f4", "intensity"),
        ("stabilize", "a.tif", "f4", "intensity"),
        ("stabilize", "a_flow.tif", "f4", "flow"),
    ],
)
def test_a_result_with_only_a_recipe_has_its_kind(tmp_path, task, name, dtype, kind):
    stated = {"axes": "CYX", "Info": json.dumps({"format": 1, "task": task})}
    tifffile.imwrite(tmp_path / name, BYTES[:2].astype(dtype), imagej=True, metadata=stated)
    assert read_pictures(tmp_path / name)[0].description.kind == kind


def test_a_result_with_only_a_recipe_gains_no_depth(path):
    stated = {"axes": "ZYX", "unit": "um", "Info": json.dumps({"format": 1, "task": "denoise"})}
    tifffile.imwrite(path, PAGES, imagej=True, resolution=(4, 4), metadata=stated)
    assert read_pictures(path)[0].description.sizes == {"Y": 0.25, "X": 0.25}


def test_a_lazy_set_can_be_sent_to_another_process(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_read, "EAGER_BYTES", 0)
    write_set(tmp_path, "w", PAGES[:2], companion=True)
    data = read_pictures(tmp_path / "w0.ome.tif")[0].data
    assert np.array_equal(data[0], PAGES[0])
    assert np.array_equal(pickle.loads(pickle.dumps(data))[1], PAGES[1])
