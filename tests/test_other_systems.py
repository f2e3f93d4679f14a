"""What Windows, macOS and conda do differently, as far as it can be simulated."""

import sys

import pytest
import tifffile
from click.testing import CliRunner
from task_cases import COUNTS

import napari_primaldual as npd
from napari_primaldual._cli.main import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", COUNTS)


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_a_pipe_with_a_code_page_takes_any_name_and_all_help(code_page):
    pipe = CliRunner(charset=code_page)
    done = pipe.invoke(main, ["denoise", "in.tif", "10\u03bcM \u0e01.tif", "--weight", "1"])
    assert done.exit_code == 0, done.output
    assert "M \\u0e01.tif" in done.output
    for command in main.commands:
        assert pipe.invoke(main, [command, "--help"]).exit_code == 0


def test_without_curvelets_that_prior_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "curvelets.numpy", None)
    with pytest.raises(ValueError, match="pip install curvelets"):
        npd.denoise(COUNTS, regularizer="curvelet")
