"""Fields on disk, as uncompressed Zarr arrays."""

import shutil
import weakref
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, DType, Index, Shape


class Stored:
    """A field on disk. Whoever fills it also records its `limits`."""

    def __init__(
        self, path: Path, shape: Shape, dtype: DTypeLike, block: Shape, fresh: bool
    ) -> None:
        """Create it, in files of the spatial shape `block`, or unless `fresh` open it as it is."""
        import zarr

        self.shape = shape
        self.dtype: DType = np.dtype(dtype)
        self.limits = (0.0, 0.0)
        """The least and the greatest value, so that `np.min` and `np.max` read no file."""
        self._array: zarr.Array
        if fresh:
            self._array = zarr.create_array(
                path,
                shape=shape,
                dtype=dtype,
                chunks=shape[: -len(block)] + block,
                # Then a file that went missing ends the solve, where zeros would pass unseen.
                fill_value=np.nan if self.dtype.kind == "f" else 0,
                compressors=None,
                overwrite=True,
                config={"write_empty_chunks": True},
            )
        else:
            self._array = zarr.open_array(path, mode="r+")

    def __getitem__(self, index: Index) -> Array:
        return self._array[index]

    def __setitem__(self, index: Index, values: Array) -> None:
        self._array[index] = values

    def min(self, **_: object) -> float:
        return self.limits[0]

    def max(self, **_: object) -> float:
        return self.limits[1]


def remove_with(owner: object, path: Path) -> None:
    """Delete a folder once this process is done with `owner`."""
    weakref.finalize(owner, shutil.rmtree, path, ignore_errors=True)


def check_room(folder: Path, needed: float) -> None:
    """Refuse work that cannot fit, before it starts. What is in the folder counts towards it."""
    free = shutil.disk_usage(folder).free
    if needed > free and needed > free + sum(p.stat().st_size for p in folder.rglob("*")):
        raise OSError(
            f"This needs about {needed / 1e9:.3g} GB of disk in {folder.parent}, and only "
            f"{free / 1e9:.3g} GB is free. Free some, or give an output on a larger disk."
        )
