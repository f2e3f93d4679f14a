"""Coarser copies of a picture that is too large to be drawn whole."""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._convex.arrays import Array
from ..._inputs.stack import Stack, as_sliceable
from ..._io.formats.recognize import format_of
from ..._io.image_file import Picture

_PLANE_PIXELS = 2**24
"""A larger plane of a lazy picture is shown as a pyramid, so that it is never read at once."""
_COARSEST_SIDE = 2048


def levels_to_show(picture: Picture, path: Path | None) -> list[Array]:
    """The finest first. `path` is the file that has it as its main image, and may store them."""
    axes, finest = picture.description.axes, as_sliceable(picture.data)
    if isinstance(finest, np.ndarray) or prod(Stack(finest, axes, ()).shape("YX")) <= _PLANE_PIXELS:
        return [finest]
    stored = _in_zarr(path) if path and path.is_dir() and format_of(path) == "zarr" else []
    if len(stored) > 1 and (stored[0].shape, stored[0].dtype) == (finest.shape, finest.dtype):
        return [finest, *stored[1:]]
    levels = [finest]
    every_other = tuple(slice(None, None, 2 if a in "YX" else 1) for a in axes)
    while max(Stack(levels[-1], axes, ()).shape("YX")) > _COARSEST_SIDE:
        levels.append(levels[-1][every_other])
    return levels


def _in_zarr(folder: Path) -> list[Array]:
    """The levels that an OME-Zarr lists for its main image, if it has them all."""
    import zarr

    group = zarr.open(folder, mode="r")
    attributes: Mapping[str, Any] = group.attrs.get("ome", group.attrs)
    try:
        datasets = attributes["multiscales"][0]["datasets"]
        return [as_sliceable(group[dataset["path"]]) for dataset in datasets]
    except (LookupError, TypeError):
        return []
