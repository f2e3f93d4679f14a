"""A recipe from the last layer repeats all the steps that led to it."""

import csv
import json

import numpy as np
import tifffile
from phantoms import balls, rng
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_primaldual as npd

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
    assert all(word in QApplication.clipboard().text() for word in ("denoised", "segmented"))
    panel.recipes.save(tmp_path / "r.json")
    first, second = json.loads((tmp_path / "r.json").read_text("utf-8"))["steps"]
    assert "weight" not in first["parameters"]
    assert (second["channels"], second["takes"]) == ([1], {"measure": "input"})

    npd.run_recipe(tmp_path / "r.json", folder, tmp_path / "python")
    panel.recipes.apply(folder, tmp_path / "viewer")
    app.settle()
    for out in (tmp_path / "python", tmp_path / "viewer"):
        assert np.array_equal(tifffile.imread(out / "a_segmented.tif"), labels.data)
        with (out / "all_objects.csv").open(encoding="utf-8-sig") as file:
            table = [[v for k, v in row.items() if "mean" in k] for row in csv.DictReader(file)]
        np.testing.assert_allclose(np.array(table, float), means, 1e-6)
        assert (out / "all_report.html").exists()
