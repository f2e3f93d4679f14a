import ast
import doctest
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import napari_primaldual as npd

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "src" / "napari_primaldual"
# Each part may import only from the rows below its own.
PARTS = [
    ("__init__",),
    ("_widgets", "_cli", "convex"),
    ("_samples", "_io"),
    ("_tasks",),
    ("_models", "_execution"),
    ("_estimation", "_psf", "_chunking"),
    ("_solver", "_inputs"),
    ("_backends",),
    ("_convex", "_storage"),
]


def python(script, **keywords):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def imports(path):
    """The first name of each module that a file imports, with a dot before those of the package."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from ("." * bool(node.level) + name.split(".")[0] for name in names)


def test_imports_run_one_way():
    rank = {part: i for i, row in enumerate(PARTS) for part in row}
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            assert not name.startswith(".") or rank[name[1:]] > rank[part], (path, name)
            assert name not in ("PyQt5", "PyQt6", "PySide6", "napari_primaldual"), path
            assert name not in ("qtpy", "magicgui", "pyqtgraph") or part == "_widgets", path
            assert name not in ("click", "tqdm") or part == "_cli", path


def test_no_modules_import_each_other_in_a_circle():
    """Imports that only type checkers see count too."""
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        graph[path] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                modules = [base, *(base / alias.name for alias in node.names)]
                graph[path] |= {module.with_suffix(".py") for module in modules}
    assert PACKAGE / "_widgets" / "viewer_events.py" in graph[PACKAGE / "_widgets" / "panel.py"]
    TopologicalSorter(graph).prepare()


def test_import_loads_no_viewer_and_no_gpu():
    loaded = python("import sys, napari_primaldual; print(*sys.modules)").split()
    assert not {"napari", "qtpy", "cupy", "dask", "curvelets"} & set(loaded)


def test_the_metadata():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert not any(
        word in str(project["dependencies"]).lower() for word in ("pyqt5", "pyqt6", "pyside")
    )
    assert "Framework :: napari" in project["classifiers"]
    assert (ROOT / "napari.yaml").resolve() == (PACKAGE / "napari.yaml").resolve()


def test_the_conda_recipe_asks_for_what_pip_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    recipe = (ROOT / "conda" / "recipe.yaml").read_text()
    floors = re.findall(r"^([\w-]+)\S*>=(\S+)$", "\n".join(project["dependencies"]).lower(), re.M)
    for name, floor in floors:
        for known_as in {"dask": ["dask-core", "distributed"], "curvelets": []}.get(name, [name]):
            assert f"- {known_as} >={floor}\n" in recipe
    assert len(floors) == len([one for one in project["dependencies"] if ";" not in one])
    assert f'version: "{project["version"]}"' in recipe


def test_the_wheel_works_outside_the_checkout_with_nowhere_to_write(tmp_path):
    python(
        f"from build.__main__ import main; main(['-wnx', '-o', {str(tmp_path)!r}, {str(ROOT)!r}])"
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    assert (site / "napari_primaldual" / "napari.yaml").stat().st_size > 1000
    # A file in the place of each folder stops even the superuser.
    (blocked := site / "napari_primaldual" / "_backends" / "cpu" / "__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    script = "import napari_primaldual as n\n"
    script += "print(n.__file__, n.denoise([[0, 4]], weight=1).image.round(2))"
    output = python(script, cwd=site, env=os.environ | places)
    assert output.startswith(str(site))
    assert output.endswith("[[1. 3.]]\n")


@pytest.mark.parametrize(
    "item", [getattr(module, name) for module in (npd, npd.convex) for name in module.__all__]
)
def test_public_names_have_docstrings_whose_examples_hold(item):
    assert item.__doc__
    names = vars(npd) | vars(npd.convex)
    test = doctest.DocTestParser().get_doctest(item.__doc__, names, item.__name__, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
