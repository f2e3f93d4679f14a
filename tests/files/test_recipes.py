import json
from pathlib import Path

import numpy as np
import pytest
from task_cases import CALLS

from napari_primaldual._io.recipe_files import load_recipe, save_recipe
from napari_primaldual._io.recipes import Recipe
from napari_primaldual._tasks.registry import TASKS

PLAIN = {
    "format": 1,
    "task": "inpaint",
    "parameters": {"weight": 2},
    "inputs": {"mask": "m\\é.tif"},
}


@pytest.mark.parametrize("name", ["automatic", "deconvolve", "inpaint", "flow plain", "objects"])
def test_measured_parameters_survive_a_file(tmp_path, name):
    call, path = CALLS[name], tmp_path / "recipe.json"
    first = call(max_iter=16)
    save_recipe(path, Recipe(TASKS[call.func.__name__], first.report.parameters))
    recipe = load_recipe(path)
    assert np.array_equal(recipe.task.function(*call.args, **recipe.parameters), first)


def test_format_1_as_released_still_loads():
    recipe = load_recipe(Path(__file__).parent / "stored" / "recipe-1.json")
    assert recipe.parameters["noise"][1].gain == 2.5
    result = recipe.task.function(np.full((2, 8, 8), 120.0), **recipe.parameters)
    np.testing.assert_allclose(result.image, 120, atol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_what_windows_editors_write(tmp_path, encoding):
    text = json.dumps(PLAIN, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    recipe = load_recipe(tmp_path / "r.json")
    assert (recipe.parameters, recipe.inputs) == ({"weight": 2}, {"mask": tmp_path / "m" / "é.tif"})


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (PLAIN | {"parameters": {"wieght": 1}}, "'wieght'. Did you mean 'weight'"),
        (PLAIN | {"paramters": {}}, "Did you mean 'parameters'"),
        (PLAIN | {"task": "denoize"}, "Did you mean 'denoise'"),
        (PLAIN | {"format": 3}, "newer.*Upgrade"),
        (PLAIN | {"parameters": {"weight": "1"}}, "weight must be"),
        (PLAIN | {"parameters": {"out": "elsewhere.zarr"}}, "no parameter 'out'"),
        (PLAIN | {"inputs": {"mask": 1}}, "name of a file"),
        ({"format": 1, "task": "deconvolve", "parameters": {"psf": "a.tif"}}, 'under "inputs"'),
        ([PLAIN], "must be an object"),
        ('{"format": 1,}', "line 1, column 1[34]"),  # From 3.13 on, Python names the comma.
        ('{"format": 1, "format": 1}', "twice"),
    ],
)
def test_a_slip_is_named(tmp_path, stored, cause):
    (tmp_path / "r.json").write_text(stored if isinstance(stored, str) else json.dumps(stored))
    with pytest.raises(ValueError, match=cause):
        load_recipe(tmp_path / "r.json")
