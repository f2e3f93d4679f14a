"""PNG files, of 8 or 16 bits, grey or colour."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from .._inputs.stack import Stack
from .picture import Picture


def read_png(path: Path) -> Picture:
    data = imagecodecs.png_decode(path.read_bytes())
    return Picture(data, "YXC"[: data.ndim], colour=data.ndim == 3)


def check_fits_png(lengths: dict[str, int], dtype: np.dtype[Any]) -> None:
    planar = all(n == 1 for a, n in lengths.items() if a not in "YXC") and lengths.get("C", 1) <= 4
    if not planar or dtype.kind != "u" or dtype.itemsize > 2:
        raise ValueError(
            f"PNG holds one plane of 8- or 16-bit integers, but this image has axes {lengths} "
            f"and type {dtype}. Write a .tif file instead."
        )


def write_png(path: Path, picture: Picture) -> None:
    data = Stack(picture.data, picture.axes, ()).view({}, "YXC")
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
