"""Writes an array as OME-Zarr, a block at a time."""

from collections.abc import Callable, Mapping
from math import prod
from pathlib import Path

import numpy as np

from ..._chunking.ome_zarr import finish_image, open_image
from ..._convex.arrays import DType
from ..._inputs.stack import Stack
from ..._solver.window import Window
from ..image_file import Picture

_CHUNK_SIDE = 1024
_READ_PIXELS = 2**24
"""About how many are read at once."""
_FINEST_SHARE = 0.75
"""Of the work. The rest goes to the coarser levels."""


def write_zarr(
    folder: Path,
    picture: Picture,
    dtype: DType,
    recipe: Mapping[str, object] | None,
    made_by: str | None,
    progress: Callable[[float], object] = lambda _: None,
) -> None:
    axes = picture.description.axes
    source = Stack(picture.data, axes, ())
    lengths = dict(zip(axes, source.shape(axes), strict=True))
    chunk = {a: min(source.length(a), _CHUNK_SIDE) for a in "YX"}
    target = open_image(folder, lengths, np.uint8 if dtype.kind == "b" else dtype, chunk)
    block = dict(chunk)
    for a in "XYCZ":  # Whole chunks, and as many as fit, since the source's may be larger.
        block[a] = min(
            source.length(a), block.get(a, 1) * max(1, _READ_PIXELS // prod(block.values()))
        )
    windows = list(Window.whole(source.shape(axes)).tiles([block.get(a, 1) for a in axes]))
    for i, window in enumerate(windows):
        progress(_FINEST_SHARE * i / len(windows))
        place = dict(zip(axes, window.slices, strict=True))
        target.write(place, axes, source.view(place, axes))

    def report(share: float) -> None:
        progress(_FINEST_SHARE + (1 - _FINEST_SHARE) * share)

    finish_image(folder, picture.description, recipe, 1, made_by, report)
