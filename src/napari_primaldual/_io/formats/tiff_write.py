"""Writes ImageJ and OME-TIFF files, a plane or a tile at a time."""

import json
from collections.abc import Callable, Iterator, Mapping
from math import prod
from pathlib import Path

import numpy as np
import tifffile

from ..._convex.arrays import Array, DType
from ..._inputs.description_format import as_record
from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack
from ..image_file import Picture
from ..stored_description import TIFF_TAG
from .imagej_write import imagej_header
from .ome_xml_write import ome_header

_CLASSIC_BYTES = 2**32 - 2**26
"""A larger file needs the offsets of BigTIFF, which ImageJ's own form lacks."""
_PLANE_PIXELS = 2**25
"""Larger planes are written in tiles, so that none has to be in memory."""
_TILE = 1024
_NEAREST = {"bool": "uint8", "float16": "float32", "int64": "int32", "uint64": "uint32"}
"""For the types that neither ImageJ nor OME has."""


def write_tiff(
    path: Path,
    picture: Picture,
    dtype: DType,
    recipe: Mapping[str, object] | None,
    made_by: str | None,
    progress: Callable[[float], object],
    *,
    ome: bool,
) -> None:
    """ImageJ's form where that can hold the picture and `ome` is not asked for."""
    description = picture.description
    stack = Stack(picture.data, description.axes, ())
    dtype = np.dtype(_NEAREST.get(dtype.name, dtype))
    rgb = description.kind == "rgb" and dtype == np.uint8 and stack.length("C") in (3, 4)
    order = "TZYXC" if rgb else "TZCYX"
    shape = stack.shape(order)
    big = prod(shape) * dtype.itemsize > _CLASSIC_BYTES
    tiled = prod(stack.shape("YX")) > _PLANE_PIXELS
    if ome or big or tiled or dtype not in (np.uint8, np.uint16, np.float32):
        header = ome_header(description, stack, rgb, dtype, recipe)
    else:
        header = imagej_header(description, stack, rgb, recipe)
    record = as_record(description, header.stated, dict(zip(order, shape, strict=True)), made_by)

    def converted() -> Iterator[bytes]:
        """Not arrays: NumPy writes those, and can lose the last bytes in silence on a full disk."""
        done = 0
        for piece in _tiles(stack, order) if tiled else _planes(stack, order):
            progress(done / prod(shape))
            done += piece.size
            _check_fits(piece, dtype)
            if tiled:
                rest = [(0, _TILE - n) for n in piece.shape[:2]] + [(0, 0)] * (piece.ndim - 2)
                piece = np.pad(piece, rest)
            yield np.asarray(cast(piece, dtype), dtype).tobytes()

    tifffile.imwrite(
        path,
        converted(),
        shape=shape,
        dtype=dtype,
        photometric="rgb" if rgb else "minisblack",
        bigtiff=big,
        tile=(_TILE, _TILE) if tiled else None,
        extratags=[*header.tags, (TIFF_TAG, tifffile.DATATYPE.ASCII, 0, json.dumps(record), True)],
        **header.options,
    )


def _check_fits(piece: Array, dtype: DType) -> None:
    """Refuse integers that would wrap round, since two labels could then become one."""
    if piece.dtype.kind in "iu" and dtype.kind in "iu" and not np.can_cast(piece.dtype, dtype):
        low, high = int(piece.min()), int(piece.max())
        if low < np.iinfo(dtype).min or high > np.iinfo(dtype).max:
            raise ValueError(
                f"Values from {low} to {high} do not fit a TIFF of {dtype}. "
                "Write an .ome.zarr instead."
            )


def _planes(stack: Stack, order: str) -> Iterator[Array]:
    """Each plane, in the order of the file. Those that are stored together are read together."""
    within = order[order.index("Y") :]
    depth = _PLANE_PIXELS // prod(stack.shape("CYX"))
    if not depth:
        yield from (stack.view(at, within) for at in stack.indices(order.removesuffix(within)))
        return
    for t in range(stack.length("T")):
        for z in range(0, stack.length("Z"), depth):
            slab = stack.view({"T": t, "Z": slice(z, z + depth)}, order[1:])
            yield from slab.reshape(-1, *stack.shape(within))


def _tiles(stack: Stack, order: str) -> Iterator[Array]:
    """Each tile of each plane, in the order of the file."""
    split = order.index("Y")
    for plane in stack.indices(order[:split]):
        for y in range(0, stack.length("Y"), _TILE):
            for x in range(0, stack.length("X"), _TILE):
                tile = {"Y": slice(y, y + _TILE), "X": slice(x, x + _TILE)}
                yield stack.view({**plane, **tile}, order[split:])
