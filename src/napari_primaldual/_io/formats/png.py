"""PNG files, of 8 or 16 bits, grey or colour."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import imagecodecs
import numpy as np
import psutil

from ..._convex.arrays import DType
from ..._inputs.description import Description
from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack
from ..image_file import Picture

_MOST_COMPRESSION = 1032 * 8
"""Deflate's limit, in pixels of one bit for each byte."""


def read_png(path: Path) -> Iterator[Picture]:
    """A header that declares more pixels than the file or the memory can hold is refused."""
    raw = path.read_bytes()
    width, height = (int.from_bytes(raw[at : at + 4], "big") for at in (16, 20))
    if not raw.startswith(b"\x89PNG"):
        raise ValueError("it is not a PNG file")
    if width * height > min(_MOST_COMPRESSION * len(raw), psutil.virtual_memory().total):
        raise ValueError(f"it declares {height} x {width} pixels in {len(raw)} bytes")
    data = imagecodecs.png_decode(raw)
    return iter(
        [
            Picture(
                data,
                Description(axes="YXC"[: data.ndim], kind="rgb" if data.ndim == 3 else "intensity"),
            )
        ]
    )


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
