"""Lazy arrays over files that are read one plane at a time."""

from collections.abc import Callable
from uuid import uuid4

import numpy as np

from .._convex.arrays import Array, DType, Integers, Shape, Sliceable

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
        values = np.asarray(read(block_id[: len(counts)])).astype(dtype, casting="safe", copy=False)
        return values.reshape((1,) * len(counts) + plane)

    chunks = (*((1,) * n for n in counts), *((n,) for n in plane))
    meta = np.empty((0,) * len(chunks), dtype)
    # Dask would name it by its path, and a viewer's cache then show a file that was replaced.
    return da.map_blocks(block, chunks=chunks, dtype=dtype, meta=meta, name=f"read-{uuid4().hex}")


def regrouped(pages: Sliceable, numbers: Integers) -> Sliceable:
    """`pages[numbers]`, which stays lazy if `pages` is."""
    if isinstance(pages, np.ndarray):
        return pages[numbers]
    shape = tuple(pages.shape[1:])
    return by_plane(lambda at: pages[int(numbers[at])], numbers.shape, shape, pages.dtype)
