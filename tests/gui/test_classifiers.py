"""Strokes on one image serve others, through the Segment widget."""

import json

import numpy as np
import tifffile
from phantoms import balls, rng
from qtpy.QtWidgets import QApplication

import napari_primaldual as npd

TRUTH = balls((48, 48), [(12, 12), (30, 33)], 7) > 0
FIRST = rng().poisson(20 + 100 * TRUTH).astype(np.uint16)
OTHER = rng(1).poisson(10 + 50 * TRUTH[::-1]).astype(np.uint16)
SEEDS = np.zeros(TRUTH.shape, np.uint8)
SEEDS[44, 2:22], SEEDS[12, 8:17] = 1, 2


def is_found(labels):
    return np.mean((labels == 2) == TRUTH[::-1]) > 0.98


def test_a_classifier_is_saved_taught_more_and_loaded(app, tmp_path):
    first = app.viewer.add_image(FIRST, scale=(0.25, 0.25), units="um")
    app.viewer.add_labels(SEEDS, scale=(0.25, 0.25), units="um")
    panel, path = app.open("Segment"), tmp_path / "nuclei.json"
    panel.classifiers.save(path)
    app.settle()
    assert npd.Classifier.load(path) == npd.train_classifier([FIRST], [SEEDS], spacing=0.25)

    panel.pickers.image.value = app.viewer.add_image(OTHER)  # Its pixel size is not known.
    labels, confidence = (layer.data for layer in app.run())
    assert is_found(labels)
    assert "pixel size is not known" in app.message
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), names := {"viewer": app.viewer})
    assert np.array_equal(names["result"].confidence, confidence)

    app.viewer.add_labels(3 * (SEEDS[::-1] == 2).astype(np.uint8))
    panel.classifiers.save(path)
    app.settle()
    assert npd.Classifier.load(path).labels == (1, 2, 3)

    panel.pickers.image.value = first
    app.set(classifier="")
    panel.classifiers.save(tmp_path / "none.json")
    app.settle()
    assert "no classifier yet" in app.message
    panel.classifiers.load(path)
    assert "labels 1, 2, 3" in app.message
    assert panel.request().keywords["classifier"] == str(path)


def test_each_file_is_run_with_its_own_channels(app, tmp_path):
    for name, data in {"a": FIRST, "b": OTHER}.items():
        path = tmp_path / f"{name}.ome.tif"
        tifffile.imwrite(path, np.stack([data, data // 2]), metadata={"axes": "CYX"})
        layers = app.viewer.open(path, plugin="napari-primaldual")
    pickers = app.open("Segment").pickers
    app.settle()
    assert [layer.name for layer in pickers.chosen()] == [layer.name for layer in layers]
    pickers.together.value = False
    pickers.refresh()
    assert len(pickers.chosen()) == 1


def test_a_folder_gets_what_the_strokes_teach_and_not_the_strokes(app, tmp_path):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "a.tif", OTHER)
    app.viewer.add_image(FIRST)
    strokes = app.viewer.add_labels(SEEDS)
    panel = app.open("Segment")
    for said in ("1 done", "1 skipped"):
        panel.recipes.apply(folder, out := tmp_path / "out")
        app.settle()
        assert said in app.message
    assert is_found(tifffile.imread(out / "a_segmented.tif"))
    assert sorted(file.name for file in out.glob("*.json")) == ["classifier.json", "segment.json"]
    recipe = json.loads((out / "segment.json").read_text())
    assert recipe["parameters"]["classifier"] == "classifier.json"

    strokes.data = 0 * SEEDS
    app.set(n_classes="2")
    panel.recipes.apply(folder, tmp_path / "unpainted")
    app.settle()
    assert is_found(tifffile.imread(tmp_path / "unpainted/a_segmented.tif"))
