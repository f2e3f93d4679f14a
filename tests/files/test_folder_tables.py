"""The tables and the report of a folder hold what one recipe found, and say what they lack."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from workflow_cases import COUNT, DENOISE, MOVIE, page, recipe, rows, write_movie

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._io.read import read_pictures

FRAME = MOVIE[0]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.ome.tif", "b.ome.tif"):
        write(name, FRAME, ["GFP", "DAPI"])


def write(name, image, channels):
    tifffile.imwrite(name, image, metadata={"axes": "CYX", "Channel": {"Name": channels}})


def run(files, *steps):
    return rows(npd.run_recipe(recipe(*steps), [f"{name}.ome.tif" for name in files], "out"))


def files_in_table():
    return "".join(row["file"][0] for row in rows("out/all_objects.csv"))


@pytest.mark.parametrize(
    "steps",
    [
        [DENOISE, COUNT | {"name": "cells"}],
        [DENOISE, COUNT | {"parameters": COUNT["parameters"] | {"min_size": 5}}],
        [DENOISE | {"parameters": {"weight": 6}}, COUNT],
        [DENOISE, COUNT | {"takes": {"measure": "input"}}],
    ],
)
def test_other_files_stay_in_the_table_only_if_this_recipe_made_them(steps):
    run("b", DENOISE, COUNT)
    run("a", DENOISE, COUNT)
    assert files_in_table() == "aaabbb"
    assert "another recipe" not in page()
    assert "also holds the rows of earlier runs, from b_segmented.tif." in page()
    run("a", *steps)
    assert files_in_table() == "aaa"
    assert "b_segmented.tif. Run this recipe on those files too." in page()


def test_no_rows_stay_when_every_file_fails_and_that_is_before_any_step():
    run("a", COUNT)
    with pytest.raises(RuntimeError, match="'Cy5', but the image has 2, named 'GFP', 'DAPI'"):
        run("a", DENOISE, COUNT | {"channels": "Cy5"})
    assert not Path("out/all_objects.csv").exists()
    assert not Path("out/a_denoised.tif").exists()


def test_the_report_follows_a_return_to_an_earlier_recipe():
    for name in ("nuclei", "cells", "nuclei"):
        (row,) = run("a", COUNT | {"name": name})
        assert row["results"] == f"a_{name}.tif"
    assert "another recipe made: a_cells.tif." in page()


def test_a_dye_has_one_column_whatever_the_order_of_the_channels():
    write("b.ome.tif", FRAME[::-1], ["DAPI", "GFP"])
    run("ab", COUNT | {"channels": "DAPI", "takes": {"measure": "input"}})
    a, b = (list(row.items())[1:] for row in rows("out/all_summary.csv"))
    assert a == b
    assert float(dict(b)["mean_ch2_DAPI"]) > 2 * float(dict(b)["mean_ch1_GFP"])


def test_two_steps_that_count_are_told_apart_also_if_one_is_added_later():
    nuclei = COUNT | {"name": "nuclei", "channels": "DAPI"}
    run("a", nuclei)
    (row,) = run("a", nuclei, COUNT | {"name": "green", "image": "input", "channels": "GFP"})
    assert [one["step"] for one in rows("out/all_summary.csv")] == ["green", "nuclei"]
    assert row["objects"] == "nuclei: 3; green: 3"
    first, second = row["methods"].splitlines()
    assert "The DAPI channel" in first
    assert "The GFP channel" in second


def test_it_says_that_refined_labels_are_not_those_of_the_tables():
    (row,) = run("a", COUNT, {"task": "refine_labels", "name": "smooth"})
    assert "Objects were measured before their borders were smoothed" in row["methods"]
    assert "and not those of &#x27;smooth&#x27;" in page()


@pytest.mark.parametrize(
    ("border", "steps", "words"),
    [
        ("nan", [COUNT], "not recorded lie within 2 of the objects"),
        ("nan", [DENOISE, COUNT], "filled with a guess"),
        ("edge", [COUNT], "filled with a guess"),
        ("crop", [DENOISE, COUNT], None),
    ],
)
def test_objects_beside_an_empty_border_are_doubted(border, steps, words):
    write_movie("m.tif", np.stack([FRAME[..., :52], FRAME[..., 3:55]])[..., 11:])
    drift = {"task": "correct_drift", "parameters": {"border": border}}
    (row,) = rows(npd.run_recipe(recipe(drift, *steps), "m.tif", "out"))
    assert words in row["notes"] if words else "guess" not in row["notes"]


@pytest.mark.parametrize(("step", "first"), [(1.2, []), (None, [DENOISE])])
def test_a_stack_is_not_taken_for_a_movie_unasked(step, first):
    metadata = {"axes": "ZYX"} | ({"spacing": step, "unit": "um"} if step else {})
    tifffile.imwrite("z.tif", MOVIE[:, 1], imagej=True, metadata=metadata)
    steps = [*first, {"task": "correct_drift"}, COUNT]
    with pytest.raises(RuntimeError, match='give the first step the axes "TYX"'):
        npd.run_recipe(recipe(*steps), "z.tif", "out")
    steps[0] = steps[0] | {"parameters": {"axes": "TYX"}}
    assert rows(npd.run_recipe(recipe(*steps), "z.tif", "out"))[0]["frames"] == "3"


def test_the_page_says_when_all_files_get_the_same_strokes():
    strokes = np.zeros(FRAME.shape[1:], np.uint8)
    strokes[[2, -3]], strokes[16, 11:20] = 1, 2
    tifffile.imwrite("strokes.tif", strokes)
    files = run("ab", {"task": "segment", "inputs": {"seeds": "strokes.tif"}})
    assert all("painted on another image" in row["notes"] for row in files)
    assert "The same strokes are laid on every image" in page()


def test_a_result_that_is_made_again_is_not_marked():
    run("a", DENOISE)
    (row,) = run("a", DENOISE | {"parameters": {"weight": 6}})
    assert (row["status"], row["notes"]) == ("done", "")


@pytest.mark.parametrize(("measured", "warned"), [("m.tif", True), ("aligned.tif", False)])
def test_measuring_a_raw_file_under_aligned_labels_gets_a_warning(measured, warned):
    write_movie("m.tif", MOVIE)
    assert CliRunner().invoke(main, ["correct-drift", "m.tif", "aligned.tif"]).exit_code == 0
    count = recipe(COUNT | {"inputs": {"measure": measured}})
    (row,) = rows(npd.run_recipe(count, "aligned.tif", "out"))
    assert ("from the wrong places" in row["notes"]) == warned


def test_the_overview_marks_an_empty_field():
    write("b.ome.tif", np.random.default_rng(0).poisson(5, FRAME.shape).astype("u2"), ["G", "D"])
    run("ab", COUNT)
    full, empty = page().partition("</table>")[0].split("<tr>")[2:]
    assert "May be empty" in empty
    assert "May be empty" not in full


def test_the_rows_of_an_image_that_a_file_has_lost_go():
    for count in (3, 2, 1):
        with tifffile.TiffWriter("a.ome.tif") as file:
            for _ in range(count):
                file.write(FRAME[1], metadata={"axes": "YX"})
        (row,) = run("a", COUNT)
        assert int(row["objects"]) == len(files_in_table()) == 3 * count
    run("b", COUNT)
    assert files_in_table() == "aaabbb"


def test_the_result_of_a_single_command_is_not_joined():
    Path("out").mkdir()
    line = "segment b.ome.tif out/b_segmented.tif --mode instances --n-classes 2 --min-size 5"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    run("a", COUNT)
    assert files_in_table() == "aaa"
    assert "another recipe made: b_segmented.tif" in page()


def test_a_result_that_is_newer_than_its_tables_is_named():
    run("b", COUNT)
    later = Path("out/b_segmented.tif").stat().st_mtime + 60
    os.utime("out/b_segmented.tif", (later, later))
    run("a", COUNT)
    assert files_in_table() == "aaa"
    assert "after their tables were written: b_segmented.tif" in page()


def test_corrected_names_of_the_measured_channels_reach_the_table():
    steps = [DENOISE | {"channels": [1]}, COUNT | {"takes": {"measure": "input"}}]
    run("a", *steps)
    before = rows("out/all_summary.csv")[0]["mean_ch1_GFP"]
    write("a.ome.tif", FRAME, ["RFP", "DAPI"])
    run("a", *steps)
    assert rows("out/all_summary.csv")[0]["mean_ch1_RFP"] == before


def test_a_channel_without_a_name_keeps_its_number_through_the_steps():
    tifffile.imwrite("c.ome.tif", FRAME, metadata={"axes": "CYX"})
    run("c", DENOISE | {"channels": [1]}, COUNT)
    assert [name for name in rows("out/all_summary.csv")[0] if "_ch" in name] == ["mean_ch2"]


def test_tables_do_not_outlive_the_labels_that_they_describe():
    run("a", COUNT)
    run("a", {"task": "segment", "parameters": {"n_classes": 3}})
    assert not list(Path("out").glob("a_*.csv"))
    assert "are from an earlier run, and do not describe these results" in page()


def test_a_run_that_fails_says_what_became_of_the_joined_tables():
    run("a", COUNT)
    with pytest.raises(RuntimeError):
        run("a", COUNT | {"channels": ["RFP"]})
    assert "were removed, as this run has no rows" in page()
    assert len(rows("out/a_segmented_objects.csv")) == 3


def test_wells_are_not_called_frames():
    with tifffile.TiffWriter("p.ome.tif") as file:
        for name in ("A1", "A2"):
            file.write(FRAME[1], metadata={"axes": "YX", "Name": name})
    run("p", COUNT)
    assert "6 in 2 images" in page()


def test_a_bright_field_that_is_counted_as_an_object_is_pointed_out():
    tifffile.imwrite("dark.ome.tif", 200 - FRAME[1])
    bright, dark = run(["a", "dark"], COUNT)
    assert ("background=2" in dark["notes"], bright["notes"]) == (True, "")
    (dark,) = run(["dark"], COUNT | {"parameters": COUNT["parameters"] | {"background": 2}})
    assert (dark["objects"], dark["notes"]) == ("3", "")


def test_a_background_above_the_image_is_marked_in_the_overview():
    run("a", {"task": "deconvolve", "parameters": {"psf": 1, "background": 500, "max_iter": 4}})
    assert "Background too high" in page()


@pytest.mark.parametrize("kind", ["tif", "ome.zarr", "png"])
def test_values_that_the_kept_type_cannot_hold_are_counted(kind):
    y, x = np.ogrid[-16:16, -16:16]
    spot = 5 + 200 * np.exp(-(x * x + y * y) / (2 * 1.6**2))
    for name, gain in (("bright", 1), ("dim", 0.05)):
        tifffile.imwrite(f"{name}.tif", np.rint(gain * spot).astype(np.uint8))
    steps = recipe({"task": "deconvolve", "parameters": {"psf": 1.6, "weight": 0.01}})
    arguments = f"run {steps} bright.tif dim.tif --output-dir out --keep-type --format {kind}"
    assert CliRunner().invoke(main, arguments).exit_code == 0
    bright, dim = rows("out/all_files.csv")
    (stored,) = read_pictures(Path(f"out/bright_deconvolved.{kind}"))
    count = np.sum(stored.data[...] == 255)
    assert bright["notes"].startswith(f"In {count} of its pixels the result was limited to 255")
    assert not dim["notes"]


def test_wavelengths_in_the_wrong_order_are_pointed_out():
    channels = {"EmissionWavelength": [670, 460], "EmissionWavelengthUnit": ["nm"] * 2}
    tifffile.imwrite("c.ome.tif", FRAME, metadata={"axes": "CYX", "Channel": channels})
    for wavelength, doubted in (([0.46, 0.67], True), ([0.67, 0.46], False)):
        psf = {"model": "widefield", "na": 1.2, "index": 1.33, "voxel": 0.1}
        parameters = {"psf": psf | {"wavelength": wavelength}, "weight": 1, "max_iter": 2}
        (row,) = run("c", {"task": "deconvolve", "parameters": parameters})
        assert ("channels in another order" in row["notes"]) == doubted
