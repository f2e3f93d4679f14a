"""Writes PNG files, of 8 or 16 bits, grey or colour."""

from collections.abc import Mapping
from pathlib import Path

import imagecodecs
import numpy as np

from ..._convex.arrays import DType
from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack
from ..image_file import Picture


def check_fits_png(lengths: Mapping[str, int], dtype: DType) -> None:
    """Refuse a result that PNG cannot hold."""
    planar = all(n == 1 for a, n in lengths.items() if a not in "YXC") and lengths.get("C", 1) <= 4
    if not planar or dtype.kind != "u" or dtype.itemsize > 2:
        raise ValueError(
            f"PNG holds one plane of 8- or 16-bit integers, but the result has axes {lengths} "
            f"and type {dtype}. Write a .tif file instead."
        )


def write_png(path: Path, picture: Picture, dtype: DType) -> None:
    data = cast(Stack(picture.data, picture.description.axes, ()).view({}, "YXC"), dtype)
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
