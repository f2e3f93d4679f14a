"""The tables that commands and batches write."""

import csv
import json

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from phantoms import balls

from napari_primaldual._cli.main import main

CENTERS = [(14, 14), (14, 30), (36, 40)]
PARAMETERS = {"mode": "instances", "n_classes": 2, "diameter": 18, "max_iter": 20}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = {"format": 1, "task": "segment", "parameters": PARAMETERS}
    (tmp_path / "recipe.json").write_text(json.dumps(recipe))


def write(name, count, size=None):
    """So many discs of 1000 on 100, of which the first two touch."""
    image = np.full((50, 56), 100, np.uint16)
    if count:
        image[balls(image.shape, CENTERS[:count], 9) > 0] = 1000
    scale = {"resolution": (1 / size,) * 2, "metadata": {"unit": "um"}} if size else {}
    tifffile.imwrite(name, image, imagej=bool(size), **scale)
    return image


def command(text, fails=False):
    result = CliRunner().invoke(main, text.split())
    assert bool(result.exit_code) == fails, result.output
    return result.output


def column(path, name):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [row[name] for row in csv.DictReader(file)]


@pytest.mark.parametrize("ending", [".tif", ".ome.zarr"])
def test_a_command_measures_in_the_units_of_the_file(ending):
    image = write("a.tif", 3, size=0.5)
    assert "Objects: 3" in command(f"segment a.tif o{ending} --mode instances --n-classes 2")
    assert sum(map(float, column("o_objects.csv", "area_um2"))) == (image == 1000).sum() / 4
    assert column("o_objects.csv", "centroid_x_um")[2] == "20"
    assert column("o_objects.csv", "mean_ch1") == ["1000"] * 3
    assert column("o_summary.csv", "count") == ["3"]


def test_a_table_that_exists_is_kept_and_classes_have_none(tmp_path):
    write("a.tif", 1)
    (tmp_path / "o_summary.csv").write_text("mine")
    assert "exists" in command("segment a.tif o.tif --mode instances --n-classes 2", fails=True)
    assert "--mode objects" in command("segment a.tif o.tif --n-classes 2 --tables", fails=True)
    assert not (tmp_path / "o.tif").exists()


def test_a_batch_joins_its_tables_and_keeps_them_up_to_date(tmp_path):
    write("=a.tif", 2, size=0.5)
    write("b.tif", 0)
    write("c.tif", 3)
    run = "run recipe.json *.tif --output-dir out"
    command(run)
    assert column("out/all_summary.csv", "file") == ["'=a.tif", "b.tif", "c.tif"]
    assert column("out/all_summary.csv", "count") == ["2", "0", "3"]
    assert column("out/all_summary.csv", "count_class_2") == ["2", "0", "3"]
    for name, filled in (("area_um2", [1, 1, 0, 0, 0]), ("area_px", [0, 0, 1, 1, 1])):
        assert list(map(bool, column("out/all_objects.csv", name))) == filled

    write("b.tif", 1)
    (tmp_path / "out" / "c_segmented_objects.csv").unlink()
    assert "2 done, 1 skipped" in command(run)
    assert column("out/all_summary.csv", "count") == ["2", "1", "3"]
    assert len(column("out/all_objects.csv", "label")) == 6

    (tmp_path / "b.tif").write_text("no image")
    command(run, fails=True)
    assert column("out/all_summary.csv", "count") == ["2", "3"]


def test_each_image_of_a_file_has_its_rows():
    images = [write("one.tif", count) for count in (1, 3)]
    with tifffile.TiffWriter("wells.ome.tif") as file:
        for name, image in zip(("A1", "B2"), images, strict=True):
            file.write(image, metadata={"axes": "YX", "Name": name, "Channel": {"Name": "DAPI"}})
    command("run recipe.json wells.ome.tif --output-dir out")
    assert column("out/all_objects.csv", "image") == ["A1", "B2", "B2", "B2"]
    assert column("out/all_summary.csv", "mean_ch1_DAPI") == ["1000", "1000"]
