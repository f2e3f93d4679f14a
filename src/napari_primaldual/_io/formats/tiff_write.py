"""Writes ImageJ and OME-TIFF files, a plane or a tile at a time."""

import json
from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack
from ..image_file import Picture

_CLASSIC_BYTES = 2**32 - 2**26
"""A larger file needs the offsets of BigTIFF, which ImageJ's own form lacks."""
_PLANE_PIXELS, _TILE = 2**25, 1024
"""Larger planes are written in tiles, so that none has to be in memory."""


def write_tiff(
    path: Path,
    picture: Picture,
    dtype: np.dtype[Any],
    recipe: Mapping[str, Any] | None,
    *,
    ome: bool,
) -> None:
    """ImageJ's form where that can hold the picture and `ome` is not asked for."""
    sizes, stack = picture.sizes, Stack(picture.data, picture.axes, ())
    rgb = picture.colour and dtype == np.uint8 and stack.length("C") in (3, 4)
    order = "TZYXC" if rgb else "TZCYX"
    shape = stack.shape(order)
    big, tiled = (
        prod(shape) * dtype.itemsize > _CLASSIC_BYTES,
        prod(stack.shape("YX")) > _PLANE_PIXELS,
    )
    metadata: dict[str, Any] = {"axes": "TZYXS" if rgb else order}
    options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack"}
    if ome or big or tiled or dtype not in (np.uint8, np.uint16, np.float32):
        metadata |= {f"PhysicalSize{a}": size for a, size in sizes.items() if a != "T"}
        metadata |= {"TimeIncrement": sizes["T"]} if "T" in sizes else {}
        metadata |= {"Description": json.dumps(recipe)} if recipe else {}
        options |= {"ome": True, "bigtiff": big, "tile": (_TILE, _TILE) if tiled else None}
    else:
        names = {"Z": "spacing", "T": "finterval"}
        metadata |= {names[a]: size for a, size in sizes.items() if a in names}
        metadata |= {"Info": json.dumps(recipe)} if recipe else {}
        options["imagej"] = True
        if set(sizes) - {"T"}:
            metadata["unit"] = "um"
            options["resolution"] = tuple(1 / sizes.get(a, 1) for a in "XY")
    pieces = (cast(piece, dtype) for piece in _pieces(stack, order, tiled))
    tifffile.imwrite(path, pieces, shape=shape, dtype=dtype, metadata=metadata, **options)


def _pieces(stack: Stack, order: str, tiled: bool) -> Iterator[Any]:
    outer, inner = order[: order.index("Y")], order[order.index("Y") :]
    height, width = stack.shape("YX")
    # Planes that are stored together are read together.
    depth = max(1, _PLANE_PIXELS // (height * width * stack.length("C")))
    if not tiled:
        for t in range(stack.length("T")):
            for z in range(0, stack.length("Z"), depth):
                slab = stack.view({"T": t, "Z": slice(z, z + depth)}, order[1:])
                yield from slab.reshape(-1, *stack.shape(inner))
        return
    for place in stack.indices(outer):
        for y in range(0, height, _TILE):
            for x in range(0, width, _TILE):
                yield stack.view(
                    {**place, "Y": slice(y, y + _TILE), "X": slice(x, x + _TILE)}, inner
                )
