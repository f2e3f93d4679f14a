"""The examples in the manual run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from task_cases import COUNTS

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._io.recipes import load_recipe

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"cells": COUNTS, "movie": np.stack([COUNTS] * 2), "mask": np.uint8(COUNTS < 100)}
    for name, data in (files | {"bead": np.outer([1.0, 2, 1], [1, 2, 1])}).items():
        tifffile.imwrite(f"{name}.tif", data)
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(code, names)
        elif language == "json":
            Path("example.json").write_text(code)
            assert load_recipe(Path("example.json")).parameters
        elif language == "sh":
            for line in re.findall(r"^napari-primaldual (?!demo)(.*)", code, re.M):
                result = CliRunner().invoke(main, shlex.split(line, comments=True))
                assert result.exit_code == 0, result.output
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert (
            not heading or f"# {heading.replace('-', ' ')}\n" in linked.read_text("utf-8").lower()
        )


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in npd.__all__ + npd.convex.__all__ if name not in text] == []
