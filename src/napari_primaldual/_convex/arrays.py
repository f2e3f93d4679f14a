"""The types of arrays, shapes and voxel sizes."""

import operator
from collections.abc import Iterable
from functools import reduce
from types import EllipsisType
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or what stands in for one: a CuPy array, or the symbols of a traced formula."""
Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
DType: TypeAlias = np.dtype[Any]
Values: TypeAlias = Array | float
"""A value for each pixel, or one number for all."""
Shape: TypeAlias = tuple[int, ...]
Spacing: TypeAlias = tuple[float, ...]
"""The sides of a voxel, relative to the shortest."""
Index: TypeAlias = tuple[EllipsisType | slice, ...]
"""An ellipsis for the components, and then a slice for each spatial axis."""


class Field(Protocol):
    """Values of shape (*components, *space) that may be on disk, and are read a box at a time."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> DType: ...

    def __getitem__(self, index: Index, /) -> Array: ...


class Sliceable(Protocol):
    """An array of any library, such as Dask, Zarr, xarray or CuPy. Its slices may be lazy too."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> DType: ...

    def __getitem__(self, index: Any, /) -> Any: ...


ImageLike: TypeAlias = ArrayLike | Sliceable
"""What the public calls take as an image."""


def add_up(arrays: Iterable[Array]) -> Array:
    """The sum of one or more arrays, entry by entry."""
    return reduce(operator.add, arrays)


def ceil_div(a: int, b: int) -> int:
    """a / b, rounded up."""
    return -(-a // b)
