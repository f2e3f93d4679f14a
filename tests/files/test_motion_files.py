"""The tables and the further images that the commands for drift and flow write."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from phantoms import texture

from napari_primaldual._cli.main import main
from napari_primaldual._io.read import read_pictures

SCENE = (1000 * texture((70, 70))).astype(np.uint16)
MOVIE = np.array([SCENE[2 * t :, 6 - t :][:48, :56] for t in range(3)])
"""The specimen moves by (−2, 1) from each frame to the next."""


@pytest.fixture(autouse=True)
def movie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    about = {"axes": "TYX", "unit": "um", "finterval": 30}
    tifffile.imwrite("=m.tif", MOVIE, imagej=True, resolution=(4, 4), metadata=about)
    tifffile.imwrite("=m_labels.tif", MOVIE // 400 * 700, photometric="minisblack")


def command(line, status=0):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == status, result.output
    return result.output


def table(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


@pytest.mark.parametrize("ending", ["tif", "ome.zarr"])
def test_drift_writes_its_shifts_and_moves_labels_to_the_same_place(ending):
    command(f"correct-drift =m.tif a.{ending} --border crop --also =m_labels.tif")
    shifts = table("a_shifts.csv")
    assert (shifts["file"][0], shifts["time_s"]) == ("'=m.tif", ["0", "30", "60"])
    np.testing.assert_allclose(np.float64(shifts["shift_y_px"]), [0, -2, -4], atol=0.05)
    np.testing.assert_allclose(np.float64(shifts["shift_x_um"]), [0, 0.25, 0.5], atol=0.02)
    image, labels = (read_pictures(Path(f"{name}.{ending}"))[0] for name in ("a", "a_also"))
    assert (np.asarray(labels.data) == MOVIE[0, 4:, :54] // 400 * 700).all()
    for picture in (image, labels):
        assert picture.description.sizes == {"T": 30, "Y": 0.25, "X": 0.25}
        assert (picture.description.origin["Y"], picture.description.origin["X"]) == (1, 0)


def test_a_table_is_never_replaced_unasked_and_a_batch_makes_a_missing_one():
    Path("a_shifts.csv").write_text("mine")
    assert "exists" in command("correct-drift =m.tif a.tif", 1)
    command("correct-drift =m.tif b.tif --whole-pixels --keep-type --save-recipe r.json")
    assert np.array_equal(tifffile.imread("b.tif")[2, 3:5, 0], [0, MOVIE[0, 4, 0]])
    command("run r.json =m.tif --output-dir out")
    Path("out/=m_aligned_shifts.csv").unlink()
    command("run r.json =m.tif --output-dir out")
    assert table("out/=m_aligned_shifts.csv") == table("b_shifts.csv")


def test_flow_writes_its_confidence_and_the_means_of_each_region():
    command("optical-flow-series =m.tif f.tif --confidence --all-outputs --regions =m_labels.tif")
    assert tifffile.imread("f_confidence.tif").shape == (2, 48, 56)
    means = table("f_motion.csv")
    assert means["region"] == ["700", "1400"] * 2
    np.testing.assert_allclose(np.float64(means["speed_um_per_min"]), np.hypot(2, 1) / 2, atol=0.05)
