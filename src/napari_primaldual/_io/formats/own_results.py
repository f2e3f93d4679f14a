"""What our own results say about themselves, in a record or only by their recipe."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from ..._inputs.axes import spatial
from ..._inputs.description import Kind
from ..._tasks.registry import TASKS
from ..image_file import Picture
from ..stored_description import completed


def with_record(picture: Picture, record: object) -> Picture:
    return Picture(picture.data, completed(picture.description, picture.data.shape, record))


def recipe_in(file: tifffile.TiffFile) -> dict[str, object]:
    """Empty unless the file is one of our results."""
    try:
        if file.is_ome:
            stored = ElementTree.fromstring(file.ome_metadata).findtext("{*}Image/{*}Description")
        else:
            stored = (file.imagej_metadata or {}).get("Info")
        recipe = json.loads(stored or "")
    except (ValueError, TypeError, ElementTree.ParseError):
        return {}
    return recipe if isinstance(recipe, dict) and {"format", "task"} <= set(recipe) else {}


def kind_by_recipe(picture: Picture, recipe: Mapping[str, object], path: Path) -> Kind:
    """All outputs of a run hold the same recipe, so the name and the array tell which this is."""
    described, task = picture.description, TASKS.get(str(recipe.get("task")))
    if task is None or described.kind != "intensity":
        return described.kind
    lengths = dict(zip(described.axes, picture.data.shape, strict=True))
    name = re.sub(r"(\.ome)?\.(tiff?|zarr)$", "", path.name.lower())
    output = next((one for one in task.outputs if f"_{name}".endswith(f"_{one}")), task.outputs[0])
    parameters = recipe.get("parameters")
    given = parameters.get("axes") if isinstance(parameters, Mapping) else None
    if "flow" in task.outputs and given:
        # Only a flow gains a C. A movie that had one may be of blood flow, and named for that.
        main = path.with_name(path.name.replace("_flow.", "."))
        if "C" not in given:
            output = "flow"
        elif output != task.outputs[0] and name != output and not main.exists():
            output = task.outputs[0]
    if output == "labels" and picture.data.dtype.kind in "iu":
        return "labels"
    moving = [a for a in spatial(described.axes) if lengths[a] > 1]
    if output == "flow" and lengths.get("C") in (len(moving), len(spatial(described.axes))):
        return "flow"
    return described.kind
