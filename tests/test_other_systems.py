"""What Windows, macOS and conda do differently, as far as it can be simulated."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import windows
import zarr
from click.testing import CliRunner
from task_cases import COUNTS

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._storage import systems
from napari_primaldual._storage.guard import guarded

QUICK = ["--weight", "1", "--max-iter", "4", "--backend", "numpy"]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="It is simulated through /proc.")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", COUNTS)


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_a_pipe_with_a_code_page_takes_any_name_and_all_help(code_page):
    pipe = CliRunner(charset=code_page)
    done = pipe.invoke(main, ["denoise", "in.tif", "10\u03bcM \u0e01.tif", *QUICK])
    assert done.exit_code == 0, done.output
    assert "M \\u0e01.tif" in done.output
    for command in main.commands:
        assert pipe.invoke(main, [command, "--help"]).exit_code == 0


def test_without_curvelets_that_prior_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "curvelets.numpy", None)
    with pytest.raises(ValueError, match="pip install curvelets"):
        npd.denoise(COUNTS, regularizer="curvelet")


def denoise(*words):
    return CliRunner().invoke(main, ["denoise", "in.tif", *words, *QUICK, "--overwrite"])


@on_linux
@pytest.mark.parametrize("name", ["out.tif", "out.ome.zarr"])
def test_windows_writes_and_replaces_results_past_a_virus_scanner(name, monkeypatch):
    scanned = set()

    def is_scanned(path):
        """Once for each file of ours. Zarr renames its own drafts, and does not wait."""
        is_new = path not in scanned and path.endswith((".draft", ".tif", ".zarr", "result"))
        scanned.add(path)
        return is_new

    windows.simulate(monkeypatch, is_scanned)
    for _ in range(2):
        done = denoise(name, "--chunks", "32")
        assert done.exit_code == 0, done.output
    written = tifffile.imread(name) if name == "out.tif" else zarr.open(name)["0"][:]
    expected = npd.denoise(COUNTS, weight=1, max_iter=4, backend="numpy").image
    np.testing.assert_allclose(written, expected, rtol=1e-4)
    assert sorted(os.listdir()) == ["in.tif", name]


@on_linux
def test_windows_refuses_an_open_output_before_the_work(monkeypatch):
    windows.simulate(monkeypatch)
    Path("out.tif").write_text("older")
    with open("out.tif"):
        done = denoise("out.tif")
    assert done.exit_code == 1
    assert "out.tif is open in a program, or is read-only. Close it" in done.output
    assert sorted(os.listdir()) == ["in.tif", "out.tif"]
    assert Path("out.tif").read_text() == "older"


@on_linux
def test_windows_keeps_the_work_if_the_output_is_opened_during_it(monkeypatch):
    windows.simulate(monkeypatch)
    Path("a.csv").write_text("older")
    Path("new1_a.csv").write_text("another")
    refused = pytest.raises(PermissionError, match=r"saved as new2_a\.csv")
    with open("a.csv"), refused, guarded(Path("a.csv")) as draft:
        draft.write_text("newer")
    texts = [path.read_text() for path in sorted(Path().glob("*.csv"))]
    assert texts == ["older", "another", "newer"]


def test_a_folder_is_deleted_though_macos_takes_its_twin_files_away(monkeypatch):
    unlink = os.unlink

    def with_twin(name, **keywords):
        unlink(name, **keywords)
        unlink(Path("folder", "0" if Path(name).name == "._0" else "._0"))

    Path("folder").mkdir()
    for name in ("0", "._0"):
        Path("folder", name).touch()
    monkeypatch.setattr(os, "unlink", with_twin)
    systems.delete(Path("folder"))
    assert not Path("folder").exists()


@pytest.mark.parametrize("other", ["CAF\u00c9", "cafe\u0301"])
def test_a_batch_refuses_names_that_are_one_file_on_a_mac(other):
    sources = ["a/caf\u00e9.tif", f"b/{other}.tif"]
    for source in map(Path, sources):
        source.parent.mkdir()
        tifffile.imwrite(source, COUNTS)
    denoise("out.tif", "--save-recipe", "recipe.json")
    done = CliRunner().invoke(main, ["run", "recipe.json", *sources, "--output-dir", "results"])
    assert "would both be written to" in done.output
