"""What a run from file to file carries to its results, and what a batch makes of earlier ones."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from phantoms import rng

from napari_primaldual._execution.descriptions import describe_output
from napari_primaldual._execution.hooks import survey
from napari_primaldual._inputs.description import Channel, Description, Objective
from napari_primaldual._inputs.display import frame_interval
from napari_primaldual._io import lazy_planes
from napari_primaldual._io.batch import run_batch
from napari_primaldual._io.handling import Handling
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.overrides import overridden
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.recipes import Recipe
from napari_primaldual._io.run_recipe import process
from napari_primaldual._io.write import write_picture
from napari_primaldual._tasks.registry import TASKS

MOVIE = rng().poisson(100, (3, 2, 20, 24)).astype(np.uint16)
STACK = MOVIE[:, 0]
GIVEN = Description(
    axes="TCYX",
    sizes={"T": 2.0, "Y": 0.4, "X": 0.4},
    origin={"Y": 10.0, "X": 20.0},
    frame_times=(0.0, 2.0, 4.5),
    channels=(Channel(name="DAPI", contrast=(0, 200)), Channel(name="GFP")),
    objective=Objective(na=1.4),
    name="B/2",
)
QUICK = {"weight": 5, "max_iter": 4, "backend": "numpy"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def described(name, given=GIVEN, data=MOVIE, **keywords):
    function = TASKS[name].function
    job = survey(lambda see: function(data, axes=given.axes, callback=see, **keywords))
    return [describe_output(job, output, given) for output in job.outputs]


def run(name, source, target, inputs=None, **parameters):
    """What was said about assumptions."""
    notes = []
    recipe = Recipe(TASKS[name], QUICK | parameters, inputs or {})
    process(recipe, Path(source), Path(target), Handling(note=notes.append))
    return " ".join(notes)


def write_positions(name, images, titles=("a", "b", "c")):
    with tifffile.TiffWriter(name) as file:
        for image, title in zip(images, titles, strict=False):
            file.write(image, metadata={"axes": "YX", "Name": title})


def test_each_result_is_described_by_what_still_holds():
    assert described("denoise", weight=1) == [GIVEN]
    (fused,) = described("fuse", weight=1)
    assert (fused.axes, fused.sizes, fused.frame_times) == ("CYX", {"Y": 0.4, "X": 0.4}, ())
    assert (fused.channels, fused.name) == (GIVEN.channels, "B/2")
    flow, light = described("optical_flow_series")
    assert (flow.kind, flow.channels, flow.frame_times) == ("flow", (), ())
    assert light.channels == (Channel(name="DAPI"), Channel(name="GFP"))
    steady, shifts = described("stabilize")
    assert (steady, shifts.kind, shifts.frame_times) == (GIVEN, "flow", GIVEN.frame_times)
    given = Description(axes="YX", kind="labels", channels=(Channel(name="cells"),))
    labels, confidence = described("refine_labels", given, (STACK[0] > 100).astype(np.uint8))
    assert (labels.kind, confidence.kind, confidence.channels) == ("labels", "intensity", ())


@pytest.mark.parametrize(
    ("known", "scale", "centre"),
    [
        ({}, 1, 8),
        ({"proportions": {"Y": 3, "X": 3}}, 3, 24),
        ({"sizes": {"Y": 0.5, "X": 0.5}}, 0.5, 4),
    ],
)
def test_a_zoom_leaves_a_spot_where_it_is(known, scale, centre):
    y, x = np.mgrid[:17, :17]
    spot = np.exp(-((y - 8) ** 2 + (x - 8) ** 2) / 8).astype(np.float32)
    write_picture(Path("in.zarr"), Picture(spot, Description(axes="YX", **known)))
    run("zoom", "in.zarr", "out.zarr", factor=(2, 3))
    group = zarr.open_group("out.zarr")
    steps, shifts = group.attrs["ome"]["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert steps["scale"] == pytest.approx([scale / 2, scale / 3])
    for axis, (step, shift) in enumerate(zip(steps["scale"], shifts["translation"], strict=True)):
        profile = group["0"][:].sum(1 - axis)
        found = shift + step * np.average(np.arange(len(profile)), weights=profile)
        assert found == pytest.approx(centre, abs=0.01 * scale)


@pytest.mark.parametrize(
    ("sizes", "spacing", "wanted", "said"),
    [
        ((1, 1, 1), (0.5, 0.1, 0.1), ("um", 0.5, 0.1), "0.5 × 0.1 × 0.1 µm"),
        ((), (0.5, 0.1, 0.1), ("um", 0.5, 0.1), "taken as micrometres"),
        ((1, 1, 1), 0.2, ("um", 0.2, 0.2), "taken as micrometres"),
        ((1, 0.25, 0.25), (2, 1, 1), ("um", 0.5, 0.25), "taken as proportions"),
        ((), (2, 1, 1), ("pixel", 2, 1), ""),
    ],
)
def test_a_typed_spacing_is_what_gets_written(sizes, spacing, wanted, said):
    given = Description(axes="ZYX", sizes=dict(zip("ZYX", sizes, strict=False)))
    write_picture(Path("in.ome.tif"), Picture(STACK, given))
    assert said in run("denoise", "in.ome.tif", "out.tif", spacing=spacing)
    with tifffile.TiffFile("out.tif") as file:
        fields, width = file.imagej_metadata, 1 / file.pages.first.resolution[0]
    assert (fields["unit"], fields["spacing"], width) == pytest.approx(wanted)


def test_an_unknown_depth_is_said_and_stays_unknown():
    given = Description(axes="ZYX", sizes={"Y": 0.1, "X": 0.1})
    write_picture(Path("0.ome.tif"), Picture(STACK, given))
    assert "no voxel size along Z" in run("denoise", "0.ome.tif", "1.tif")
    assert "no voxel size along Z" in run("denoise", "1.tif", "2.tif")


@pytest.mark.parametrize(
    ("axes", "sizes"),
    [
        ("TYX", {"T": 4, "Y": 0.2, "X": 0.1}),
        ("YZX", {"Y": 3, "Z": 0.2, "X": 0.1}),
        ("CYX", {"Y": 0.2, "X": 0.1}),
    ],
)
def test_other_axes_take_only_the_steps_that_are_theirs(axes, sizes):
    given = Description(axes="ZYX", sizes={"T": 4, "Z": 3, "Y": 0.2, "X": 0.1})
    found = overridden(Picture(STACK, given), Recipe(TASKS["denoise"], {"axes": axes}), print)
    assert found.description.sizes == sizes


def test_a_flag_silences_only_the_doubts_that_it_settles():
    notes = ("It stopped early.", "Give --axes.", "Give --spacing.")
    picture, said = Picture(STACK, Description(axes="ZYX", guesses=notes)), []
    overridden(picture, Recipe(TASKS["denoise"], {"axes": "TYX"}), said.append)
    assert said == ["It stopped early.", "Give --spacing."]


def test_a_fourth_channel_is_processed_or_else_said_to_be_alpha():
    planes = np.uint8(MOVIE[:2].reshape(4, 20, 24))
    tifffile.imwrite("planes.tif", planes, photometric="rgb", planarconfig="separate")
    assert "alpha" not in run("denoise", "planes.tif", "a.tif", axes="CYX")
    assert tifffile.imread("a.tif")[3].std() < 0.8 * planes[3].std()
    write_picture(Path("photo.png"), Picture(planes, Description(axes="CYX", kind="rgb")))
    assert "channel 4 as alpha" in run("denoise", "photo.png", "b.tif")
    assert np.array_equal(tifffile.imread("b.tif")[3], planes[3])


def test_masks_are_one_for_each_position_or_one_for_all():
    masks = np.zeros(STACK.shape, np.uint8)
    masks[[0, 1, 2], [3, 9, 15]] = 1
    write_positions("in.ome.tif", STACK)

    def filled_rows(name, chosen, titles=("a", "b", "c")):
        write_positions("mask.ome.tif", chosen, titles)
        recipe = Recipe(TASKS["inpaint"], {"regularizer": "tv"}, {"mask": Path("mask.ome.tif")})
        handling = Handling({"max_iter": 4, "backend": "numpy"})
        process(recipe, Path("in.ome.tif"), Path(f"{name}.tif"), handling)
        results = [tifffile.imread(f"{name}_{i}.tif") for i in (1, 2, 3)]
        return abs(np.subtract(results, STACK)).sum(2).argmax(1).tolist()

    assert filled_rows("each", masks) == [3, 9, 15]
    assert filled_rows("named", masks[::-1], "cba") == [3, 9, 15]
    assert filled_rows("one", masks[:1]) == [3, 3, 3]
    with pytest.raises(ValueError, match=r"holds 2 images, but in\.ome\.tif holds 3"):
        filled_rows("few", masks[:2])
    assert not list(Path().glob("few*"))


def test_each_result_says_which_position_it_is():
    write_positions("in.ome.tif", STACK[:2], ["B/2", "C/10"])
    said = []
    recipe = Recipe(TASKS["denoise"], QUICK)
    process(recipe, Path("in.ome.tif"), Path("out.ome.tif"), Handling(say=said.append))
    assert "out_2.ome.tif, which is C/10" in said[1]
    assert 'Name="C/10"' in tifffile.tiffcomment("out_2.ome.tif")


def batch(*sources, ending=".tif", handling=None, **parameters):
    recipe = Recipe(TASKS["denoise"], QUICK | parameters)
    return run_batch(recipe, list(map(Path, sources)), Path("out"), ending, handling or Handling())


def stored():
    return {
        path: path.read_bytes()
        for path in Path("out").rglob("*")
        if not path.name.startswith("all_") and path.is_file()
    }


def test_a_batch_takes_each_files_own_calibration_and_lists_the_files():
    for name, depth in {"a": 2.0, "b": 4.0}.items():
        given = Description(axes="ZYX", sizes={"Z": depth, "Y": 0.5, "X": 0.5})
        write_picture(Path(f"{name}.tif"), Picture(STACK, given))
    tifffile.imwrite("c.tif", STACK, photometric="minisblack")
    batch("a.tif")
    failed, done, guessed, skipped = batch("a.tif", "b.tif", "c.tif", "d.tif").listing()
    assert (done, skipped) == ("b.tif: done.", "a.tif: skipped.")
    assert failed.startswith("d.tif: failed. d.tif does not exist")
    assert guessed.startswith("c.tif: done.")
    assert "taken as Z" in guessed
    for name, depth in {"a": 2, "b": 4}.items():
        with tifffile.TiffFile(f"out/{name}_denoised.tif") as file:
            fields = file.imagej_metadata
        used = json.loads(fields["Info"])["parameters"]["spacing"]
        assert (fields["spacing"], used) == (depth, [2 * depth, 1, 1])


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".ome.zarr", ".png"])
def test_a_batch_redoes_what_changed_and_nothing_else(ending):
    tifffile.imwrite("a.tif", STACK[0])
    assert batch("a.tif", ending=ending).done
    first = stored()
    assert batch("a.tif", ending=ending, weight=5.0, strength=1, chunks=16).skipped
    assert "made again" in batch("a.tif", ending=ending, strength=4).listing()[0]
    assert stored() != first
    assert batch("a.tif", ending=ending).done
    assert stored() == first
    tifffile.imwrite("a.tif", STACK[1])
    assert batch("a.tif", ending=ending).done
    assert batch("a.tif", ending=ending).skipped


@pytest.mark.parametrize("eager_bytes", [2**27, 0])
def test_a_batch_notices_one_changed_pixel_in_any_plane(monkeypatch, eager_bytes):
    monkeypatch.setattr(lazy_planes, "EAGER_BYTES", eager_bytes)
    planes = np.tile(STACK, (3, 1, 1))
    tifffile.imwrite("a.tif", planes)
    os.utime("a.tif", (0, 0))
    assert batch("a.tif").done
    assert batch("a.tif").skipped
    planes[2, 5, 5] += 1
    tifffile.imwrite("a.tif", planes)
    assert batch("a.tif").done


def test_a_batch_keeps_the_result_of_another_file_of_the_same_name():
    for day, image in zip(("monday", "tuesday"), STACK, strict=False):
        Path(day).mkdir()
        tifffile.imwrite(f"{day}/a.tif", image)
    assert batch("monday/a.tif").done
    before = stored()
    assert "other images" in str(batch("tuesday/a.tif"))
    assert stored() == before
    Path("monday").rename("moved")
    assert batch("moved/a.tif").skipped
    assert batch("moved/a.tif", weight=6).done


def test_a_batch_tells_its_own_results_from_inputs_that_are_named_like_them():
    Path("out").mkdir()
    write_positions("out/a.ome.tif", STACK[:2])
    assert batch("out/a.ome.tif").done
    again = batch(*Path("out").glob("*.tif"), weight=6)
    assert (again.done, len(again.skipped)) == ([Path("out/a.ome.tif")], 2)
    tifffile.imwrite("out/a_denoised_2.tif", STACK[2])
    forced = batch("out/a.ome.tif", "out/a_denoised_2.tif", handling=Handling(overwrite=True))
    assert "is an input" in forced.failed[Path("out/a.ome.tif")]
    assert np.array_equal(tifffile.imread("out/a_denoised_2.tif"), STACK[2])


def test_a_batch_notices_a_repainted_mask_and_adds_missing_outputs():
    tifffile.imwrite("a.tif", STACK[0])
    seeds = np.zeros(STACK[0].shape, np.uint8)
    seeds[2], seeds[12] = 1, 2

    def segment(name, **handling):
        tifffile.imwrite(name, seeds)
        recipe = Recipe(
            TASKS["segment"], {"max_iter": 4, "backend": "numpy"}, {"seeds": Path(name)}
        )
        return run_batch(recipe, [Path("a.tif")], Path("out"), ".tif", Handling(**handling))

    assert segment("first.tif").done
    assert segment("renamed.tif").skipped
    assert segment("first.tif", all_outputs=True).done
    assert Path("out/a_segmented_confidence.tif").exists()
    seeds[7, 7] = 1
    confidence = Path("out/a_segmented_confidence.tif").read_bytes()
    assert segment("first.tif").done
    assert segment("first.tif", all_outputs=True).done
    assert Path("out/a_segmented_confidence.tif").read_bytes() != confidence


def test_a_result_with_only_a_recipe_is_judged_by_that():
    tifffile.imwrite("a.tif", STACK[0])
    Path("out").mkdir()
    recipe = {"format": 1, "task": "denoise", "parameters": {"weight": 5.0, "max_iter": 4}}
    fields = {"Info": json.dumps(recipe)}
    tifffile.imwrite("out/a_denoised.tif", STACK[1], imagej=True, metadata=fields)
    (line,) = batch("a.tif").listing()
    assert line.startswith("a.tif: skipped. a_denoised.tif was kept")
    assert "other settings" in str(batch("a.tif", weight=6))
    Path("out/a_denoised.tif").write_text("the user's own")
    assert "in the way" in str(batch("a.tif"))
    assert Path("out/a_denoised.tif").read_text() == "the user's own"


def test_a_stored_record_of_format_1_is_read_and_known_again():
    ramp = np.arange(3 * 2 * 4 * 5, dtype=np.uint16).reshape(3, 2, 4, 5)
    write_picture(Path("a.tif"), Picture(ramp, GIVEN))
    Path("out").mkdir()
    shutil.copy(Path(__file__).parent / "stored" / "record-1.tif", "out/a_denoised.tif")
    assert read_pictures(Path("out/a_denoised.tif"))[0].description == GIVEN
    assert batch("a.tif").listing() == ["a.tif: skipped."]


@pytest.mark.parametrize(("highest", "dtype"), [(65535, np.uint16), (65536, np.int32)])
def test_wide_labels_take_the_form_of_imagej_where_they_fit(highest, dtype):
    labels = np.zeros((3, 12, 14), np.int32)
    labels[..., 7:] = highest
    description = Description(axes="ZYX", kind="labels", sizes={"Z": 2.0, "Y": 0.2, "X": 0.2})
    write_picture(Path("in.ome.tif"), Picture(labels, description))
    recipe = Recipe(TASKS["refine_labels"], {"max_iter": 4, "backend": "numpy"})
    process(recipe, Path("in.ome.tif"), Path("out.tif"), Handling())
    with tifffile.TiffFile("out.tif") as file:
        assert (file.is_imagej, file.series[0].dtype) == (dtype == np.uint16, dtype)
        assert np.array_equal(file.asarray(), labels)


def test_alpha_is_carried_over_into_an_ome_zarr():
    planes = np.uint8(MOVIE[:2].reshape(4, 20, 24))
    write_picture(Path("photo.png"), Picture(planes, Description(axes="CYX", kind="rgb")))
    for target in ("a.tif", "a.ome.zarr"):
        assert "not processed" in run("denoise", "photo.png", target)
    (stored,) = read_pictures(Path("a.ome.zarr"))
    assert stored.description.kind == "rgb"
    assert np.array_equal(stored.data[3], planes[3])
    assert np.array_equal(stored.data, tifffile.imread("a.tif"))


@pytest.mark.parametrize(
    ("times", "kept"), [((0, 2, 4, 9), ()), ((0, 7, 9, 11), (0, 7, 9)), ((0, 2, 9), ())]
)
def test_the_flow_of_an_uneven_series_has_no_interval(times, kept):
    given = Description(axes="TYX", sizes={"T": 2.0}, frame_times=times)
    for found in described("optical_flow_series", given, np.stack([STACK[0]] * len(times))):
        assert (frame_interval(found), found.frame_times) == (None, kept)


def test_the_flow_of_an_even_series_has_the_time_of_each_first_frame():
    given = Description(axes="TYX", sizes={"T": 2.0}, frame_times=(1, 3, 5.1))
    flow, _ = described("optical_flow_series", given, STACK)
    assert (flow.sizes, flow.frame_times) == ({"T": 2}, (1, 3))


def test_given_axes_stack_the_files_that_their_names_set_apart():
    Path("in").mkdir()
    for i, plane in enumerate(STACK):
        tifffile.imwrite(f"in/section_s{i + 9}.tif", plane)
    assert "give --axes ZYX" in run("denoise", "in", "apart.tif")
    assert tifffile.imread("apart_3.tif").shape == STACK.shape[1:]
    assert not run("denoise", "in", "joined.tif", axes="TYX")
    assert np.array_equal(tifffile.imread("joined.tif")[2], tifffile.imread("apart_3.tif"))
