"""A file that is written and read again gives the same description."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr

from napari_primaldual._inputs.axes import spatial
from napari_primaldual._inputs.description import Channel, Description, Objective
from napari_primaldual._inputs.description_format import as_plain, as_record, from_plain
from napari_primaldual._inputs.stack import rearrange
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.stored_description import completed
from napari_primaldual._io.write import write_picture

WORDS = ["DAPI", "α-tubulin", 'a "b" <c> & d=e', "B/2", "µ\\u00b5", "1", "two\nlines", " padded "]
EXAMPLES = 60


def random_picture(seed, outer="TZC", types=("u1", "u2", "i2", "f4", "f8")):
    """Each fact is known or not, whatever the others are."""
    rng = np.random.default_rng(seed)

    def perhaps(value):
        return value if rng.random() < 0.5 else None

    def some(letters, make):
        return {a: make() for a in letters if rng.random() < 0.7} if rng.random() < 0.7 else {}

    def step():
        return 1.0 if rng.random() < 0.1 else float(10 ** rng.uniform(-2.5, 2))

    def word():
        return perhaps(str(rng.choice(WORDS)))

    def channel():
        color = tuple(rng.integers(0, 256, 3).tolist())
        contrast = tuple(np.sort(rng.uniform(0, 250, 2)).tolist())
        light = {k: perhaps(rng.uniform(0.3, 0.9)) for k in ("excitation", "emission")}
        return Channel(name=word(), color=perhaps(color), contrast=perhaps(contrast), **light)

    axes = "".join(rng.permutation([*(a for a in outer if rng.random() < 0.5), "Y", "X"]))
    space, lengths = spatial(axes), {a: int(rng.integers(2, 5)) for a in axes}
    kind = str(rng.choice(["intensity", "labels", *(["rgb", "flow"] if "C" in axes else [])]))
    if kind in ("rgb", "flow"):
        lengths["C"] = len(space) if kind == "flow" else int(rng.integers(3, 5))
    sizes = some(axes.replace("C", ""), step)
    unitless = not set(sizes) & set(space) and rng.random() < 0.5
    times = rng.uniform(0, 9) + np.cumsum(rng.uniform(1, rng.choice([1, 3]), lengths.get("T", 0)))
    channels = tuple(channel() for _ in range(1 if kind == "rgb" else lengths.get("C", 1)))
    lens = Objective(name=word(), magnification=perhaps(60.0), na=1.4, immersion_index=perhaps(1.5))
    description = Description(
        axes=axes,
        kind=kind,
        sizes=sizes,
        proportions={a: step() for a in space} if unitless else {},
        origin=some(space, lambda: float(rng.choice([0, rng.uniform(-1e4, 1e4)]))),
        frame_times=perhaps(tuple(times.tolist())) or (),
        channels=(set(channels) != {Channel()} and perhaps(channels)) or (),
        objective=perhaps(lens),
        name=word(),
    )
    dtype = rng.choice([one for one in types if kind != "labels" or "f" not in one])
    return Picture(rng.integers(0, 250, list(lengths.values())).astype(dtype), description)


def read(path):
    (picture,) = read_pictures(path)
    return picture


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "ome.zarr", "png"])
def test_any_description_comes_back(tmp_path, ending):
    limits = ("C", ("u1", "u2")) if ending == "png" else ()
    for seed in range(EXAMPLES):
        given, path = random_picture(seed, *limits), tmp_path / f"{seed}.{ending}"
        write_picture(path, given)
        found, axes = read(path), given.description.axes
        # Each format has its own order of axes.
        assert sorted(found.description.axes) == sorted(axes), seed
        assert replace(found.description, axes=axes) == given.description, seed
        assert not any("give --" in note for note in found.description.guesses), seed
        pixels = rearrange(np.asarray(found.data[...]), found.description.axes, axes)
        assert (pixels.dtype, pixels.tolist()) == (given.data.dtype, given.data.tolist()), seed


def test_the_plain_form_holds_any_description():
    for seed in range(EXAMPLES):
        description = random_picture(seed).description
        assert from_plain(json.loads(json.dumps(as_plain(description)))) == description


STACK = np.ones((3, 2, 5, 6), np.uint16)
WRITTEN = Description(
    axes="ZCYX",
    sizes={"Z": 0.5, "Y": 0.25, "X": 0.25},
    channels=(Channel(name="DAPI", contrast=(1, 9), emission=0.461), Channel(name="GFP")),
    objective=Objective(na=1.4),
)


def edit_text(path, old, new):
    text = tifffile.tiffcomment(path)
    assert old in text
    tifffile.tiffcomment(path, text.replace(old, new))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_a_calibration_that_another_program_corrected_wins(tmp_path, name):
    path = tmp_path / name
    write_picture(path, Picture(STACK, WRITTEN))
    if name == "a.tif":
        edit_text(path, "spacing=0.5", "spacing=2.0")
    elif name == "a.ome.tif":
        edit_text(path, 'PhysicalSizeZ="0.5"', 'PhysicalSizeZ="2.0"')
    else:
        group = zarr.open_group(path)
        ome = group.attrs["ome"]
        ome["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"][1] = 2.0
        group.attrs["ome"] = ome
    found = replace(read(path).description, axes="ZCYX")
    assert found == replace(WRITTEN, sizes={**WRITTEN.sizes, "Z": 2.0})


def test_a_calibration_that_another_program_removed_stays_removed(tmp_path):
    write_picture(tmp_path / "a.ome.tif", Picture(STACK, WRITTEN))
    edit_text(tmp_path / "a.ome.tif", 'PhysicalSizeZ="0.5"', "")
    edit_text(tmp_path / "a.ome.tif", "GFP", "YFP")
    found = read(tmp_path / "a.ome.tif").description
    assert (found.sizes, found.channels[1].name) == ({"Y": 0.25, "X": 0.25}, "YFP")


def test_an_origin_and_proportions_that_another_program_reset_stay_reset(tmp_path):
    given = Description(axes="ZCYX", proportions={"Z": 5, "Y": 1, "X": 1}, origin={"X": 7})
    write_picture(tmp_path / "a.tif", Picture(STACK, given))
    edit_text(tmp_path / "a.tif", "spacing=5.0", "spacing=1.0")
    edit_text(tmp_path / "a.tif", "xorigin=-7.0", "")
    found = read(tmp_path / "a.tif").description
    assert (found.spacing, found.origin["X"]) == ((1, 1, 1), 0)


OWN = Description(axes="ZCYX")
RECORD = as_record(WRITTEN, OWN, dict(zip("ZCYX", STACK.shape, strict=True)))


def test_a_record_of_another_shape_or_a_later_format_is_ignored():
    assert completed(OWN, STACK.shape, json.dumps(RECORD)) == WRITTEN
    assert completed(OWN, (3, 2, 4, 6), RECORD) == OWN
    assert completed(OWN, STACK.shape, RECORD | {"format": 2}) == OWN


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


@pytest.mark.parametrize("junk", [None, "x", -1, 10**400, float("nan"), [], [[1]], {"X": []}])
def test_a_damaged_record_gives_a_description_that_can_be_written(junk):
    assert completed(OWN, STACK.shape, junk) == OWN
    for *way, last in list(places(RECORD))[1:]:
        node = damaged = copy.deepcopy(RECORD)
        for key in way:
            node = node[key]
        node[last] = junk
        found = completed(OWN, STACK.shape, damaged)
        assert from_plain(as_plain(found)) == found
        assert found.sizes.items() <= WRITTEN.sizes.items()
