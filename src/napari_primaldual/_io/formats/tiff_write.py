"""Writes ImageJ and OME-TIFF files, a plane or a tile at a time."""

import json
from collections.abc import Callable, Iterator, Mapping
from math import prod
from pathlib import Path

import numpy as np
import tifffile

from ..._convex.arrays import Array, DType
from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack
from ..image_file import Picture

_CLASSIC_BYTES = 2**32 - 2**26
"""A larger file needs the offsets of BigTIFF, which ImageJ's own form lacks."""
_PLANE_PIXELS = 2**25
"""Larger planes are written in tiles, so that none has to be in memory."""
_TILE = 1024


def write_tiff(
    path: Path,
    picture: Picture,
    dtype: DType,
    recipe: Mapping[str, object] | None,
    progress: Callable[[float], object],
    *,
    ome: bool,
) -> None:
    """ImageJ's form where that can hold the picture and `ome` is not asked for."""
    sizes = picture.description.sizes
    stack = Stack(picture.data, picture.description.axes, ())
    rgb = picture.description.kind == "rgb" and dtype == np.uint8 and stack.length("C") in (3, 4)
    order = "TZYXC" if rgb else "TZCYX"
    shape = stack.shape(order)
    big = prod(shape) * dtype.itemsize > _CLASSIC_BYTES
    tiled = prod(stack.shape("YX")) > _PLANE_PIXELS
    metadata: dict[str, object] = {"axes": "TZYXS" if rgb else order}
    options: dict[str, object] = {"photometric": "rgb" if rgb else "minisblack"}
    if ome or big or tiled or dtype not in (np.uint8, np.uint16, np.float32):
        metadata |= {f"PhysicalSize{a}": size for a, size in sizes.items() if a != "T"}
        if "T" in sizes:
            metadata["TimeIncrement"] = sizes["T"]
        if recipe:
            metadata["Description"] = json.dumps(recipe)
        options |= {"ome": True, "bigtiff": big, "tile": (_TILE, _TILE) if tiled else None}
    else:
        names = {"Z": "spacing", "T": "finterval"}
        metadata |= {names[a]: size for a, size in sizes.items() if a in names}
        if recipe:
            metadata["Info"] = json.dumps(recipe)
        options["imagej"] = True
        if set(sizes) - {"T"}:
            metadata["unit"] = "um"
            options["resolution"] = tuple(1 / sizes.get(a, 1) for a in "XY")
    pieces = _tiles(stack, order) if tiled else _planes(stack, order)

    def converted() -> Iterator[Array]:
        done = 0
        for piece in pieces:
            progress(done / prod(shape))
            done += piece.size
            yield cast(piece, dtype)

    tifffile.imwrite(path, converted(), shape=shape, dtype=dtype, metadata=metadata, **options)


def _planes(stack: Stack, order: str) -> Iterator[Array]:
    """Each plane, in the order of the file. Those that are stored together are read together."""
    plane_shape = stack.shape(order[order.index("Y") :])
    depth = max(1, _PLANE_PIXELS // prod(stack.shape("CYX")))
    for t in range(stack.length("T")):
        for z in range(0, stack.length("Z"), depth):
            slab = stack.view({"T": t, "Z": slice(z, z + depth)}, order[1:])
            yield from slab.reshape(-1, *plane_shape)


def _tiles(stack: Stack, order: str) -> Iterator[Array]:
    """Each tile of each plane, in the order of the file."""
    split = order.index("Y")
    for plane in stack.indices(order[:split]):
        for y in range(0, stack.length("Y"), _TILE):
            for x in range(0, stack.length("X"), _TILE):
                tile = {"Y": slice(y, y + _TILE), "X": slice(x, x + _TILE)}
                yield stack.view({**plane, **tile}, order[split:])
