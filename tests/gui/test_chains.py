"""A recipe from the last layer repeats all the steps that led to it."""

import csv
import json

import numpy as np
import pytest
import tifffile
from phantoms import balls, rng
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.recipe_files import load_recipe
from napari_primaldual._io.workflows import Workflow
from napari_primaldual._tasks.registry import TASKS
from napari_primaldual._widgets.layers.belief import correct_sizes

NUCLEI = ndimage.gaussian_filter(80.0 * (balls((56, 60), [(16, 15), (38, 20), (25, 44)], 7) > 0), 1)
IMAGE = rng().poisson([5 + 0.3 * NUCLEI[::-1], 5 + NUCLEI]).astype(np.uint16)


def test_denoise_count_one_channel_and_measure_the_raw_image(app, tmp_path):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "a.tif", IMAGE, imagej=True, metadata={"axes": "CYX"})
    raw = app.viewer.open(folder / "a.tif", plugin="napari-primaldual")
    app.open("Denoise").pickers.together.value = True
    clean = app.run()

    panel = app.open("Segment")
    panel.pickers.image.value, panel.pickers.together.value = clean[1], False
    panel.load({"mode": "instances", "n_classes": 2})
    panel.pickers.others["measure"].value = raw[0]
    labels = app.run()[0]
    means = labels.features.filter(like="mean").dropna().to_numpy()[-3:]
    np.testing.assert_allclose(means.T, [ndimage.mean(c, labels.data, [1, 2, 3]) for c in IMAGE])

    panel.recipes.copy_methods()
    for words in ("denoised", "segmented", "measured in the unprocessed images"):
        assert words in QApplication.clipboard().text()
    panel.recipes.save(tmp_path / "r.json")
    first, second = json.loads((tmp_path / "r.json").read_text("utf-8"))["steps"]
    assert "weight" not in first["parameters"]
    assert (second["channels"], second["takes"]) == ([1], {"measure": "input"})

    npd.run_recipe(tmp_path / "r.json", folder, tmp_path / "python")
    panel.recipes.apply(folder, tmp_path / "viewer")
    app.settle()
    assert "Open all_report.html there" in app.message
    assert not panel.status.message.native.visibleRegion().isEmpty()
    for out in (tmp_path / "python", tmp_path / "viewer"):
        assert np.array_equal(tifffile.imread(out / "a_segmented.tif"), labels.data)
        with (out / "all_objects.csv").open(encoding="utf-8-sig") as file:
            table = [[v for k, v in row.items() if "mean" in k] for row in csv.DictReader(file)]
        np.testing.assert_allclose(np.array(table, float), means, 1e-6)
        assert (out / "all_report.html").exists()


def opened(app, folder, name, image):
    folder.mkdir(exist_ok=True)
    metadata = {"axes": "CYX"[-image.ndim :]}
    tifffile.imwrite(folder / name, image, imagej=True, metadata=metadata)
    return app.viewer.open(folder / name, plugin="napari-primaldual")


def drifting(folder, speeds=(2, 2)):
    """Two channels of four frames, each of which slides along X at its own speed."""
    folder.mkdir(exist_ok=True)
    light = [[np.roll(5 + NUCLEI, t * speed, 1) for speed in speeds] for t in range(4)]
    movie = rng().poisson(light).astype(np.uint16)
    tifffile.imwrite(folder / "m.tif", movie, imagej=True, metadata={"axes": "TCYX"})
    return folder / "m.tif"


def rows_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def steps_in(path):
    return json.loads(path.read_text("utf-8"))["steps"]


def test_further_inputs_from_the_same_file_are_taken_from_each(app, tmp_path):
    (other,) = opened(app, tmp_path, "b.tif", IMAGE[0])
    (raw,) = opened(app, tmp_path, "a.tif", IMAGE[1])
    panel = app.open("Segment")
    panel.pickers.image.value = raw
    panel.load({"mode": "instances", "n_classes": 2})
    panel.pickers.others["measure"].value = raw
    request = panel.request()
    assert request.source.names == request.measured.source.names == (raw.name,)
    labels = app.run()[0]

    panel.pickers.choose_task(TASKS["refine_labels"])
    panel.pickers.image.value, panel.pickers.others["image"].value = labels, raw
    panel.recipes.save(tmp_path / "r.json")
    last = steps_in(tmp_path / "r.json")[-1]
    assert (last["takes"], last.get("inputs")) == ({"image": "input"}, None)
    panel.pickers.others["image"].value = other
    panel.recipes.save(tmp_path / "r.json")
    assert "'Snap to' is used as it is, for every file" in app.message

    panel = app.open("Inpaint")
    panel.pickers.image.value, panel.pickers.others["mask"].value = raw, labels
    panel.recipes.save(tmp_path / "r.json")
    last = steps_in(tmp_path / "r.json")[-1]
    assert (last["image"], last["takes"]) == ("input", {"mask": "segmented"})


def test_a_step_is_in_the_recipe_twice_only_if_it_was_run_twice(app, tmp_path):
    def saved(panel):
        panel.recipes.save(tmp_path / "r.json")
        steps = Workflow.of(load_recipe(tmp_path / "r.json")).steps
        return [(step.recipe.task.name, step.recipe.parameters.get("weight")) for step in steps]

    (raw,) = opened(app, tmp_path, "a.tif", IMAGE[1])
    denoise = app.open("Denoise")
    app.set(weight="5", max_iter="4")
    (clean,) = app.run()
    for clicked in (raw, clean):
        app.viewer.layers.selection.active = clicked
    assert denoise.pickers.image.value is raw
    denoise.pickers.image.value = clean
    app.set(weight="7")
    app.settle()
    assert "Run would repeat the task" in app.message
    assert saved(denoise) == [("denoise", 5)]
    assert "The settings are those that made 'a denoised'" in app.message
    app.run()
    assert saved(denoise) == [("denoise", 5), ("denoise", 7)]
    assert "Each image is denoised, then denoised." in app.message

    app.open("Deconvolve").pickers.image.value = clean
    app.set(weight="3", max_iter="2")
    (sharp,) = app.run()
    assert denoise.pickers.image.value is sharp
    assert saved(denoise) == [("denoise", 5), ("deconvolve", 3)]


def test_a_recipe_says_what_becomes_of_a_typed_calibration(app, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE[[0, 1, 1, 0, 1], :20, :20])
    app.viewer.open(tmp_path / "a.tif", plugin="napari-primaldual")
    panel = app.open("Optical flow")
    shown = panel.pickers.calibration
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "v1.2"), ""))
    panel.recipes._ask_save()
    assert app.message == f"Saved {tmp_path / 'v1.2.json'}."
    with pytest.raises(FileExistsError):
        panel.recipes._ask_save()

    shown.voxel.value, shown.interval.value = "0.4", "30"
    assert shown.line.value == "5 frames, one every 30 s, 0.4 µm pixels, as you set it"
    panel.recipes.save(tmp_path / "r.json")
    assert load_recipe(tmp_path / "r.json").parameters["spacing"] == (0.4, 0.4)
    assert "voxel size, 0.4 × 0.4, and uses it for every file" in app.message
    assert "cannot hold the layer's frame interval" in app.message

    app.run()
    panel = app.open("Denoise")
    panel.pickers.calibration.interval.value = "20"
    panel.recipes.save(tmp_path / "r.json")
    assert "The frame interval that was set on 'a aligned' goes to no file" in app.message


def test_what_is_set_on_a_result_is_in_the_recipe(app, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE[[0, 1, 1, 0, 1], :20, :20])
    app.viewer.open(tmp_path / "a.tif", plugin="napari-primaldual")
    panel = app.open("Denoise")
    panel.load({"weight": 5})
    panel.pickers.image.value = clean = app.run()[0]
    panel.pickers.choose_axes("TYX")
    correct_sizes(clean, {"Y": 0.2, "X": 0.1})
    again = app.run()[0]
    panel.pickers.image.value = clean
    metadata = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(tmp_path / "b.ome.tif", IMAGE[0, :20, :20], metadata=metadata)
    panel.recipes.apply(tmp_path, tmp_path / "out")
    app.settle()
    (calibrated,) = read_pictures(tmp_path / "out" / "b_denoised-b.tif")
    assert calibrated.description.sizes == {"Y": 0.5, "X": 0.5}
    repeated = tifffile.imread(tmp_path / "out" / "a_denoised-b.tif")
    np.testing.assert_allclose(repeated, again.data, 1e-5)

    clean.data = clean.data + 1
    panel.recipes.save(tmp_path / "r.json")
    assert f"lacks the steps that made '{clean.name}'" in app.message


@pytest.mark.parametrize("denoised", [False, True])
def test_a_channel_is_kept_by_its_name_and_a_folder_can_be_run_twice(app, tmp_path, denoised):
    (folder := tmp_path / "in").mkdir()
    for name, order in (("a", 1), ("b", -1)):
        metadata = {"axes": "CYX", "Channel": {"Name": ["GFP", "DAPI"][::order]}}
        tifffile.imwrite(folder / f"{name}.ome.tif", IMAGE[::order], metadata=metadata)
    layers = app.viewer.open(folder / "a.ome.tif", plugin="napari-primaldual")
    if denoised:
        app.open("Denoise").pickers.together.value = True
        layers = app.run()
    strokes = np.zeros(NUCLEI.shape, np.uint8)
    strokes[[2, -3]], strokes[16, 11:20] = 1, 2
    app.viewer.add_labels(strokes)
    panel = app.open("Segment")
    panel.pickers.image.value, panel.pickers.together.value = layers[1], False
    app.set(mode="instances")
    labels = app.run()[0].data
    for counts in ("2 done, 0 skipped", "0 done, 2 skipped"):
        panel.recipes.apply(folder, tmp_path / "out")
        app.settle()
        assert f"{counts} as finished, 0 failed" in app.message
    for name in "ab":
        assert np.array_equal(tifffile.imread(tmp_path / "out" / f"{name}_segmented.tif"), labels)


@pytest.mark.parametrize("border", ["nan", "crop"])
def test_objects_in_an_aligned_movie_are_not_measured_in_the_raw_one(app, tmp_path, border):
    raw = app.viewer.open(drifting(tmp_path), plugin="napari-primaldual")
    app.open("Optical flow")
    app.set(border=border)
    aligned = app.run()
    panel = app.open("Segment")
    panel.pickers.image.value = aligned[0]
    panel.load({"mode": "instances", "n_classes": 2})
    panel.pickers.others["measure"].value = raw[1]
    assert not app.run()
    assert f"'{aligned[0].name}' was corrected for drift and '{raw[1].name}' was not" in app.message

    panel.pickers.others["measure"].value = aligned[1]
    app.run()
    assert set(panel.answer.table.columns["file"]) == {"m.tif"}
    assert not any("corrected for drift" in note for note in panel.answer.table.notes)


def test_a_folder_gets_the_drift_of_the_chosen_channel_and_says_what_is_fixed(app, tmp_path):
    layers = app.viewer.open(drifting(tmp_path / "in", (2, -2)), plugin="napari-primaldual")
    panel = app.open("Optical flow")
    panel.pickers.image.value = layers[1]
    panel.pickers.together.value = False
    region = np.ones(layers[1].data.shape, np.uint8)
    panel.pickers.others["mask"].value = app.viewer.add_labels(region)
    app.run()
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    last = rows_in(tmp_path / "out" / "m_aligned_shifts.csv")[-1]
    assert float(last["shift_x_px"]) == pytest.approx(-6, abs=0.3)
    assert "'Measure within' is used as it is, for every file" in app.message
    assert "only within a given region" in rows_in(tmp_path / "out/all_files.csv")[0]["methods"]


def test_a_loaded_workflow_runs_whole_on_a_folder_until_a_setting_changes(app, tmp_path):
    count = {"task": "segment", "parameters": {"mode": "instances", "n_classes": 2}}
    steps = [{"task": "denoise", "parameters": {"weight": 5}}, count]
    (tmp_path / "r.json").write_text(json.dumps({"format": 2, "steps": steps}))
    opened(app, tmp_path / "in", "a.tif", IMAGE[1])
    panel = app.open("Segment")
    panel.recipes.load(tmp_path / "r.json")
    assert "works on the result of 'denoised'. Run does only that step" in app.message

    def results(folder):
        panel.recipes.apply(tmp_path / "in", tmp_path / folder)
        app.settle()
        return rows_in(tmp_path / folder / "all_files.csv")[0]["results"]

    app.set(memory="1GB")
    assert results("whole") == "a_denoised.tif; a_segmented.tif"
    app.set(min_size="5")
    assert results("changed") == "a_segmented.tif"
    assert "These are the widget's steps, and not those of r.json" in app.message


def test_dots_and_forgotten_steps_are_named(app, tmp_path):
    (raw,) = opened(app, tmp_path / "in", "a.tif", IMAGE[1])
    app.open("Denoise").load({"weight": 5})
    (clean,) = app.run()
    cut = app.viewer.add_image(clean.data[:-2], name="cut", metadata=dict(clean.metadata))
    dots = app.viewer.add_points([[14, 15], [19, 15]])
    panel = app.open("Segment")
    panel.pickers.image.value = cut
    panel.load({"mode": "instances", "n_classes": 2})
    panel.pickers.others["points"].value = dots
    app.run()
    panel.recipes.copy_methods()
    text = QApplication.clipboard().text()
    assert text.startswith("[Say here how 'cut' was made.]")
    assert "Dots that were placed" in text
    assert "unprocessed" not in text

    panel.pickers.image.value = raw
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    assert "The dots correct only this image" in app.message


def test_what_was_removed_is_not_called_the_denoised_image(app, tmp_path):
    opened(app, tmp_path / "in", "a.tif", IMAGE[1])
    denoise = app.open("Denoise")
    denoise.load({"weight": 5})
    denoise.removed.value = True
    clean, removed = app.run()
    panel = app.open("Segment")
    panel.pickers.image.value = clean
    panel.load({"mode": "instances", "n_classes": 2})
    panel.pickers.others["measure"].value = removed
    app.run()
    panel.recipes.copy_methods()
    measured = "measured in the images after denoising and subtraction of the result from its input"
    assert measured in QApplication.clipboard().text()

    panel.pickers.image.value = removed
    app.run()
    panel.recipes.copy_methods()
    assert "were then subtracted from that step's input" in QApplication.clipboard().text()
