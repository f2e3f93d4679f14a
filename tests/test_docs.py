"""The examples in the manual run, and its links lead somewhere."""

import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import docstring_parser
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._io.recipe_files import load_recipe
from napari_primaldual._io.workflows import Workflow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def files_of_a_user():
    """Small parts of the samples, for the files that the commands name."""
    nuclei, beads = npd.sample("nuclei"), npd.sample("beads")[10]
    cells = nuclei[96:132, 52:92]
    return {
        "cells": cells,
        "mask": np.uint8(cells < 100),
        "movie": npd.sample("movie")[:2, 96:132, 52:92],
        "beads": beads,
        "bead": beads[53:68, 57:72],
        "first": nuclei[:80, 110:190],
        "first_strokes": npd.sample("strokes")[:80, 110:190],
        "second": nuclei[80:160, 110:190],
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for name, data in files_of_a_user().items():
        if f"{name}.tif" in text or name.endswith("_strokes"):
            tifffile.imwrite(f"{name}.tif", data)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(code, names)
        elif language == "json":
            Path("example.json").write_text(code)
            assert Workflow.of(load_recipe(Path("example.json"))).steps[-1].recipe.parameters
        elif language == "sh":
            for line in re.findall(r"^napari-primaldual (?!demo)(.*)", code, re.M):
                result = CliRunner().invoke(main, shlex.split(line, comments=True))
                assert result.exit_code == 0, result.output
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if linked.name == "reference.md" and heading:  # Its headings are added by the build.
            assert heading in map(str.lower, npd.__all__)
        elif heading:
            assert f"# {heading.replace('-', ' ')}\n" in linked.read_text("utf-8").lower()


PUBLIC = [getattr(module, name) for module in (npd, npd.convex) for name in module.__all__]
FUNCTIONS = [*filter(inspect.isfunction, PUBLIC), npd.FlowResult.measure, npd.LabelsResult.measure]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_each_parameter_is_described_once(function):
    parsed = docstring_parser.parse(inspect.getdoc(function), docstring_parser.Style.NUMPYDOC)
    described = [one for entry in parsed.params for one in entry.arg_name.split(", ")]
    assert sorted(described) == sorted(inspect.signature(function).parameters.keys() - {"self"})
    assert all(entry.description for entry in parsed.params)


def test_a_sample_is_the_callers_own_and_a_wrong_name_lists_the_right_ones():
    npd.sample("nuclei")[:] = 0
    assert npd.sample("nuclei").min() > 0
    with pytest.raises(ValueError, match=r"no sample 'nucleus'.*cell, nuclei, strokes"):
        npd.sample("nucleus")


def test_the_controls_that_the_manual_names_exist():
    """Bold type is for what is on the screen, and a menu's path has a ">"."""
    source = ROOT / "src" / "napari_primaldual"
    code = "".join(path.read_text("utf-8") for path in source.rglob("*.py"))
    own = ["choosing", "denoise", "inpaint", "deconvolve", "psf", "drift", "flow", "segment"]
    for name in [*own, "counting", "viewer", "large-data", "interruptions", "clusters", "models"]:
        text = " ".join((ROOT / "docs" / f"{name}.md").read_text("utf-8").split())
        named = re.findall(r"\*\*(.+?)\*\*", re.sub("```.*?```", "", text))
        assert [one for one in named if ">" not in one and f'"{one}"' not in code] == [], name


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in npd.__all__ + npd.convex.__all__ if name not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_of_the_classes(page):
    with_tables = runpy.run_path(str(ROOT / "tools" / "doc_tables.py"))["with_tables"]
    text = page.read_text("utf-8")
    assert with_tables(text) == text, "Run python tools/doc_tables.py."


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`(?:python )?(\w+/[\w/.]+)`", text)
    assert len(paths) > 20
    for path in paths:
        folder = ROOT / "src" / "napari_primaldual" if path.startswith("_") else ROOT
        assert (folder / path.replace("NAME", "denoise")).exists(), path


WITH_MIXED = """
import numpy as np, napari_primaldual as npd
from click.testing import CliRunner
from napari_primaldual._cli.main import main
from napari_primaldual._models.options import REGULARIZER

g = np.random.default_rng(0).poisson(20, (20, 24)) * 1.0
fixed = {"weight": 2, "tol": 0, "max_iter": 16}
for task, more in [(npd.denoise, ()), (npd.deconvolve, (1.0,)), (npd.inpaint, (g > 27,))]:
    same = task(g, *more, regularizer="bandlimited", blur=0, curvature=0.5, **fixed)
    for chunks in (None, 16):
        mixed = task(g, *more, regularizer="mixed", chunks=chunks, **fixed)
        assert mixed.report.backend == "cpu" and np.allclose(mixed.image, same.image)
assert npd.denoise(g, regularizer="mixed", curvature=1).report.parameters["weight"] > 0
assert "mixed" in CliRunner().invoke(main, ["zoom", "--help"]).output
assert REGULARIZER.choices["mixed"] == "Edges and shading (TV and Hessian)"
"""


def test_a_regularizer_is_added_in_one_file_as_the_architecture_says(tmp_path):
    (example,) = re.findall(
        r"```py\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    source = ROOT / "src" / "napari_primaldual"
    package = shutil.copytree(source, tmp_path / source.name, ignore=lambda *_: ["__pycache__"])
    file = package / "_models" / "regularizers.py"
    text = file.read_text("utf-8").replace("_OFFERED = (", f"{example}\n_OFFERED = (Mixed, ")
    file.write_text(text, "utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", WITH_MIXED], env=environment, check=True)
