"""Tells whether a result that exists was made with the settings and the inputs in hand."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from math import isclose
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from .._chunking.ome_zarr import ATTRIBUTE
from .._convex.arrays import Array
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Stack
from .._solver.window import Window
from .._tasks.registry import RUNNING
from .image_file import Picture
from .recipes import Recipe
from .stored_description import TIFF_TAG, ZARR_ATTRIBUTE, decoded, record_in_png

_TILE = 2048
_SAMPLED_TILES = 3
_NOT_AS_ASKED = ("axes", "spacing", "psf_spacing", "background", "nonnegative")
"""A result's recipe may hold these in another form than they were given in."""


def digest(recipe: Recipe, picture: Picture, others: Mapping[str, Picture], keep_type: bool) -> str:
    """Stands for all that decides a result. Results hold it, so its text is a stored format.

    Of the image itself it sees a sample, and of a mask or another further input every pixel.
    """
    defaults = recipe.task.declaration.defaults
    asked = {
        name: value
        for name, value in recipe.parameters.items()
        if name not in RUNNING and value != defaults.get(name)
    }
    settings = as_recipe(recipe.task.name, asked)["parameters"]
    text = json.dumps([recipe.task.name, settings, keep_type], sort_keys=True)
    summed = hashlib.sha256(json.dumps(json.loads(text, parse_int=float)).encode())
    for name, one in [("", picture), *sorted(others.items())]:
        sizes = {a: f"{size:.6g}" for a, size in one.description.sizes.items()}
        facts = [name, one.description.axes, list(map(int, one.data.shape)), sizes]
        summed.update(json.dumps(facts, sort_keys=True).encode())
        for tile in _tiles(one, sampled=not name):
            summed.update(np.ascontiguousarray(tile, "<f8").data)
    return summed.hexdigest()


def _tiles(picture: Picture, sampled: bool) -> Iterator[Array]:
    axes = picture.description.axes
    stack = Stack(picture.data, axes, ())
    windows = list(Window.whole(stack.shape(axes)).tiles([_TILE if a in "YX" else 1 for a in axes]))
    if sampled:
        chosen = np.linspace(0, len(windows) - 1, _SAMPLED_TILES).astype(int)
        windows = [windows[i] for i in np.unique(chosen)]
    return (stack.view(dict(zip(axes, one.slices, strict=True)), axes) for one in windows)


def check_same_run(result: Path, recipe: Recipe, made_by: str) -> bool:
    """Refuse a file that another run made. Gives False if that could be checked only in part."""
    try:
        record, stored = _read(result)
    except Exception:  # Decoders raise all kinds on a damaged file.
        record, stored = {}, None
    if "made_by" in record:
        same = record["made_by"] == made_by
    elif isinstance(stored, Mapping):
        same = not stored or not _contradicts(stored, recipe)
    else:
        raise FileExistsError(
            f"{result} is in the way, and is not a finished result. It was left as it is. "
            "Move it, or choose another folder for the results."
        )
    if not same:
        raise FileExistsError(
            f"{result} was made with other settings or from other images, and was left as it is. "
            "Choose another folder for the results, or delete or overwrite the old ones."
        )
    return "made_by" in record


def _read(result: Path) -> tuple[Mapping[str, object], object]:
    """The record and the recipe that a result holds. A PNG's recipe is empty."""
    if result.is_dir():
        attributes = json.loads((result / "zarr.json").read_bytes())["attributes"]
        return decoded(attributes.get(ZARR_ATTRIBUTE)), attributes.get(ATTRIBUTE)
    if result.suffix.lower() == ".png":
        raw = result.read_bytes()
        return decoded(record_in_png(raw)), {} if raw.startswith(b"\x89PNG") else None
    with tifffile.TiffFile(result) as file:
        record = decoded(file.pages.first.tags.valueof(TIFF_TAG))
        if "made_by" in record:
            return record, None
        if file.is_ome:
            text = ElementTree.fromstring(file.ome_metadata).findtext("{*}Image/{*}Description")
        else:
            text = (file.imagej_metadata or {}).get("Info")
    return record, json.loads(text or "null")


def _contradicts(stored: Mapping[str, object], recipe: Recipe) -> bool:
    """Whether a result's recipe, in which all is resolved, shows that other settings made it."""
    used = stored.get("parameters")
    if stored.get("task") != recipe.task.name or not isinstance(used, Mapping):
        return True
    # The weight that was used has the strength in it.
    scaled = ("weight", "strength") if recipe.parameters.get("strength", 1) != 1 else ()
    for name, asked in recipe.parameters.items():
        found = used.get(name)
        if name in (*_NOT_AS_ASKED, *scaled) or asked == "auto":
            continue
        if isinstance(asked, int | float) and isinstance(found, int | float):
            if not isclose(asked, found, rel_tol=1e-6):
                return True
        elif isinstance(asked, str) and isinstance(found, str) and asked != found:
            return True
    return False
