"""Tells whether a result that exists was made with the settings and the inputs in hand."""

import json
from collections.abc import Mapping
from math import isclose
from pathlib import Path
from typing import Literal

import tifffile

from .._chunking.ome_zarr import ATTRIBUTE
from .formats.own_results import recipe_in
from .origin import Origin
from .recipes import Recipe
from .stored_description import TIFF_TAG, ZARR_ATTRIBUTE, decoded, record_in_png

Standing = Literal["current", "unproven", "stale"]
"""An "unproven" result holds only a recipe, which agrees."""
MADE_AGAIN = "is made again, as the settings or the images have changed."
"""It is said of a stale result, and casts no doubt on the new one."""

_NOT_AS_ASKED = ("axes", "spacing", "psf_spacing", "background", "nonnegative", "classifier")
"""A result's recipe may hold these in another form than they were given in."""


def standing_of(result: Path, recipe: Recipe, origin: Origin) -> Standing:
    """Refuses a file that differs from what is wanted, unless it can be made again at will.

    That is so only of a result of the same file that no other program has saved since.
    """
    record, stored = _read_if_possible(result)
    if isinstance(text := record.get("made_by"), str):
        earlier = Origin.parse(text)
        if earlier.gives_the_same(origin):
            return "current"
        if earlier.is_of_the_same_file(origin):
            return "stale"
    elif not isinstance(stored, Mapping):
        raise FileExistsError(
            f"{result} is in the way, and is not a finished result. It was left as it is. "
            "Move it, or choose another folder for the results."
        )
    elif not (stored and _contradicts(stored, recipe)):
        return "unproven"
    raise FileExistsError(
        f"{result} was made with other settings or from other images, and was left as it is. "
        "Choose another folder for the results, or delete or overwrite the old ones."
    )


def is_result(path: Path) -> bool:
    """Whether a task made this file."""
    record, stored = _read_if_possible(path)
    return "made_by" in record or bool(stored)


def maker_of(path: Path) -> object:
    """The `made_by` with which a picture was written, or None."""
    return _read_if_possible(path)[0].get("made_by")


def _read_if_possible(result: Path) -> tuple[Mapping[str, object], object]:
    try:
        return _read(result)
    except Exception:  # Decoders raise all kinds on a damaged file.
        return {}, None


def _read(result: Path) -> tuple[Mapping[str, object], object]:
    """The record and the recipe that a result holds. A PNG's recipe is empty."""
    if result.is_dir():
        attributes = json.loads((result / "zarr.json").read_bytes())["attributes"]
        return decoded(attributes.get(ZARR_ATTRIBUTE)), attributes.get(ATTRIBUTE)
    if result.suffix.lower() == ".png":
        raw = result.read_bytes()
        return decoded(record_in_png(raw)), {} if raw.startswith(b"\x89PNG") else None
    with tifffile.TiffFile(result) as file:
        return decoded(file.pages.first.tags.valueof(TIFF_TAG)), recipe_in(file) or None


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
