"""Copies an input that only the client holds to the shared folder, where workers read parts."""

import io
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from ..._convex.arrays import Array, DType, Shape, Sliceable
from ..._convex.device import is_on_device
from ..._inputs.stack import in_memory
from ..._solver.window import Window

_SMALL_BYTES = 2**16
"""An array of this size costs less to send than to read from a file."""
_LAZY_RATIO = 16
"""An array is lazy if it is this many times larger than what it holds, such as a flat field."""
_SLAB_PIXELS = 2**22


@dataclass(frozen=True)
class Staged:
    """An array as plain bytes in a file, and its mask in another."""

    path: Path
    shape: Shape
    dtype: DType
    mask: "Staged | None" = None

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        # Mapped anew each time: Dask would count the pages that were read as the worker's memory.
        values = np.array(np.memmap(self.path, self.dtype, "r", shape=self.shape)[index])
        return np.ma.MaskedArray(values, self.mask[index]) if self.mask else values


def needs_staging(data: Sliceable) -> bool:
    """Whether a pickle would carry the pixels along, or cannot be made at all.

    A Dask array of futures is staged too, since a task that reads it would wait for other tasks.
    """
    import cloudpickle

    future = sys.modules["distributed"].Future
    size = prod(data.shape) * data.dtype.itemsize
    allowed = max(_SMALL_BYTES, size / _LAZY_RATIO)

    class Scale(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> str | None:
            nonlocal allowed
            if isinstance(item, future) or is_on_device(item):
                allowed = -1
            elif isinstance(item, np.ndarray):
                allowed -= item.nbytes
            else:
                return None
            return "left out"

    try:
        Scale(io.BytesIO()).dump(data)
    except Exception:  # Open files and locks refuse in many ways.
        return True
    return allowed < 0


def stage(data: Sliceable, path: Path) -> Staged:
    """Write the array a slab at a time."""
    shape, dtype = tuple(data.shape), np.dtype(data.dtype)
    mask = Staged(path.with_suffix(".mask"), shape, np.dtype(bool))
    masked = False
    with path.open("wb") as pixels, mask.path.open("wb") as flags:
        for slab in _slabs(shape):
            values = in_memory(data[slab.slices])
            if np.ma.is_masked(values):
                masked = True
                flags.seek(pixels.tell() // dtype.itemsize)
                flags.write(np.ma.getmaskarray(values).tobytes())
            pixels.write(np.asarray(values, dtype).tobytes())
        if masked:
            flags.truncate(prod(shape))
    return Staged(path, shape, dtype, mask if masked else None)


def _slabs(shape: Shape) -> Iterator[Window]:
    """Windows that follow each other in C order."""
    tile = [max(1, _SLAB_PIXELS // prod(shape[axis + 1 :])) for axis in range(len(shape))]
    return Window.whole(shape).tiles(tile)
