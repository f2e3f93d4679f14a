"""Lazy arrays over files that are read one plane at a time."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._convex.arrays import Array, DType, Shape, Sliceable

if TYPE_CHECKING:
    import dask.array as da

EAGER_BYTES = 2**27
"""A file with no more pixels than this is read at once, so damage shows before any work."""


def by_plane(
    read: Callable[[tuple[int, ...]], Array],
    counts: Shape,
    plane: Shape,
    dtype: DType,
) -> Sliceable:
    """The array of shape counts + plane, where `read` gives the plane at a position."""
    import dask.array as da

    def block(block_id: tuple[int, ...]) -> Array:
        return np.reshape(read(block_id[: len(counts)]), (1,) * len(counts) + plane)

    chunks = (*((1,) * n for n in counts), *((n,) for n in plane))
    meta = np.empty((0,) * len(chunks), dtype)
    return loaded_if_small(da.map_blocks(block, chunks=chunks, dtype=dtype, meta=meta))


def loaded_if_small(lazy: "da.Array") -> Sliceable:
    return lazy.compute(scheduler="synchronous") if lazy.nbytes <= EAGER_BYTES else lazy
