"""Recipes of several steps give the numbers of the same calls, and say what they did."""

import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from skimage.measure import regionprops_table
from workflow_cases import COUNT, DENOISE, MOVIE, page, recipe, rows, write_movie

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._io.methods.text import methods_text
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.recipe_files import load_recipe, save_recipe

STORED = Path(__file__).parent / "stored" / "recipe-2.json"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_movie("a.tif")


@pytest.mark.parametrize("keywords", [{}, {"format": "ome.zarr", "chunks": 40}])
def test_the_stored_workflow_gives_the_numbers_of_its_calls(keywords):
    (row,) = rows(npd.run_recipe(STORED, ["a.tif"], "out", **keywords))
    aligned = npd.correct_drift(MOVIE, axes="TCYX", border="edge").image
    clean = npd.denoise(aligned[:, 1], axes="TYX", weight=5).image
    labels = npd.segment(clean, axes="TYX", mode="instances", n_classes=2).labels
    (last,) = read_pictures(Path("out", row["results"].split("; ")[-1]))
    assert np.array_equal(np.asarray(last.data) > 0, labels > 0)
    assert (row["status"], row["objects"]) == ("done", "9")

    wanted = regionprops_table(labels[2], aligned[2, 0], ["area", "intensity_mean"])
    found = [one for one in rows("out/all_objects.csv") if one["frame"] == "2"]
    assert {one["file"] for one in found} == {"a.tif"}
    mean = next(column for column in found[0] if column.startswith("mean"))
    for column, values in (("area_um2", wanted["area"] / 4), (mean, wanted["intensity_mean"])):
        np.testing.assert_allclose(sorted(float(r[column]) for r in found), sorted(values), 1e-5)

    tasks = [json.loads(step)["task"] for step in last.description.history]
    assert tasks == ["correct_drift", "denoise", "segment"]
    assert row["methods"] == methods_text(last.description.history, last.description.history[:1])
    assert "measured in the images after drift correction only" in row["methods"]
    assert (row["frames"], page().count("9 in 3 frames")) == ("3", 2)
    assert all(words in row["methods"] for words in ("drift", "weight 5", "Rudin", "Chambolle"))


def test_only_the_steps_after_a_change_are_run_again():
    def run(first, second):
        steps = ({"task": "denoise", "parameters": {"weight": w}} for w in (first, second))
        (row,) = rows(npd.run_recipe(recipe(*steps), "a.tif", "out"))
        return row, [Path("out", name).stat().st_mtime_ns for name in row["results"].split("; ")]

    (done, times), (skipped, same), (_, later), (_, both) = (
        run(*weights) for weights in ((1, 2), (1, 2), (1, 3), (2, 3))
    )
    assert done["results"] == "a_denoised.tif; a_denoised-b.tif"
    assert (skipped, same) == (done, times)
    assert np.equal(later, times).tolist() == [True, False]
    assert not np.equal(both, later).any()


def test_each_image_of_a_file_goes_through_all_steps():
    with tifffile.TiffWriter("two.ome.tif") as file:
        for name, image in (("left", MOVIE[0, 1]), ("right", 2 * MOVIE[0, 1, ::-1])):
            file.write(image, metadata={"axes": "YX", "Name": name})
    npd.run_recipe(recipe(DENOISE, COUNT | {"takes": {"measure": "input"}}), "two.ome.tif", "out")
    found = rows("out/all_objects.csv")
    mean = next(column for column in found[0] if column.startswith("mean"))
    left, right = ([float(r[mean]) for r in found if r["image"] == n] for n in ("left", "right"))
    assert len(left) == len(right) == 3
    assert sum(right) == pytest.approx(2 * sum(left), 0.05)


def test_a_result_that_is_worked_on_further_is_not_rounded():
    line = ["run", str(recipe(DENOISE, DENOISE)), "a.tif", "--output-dir", "out", "--keep-type"]
    assert CliRunner().invoke(main, line).exit_code == 0
    types = [tifffile.imread(f"out/a_denoised{end}.tif").dtype for end in ("", "-b")]
    assert types == [np.float32, np.uint16]


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([], "from 1 to 32"),
        ([DENOISE, {"task": "denoize"}], "Step 2.*Did you mean 'denoise'"),
        ([DENOISE, DENOISE | {"image": "later"}], "no earlier step gives"),
        ([DENOISE | {"name": "../up"}], "needs a name"),
        ([DENOISE | {"name": "A"}, DENOISE | {"name": "a"}], "in use"),
        ([DENOISE | {"channels": [-1]}], "numbers from 0"),
        ([COUNT, DENOISE], "needs an image, but 'segmented' gives labels"),
        ([DENOISE, {"task": "deconvolve"}], "lacks its psf"),
        ([DENOISE, {"task": "inpaint", "takes": {"mask": "denoised"}}], "cannot take an image"),
        ([{"task": "segment", "takes": {"measure": "input"}}], "no objects"),
        ([{"task": "correct_drift"}, COUNT | {"takes": {"measure": "input"}}], "does not lie over"),
        ([{"task": "fuse"}, COUNT | {"takes": {"measure": "input"}}], "does not lie over"),
        ([DENOISE, {"task": "segment"}], 'no "classifier" and no "seeds"'),
        ([DENOISE | {"channels": "DAPI"}, COUNT | {"channels": "GFP"}], "keeps only"),
        ([DENOISE | {"channels": 1}, DENOISE, COUNT | {"channels": 1}], "keeps only"),
        ([DENOISE, COUNT | {"inputs": {"measure": "denoised"}}], 'put "measure" under "takes"'),
    ],
)
def test_a_recipe_is_checked_whole_before_any_work(steps, cause):
    with pytest.raises(ValueError, match=cause):
        npd.run_recipe(recipe(*steps), "a.tif", "out")
    assert not Path("out").exists()


def test_a_workflow_is_saved_as_it_was_loaded():
    save_recipe(Path("again.json"), load_recipe(STORED))
    assert load_recipe(Path("again.json")) == load_recipe(STORED)


def test_the_report_shows_each_file_and_keeps_its_name_as_text():
    name = "=1&lt;'b' onload=x.tif"
    write_movie(name, MOVIE[:2])
    Path("bad.tif").write_bytes(b"II*\0")
    with pytest.raises(RuntimeError, match="2 done, 0 skipped as finished, 1 failed"):
        npd.run_recipe(recipe(DENOISE), ".", "out")
    fates = {row["file"]: row["status"] for row in rows("out/all_files.csv")}
    assert fates == {"bad.tif": "failed", f"'{name}": "done", "a.tif": "done"}

    texts, tags = [], []
    parser = HTMLParser()
    parser.handle_data = texts.append
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(Path("out/all_report.html").read_text("utf-8"))
    assert f"{name}: done" in texts
    assert tags.count("img") == 4


def test_the_report_replaces_no_page_of_the_user():
    Path("out").mkdir()
    Path("out/all_report.html").write_text("mine", "utf-8")
    with pytest.raises(RuntimeError, match=r"all_report\.html"):
        npd.run_recipe(recipe(DENOISE), "a.tif", "out")
    assert Path("out/all_report.html").read_text("utf-8") == "mine"
    assert Path("out/a_denoised.tif").exists()


def test_a_changed_workflow_counts_no_object_twice_and_keeps_the_notes_of_kept_steps():
    tifffile.imwrite("=b.tif", MOVIE[:, 1], imagej=True, metadata={"axes": "ZYX"})
    drift = {"task": "correct_drift"}
    (first,) = rows(npd.run_recipe(recipe(drift, DENOISE, COUNT), "=b.tif", "out"))
    (second,) = rows(npd.run_recipe(recipe(drift, COUNT), "=b.tif", "out"))
    assert second["status"] == "done"
    (third,) = rows(npd.run_recipe(recipe(drift, COUNT | {"name": "cells"}), "=b.tif", "out"))
    assert len(rows("out/all_objects.csv")) == int(third["objects"]) == 9
    assert "another recipe made: =b_segmented.tif." in page()
    assert "taken as frames" in third["notes"]
    kept, new = third["report"].splitlines()
    assert kept == first["report"].splitlines()[0]
    assert new.startswith("=b_cells.tif: ")


def test_masks_go_with_the_images_of_their_names():
    left, right = MOVIE[0, 1, :16, :16], np.eye(16, dtype=np.uint8)
    files = {
        "two.ome.tif": {"A1": left, "B2": left},
        "mask.ome.tif": {"B2": right, "A1": 0 * right},
    }
    for path, images in files.items():
        with tifffile.TiffWriter(path) as file:
            for name, image in images.items():
                file.write(image, metadata={"axes": "YX", "Name": name})
    step = {"task": "inpaint", "channels": [0], "inputs": {"mask": "mask.ome.tif"}}
    step["parameters"] = {"regularizer": "tv", "max_iter": 8}
    npd.run_recipe(recipe(step), "two.ome.tif", "out")
    same = [np.array_equal(tifffile.imread(f"out/two_inpainted_{i}.tif"), left) for i in (1, 2)]
    assert same == [True, False]


def test_a_recipe_is_read_as_other_programs_write_it():
    first = DENOISE | {"name": "de\u0301bruite\u0301", "channels": [1.0]}
    steps = load_recipe(recipe(first, COUNT | {"image": "débruité"})).steps
    assert (steps[0].name, steps[0].channels, steps[1].image) == ("débruité", (1,), "débruité")


def test_the_command_says_that_a_folder_is_one_image_and_what_the_file_said_of_its_pixels():
    Path("plate").mkdir()
    for name in ("plate/1.tif", "plate/2.tif"):
        tifffile.imwrite(name, MOVIE[0, 0])
    line = ["run", str(recipe(DENOISE)), "plate", "--output-dir", "out"]
    assert "each file by itself" in CliRunner().invoke(main, line).output
    line[1:3] = str(recipe({"task": "denoise", "parameters": {"weight": 5, "spacing": 2}})), "a.tif"
    output = CliRunner().invoke(main, line).output
    assert "The file itself says 0.5 × 0.5 µm" in output
    assert "folder" not in output


def test_the_overview_marks_a_solve_that_did_not_converge():
    for limit, marked in ((2, True), (5000, False)):
        step = {"task": "denoise", "parameters": {"weight": 5, "max_iter": limit}}
        npd.run_recipe(recipe(step), "a.tif", "out")
        overview = Path("out/all_report.html").read_text("utf-8").partition("</table>")[0]
        assert '<a href="#0">a.tif</a>' in overview
        assert ("Not converged" in overview) == marked
