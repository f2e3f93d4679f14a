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
