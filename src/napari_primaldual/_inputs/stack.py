"""An input array with the roles of its axes, read one independent part at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, cast

import numpy as np

from .._convex.arrays import Array, DType, Floats, ImageLike, Index, Shape, Sliceable, Spacing
from .._convex.device import is_on_device, on_host
from .axes import LETTERS, resolve_axes, resolve_spacing, spatial

if TYPE_CHECKING:
    import dask.array

Place: TypeAlias = Mapping[str, int | slice]
"""A position or range for some axes, by letter. The other axes are taken whole."""


def _is_sliceable(data: object) -> TypeGuard[Sliceable]:
    has_dtype = isinstance(getattr(data, "dtype", None), np.dtype)
    return has_dtype and hasattr(data, "shape") and hasattr(data, "__getitem__")


def _to_array(data: object, name: str) -> Sliceable:
    """An array of any library as it is, and anything else, such as a list, as NumPy's."""
    if hasattr(data, "shapes"):  # napari's multiscale data converts to its coarsest level.
        data = cast("Sequence[object]", data)[0]
    if _is_sliceable(data):
        return data
    if isinstance(data, list | tuple):
        data = list(map(on_host, data))
    try:
        return np.asarray(data)
    except ValueError:
        raise ValueError(f"{name} must be one array, but its parts differ in shape.") from None


def as_array(data: object, name: str) -> Sliceable:
    """Something real and not empty that can be sliced. A lazy array stays lazy."""
    data = _to_array(data, name)
    if data.dtype.kind not in "buif":
        remedy = "Take np.abs or np.real of it." if data.dtype.kind == "c" else "Pass an array."
        raise ValueError(f"{name} must hold real numbers, but has dtype {data.dtype}. {remedy}")
    if 0 in data.shape:
        raise ValueError(f"{name} is empty (shape {data.shape}). Every axis needs a length.")
    return data


@dataclass(frozen=True)
class Stack:
    """An array, a letter for each of its axes, and the voxel's side along each spatial one."""

    data: Sliceable
    axes: str
    spacing: Spacing

    @classmethod
    def of(
        cls,
        data: ImageLike,
        axes: str | None,
        spacing: float | Sequence[float] | None,
        *,
        name: str = "image",
        series: bool = False,
    ) -> "Stack":
        """A caller's image, checked. An xarray's dimensions name the axes, if they are letters."""
        data = as_array(data, name)
        names = [str(dim).upper() for dim in getattr(data, "dims", ())]
        if axes is None and names and set(names) <= set(LETTERS):
            axes = "".join(names)
        axes = resolve_axes(axes, tuple(data.shape), series=series)
        return cls(data, axes, resolve_spacing(spacing, axes))

    @property
    def dtype(self) -> DType:
        """The type in which it is solved and returned."""
        wide = self.data.dtype.kind == "f" and self.data.dtype.itemsize >= 8
        return np.dtype(np.float64 if wide else np.float32)

    def length(self, letter: str) -> int:
        """The length of an axis. One that the stack lacks has length one."""
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    @property
    def space(self) -> str:
        """The spatial axes that are longer than one, padded to two with "_" of length one."""
        return "".join(a for a in spatial(self.axes) if self.length(a) > 1).rjust(2, "_")

    def spacing_along(self, letters: str) -> Spacing:
        """The voxel's side along each of these axes, or 1 where it has none."""
        sizes = dict(zip(spatial(self.axes), self.spacing, strict=True))
        return tuple(sizes.get(letter, 1.0) for letter in letters)

    def indices(self, letters: str) -> list[dict[str, int]]:
        """Every position along the given axes."""
        ranges = [range(self.length(letter)) for letter in letters]
        return [dict(zip(letters, position, strict=True)) for position in product(*ranges)]

    def shape(self, letters: str) -> Shape:
        return tuple(map(self.length, letters))

    def view(self, place: Place, order: str) -> Array:
        """The part at `place` in memory, with its axes in `order`; a view, if `data` is an array.

        Axes that `order` leaves out must have length one there, and those that the stack lacks
        are given length one.
        """
        return rearrange(in_memory(self.data[self._index(place)]), self.axes, order)

    def read(self, place: Place, order: str) -> Floats:
        """`view` as floats, with NaN for masked values. It may be a view, and must not change."""
        part = self.view(place, order)
        if isinstance(part, np.ma.MaskedArray):
            return np.ma.filled(part.astype(self.dtype), np.nan)
        return np.asarray(part, self.dtype)

    def write(self, place: Place, order: str, values: Array) -> None:
        """Store values whose axes are in `order` at `place`. Only outputs are written to."""
        target = cast("Array", self.data)
        target[self._index(place)] = rearrange(values, order, self.axes)

    def _index(self, place: Place) -> tuple[slice, ...]:
        """A slice for each axis, so that none is dropped."""
        ranges = (place.get(letter, slice(None)) for letter in self.axes)
        return tuple(slice(r, r + 1) if isinstance(r, int) else r for r in ranges)


@dataclass(frozen=True)
class Part:
    """What is at `place` in a stack, as a field with its axes in `order`. It is read on demand."""

    stack: Stack
    place: Place
    order: str
    floats: bool = True
    """Whether it is read as `Stack.read` does, or in the type that it is stored in."""

    @property
    def shape(self) -> Shape:
        return tuple(1 if a in self.place else self.stack.length(a) for a in self.order)

    @property
    def dtype(self) -> DType:
        return self.stack.dtype if self.floats else self.stack.data.dtype

    def __getitem__(self, index: Index) -> Array:
        read = self.stack.read if self.floats else self.stack.view
        return read(self._at(index), self.order)

    def __setitem__(self, index: Index, values: Array) -> None:
        self.stack.write(self._at(index), self.order, values)

    def _at(self, index: Index) -> Place:
        """`index` is an ellipsis, and then a slice for each of the last axes."""
        slices = cast("tuple[slice, ...]", index[1:])
        box = dict(zip(reversed(self.order), reversed(slices), strict=False))
        return {**box, **self.place}


def rearrange(array: Sliceable, axes: str, order: str) -> Array:
    """An array with the axes `order` in place of `axes`. Those in only one have length one."""
    ranked = sorted(range(len(array.shape)), key=lambda i: order.find(axes[i]))
    shape = [array.shape[axes.index(a)] if a in axes and a != "_" else 1 for a in order]
    return cast("Array", array).transpose(ranked).reshape(shape)


def in_memory(part: ImageLike) -> Array:
    """The values as a NumPy array: computed if lazy, and fetched if on a GPU. Masks are kept."""
    if hasattr(part, "compute"):
        # This may itself be a task on Dask, which must not wait for other tasks.
        local = not any("distributed" in type(v).__module__ for v in _stored_values(part))
        part = part.compute(scheduler="synchronous" if local else None)
    return np.asanyarray(on_host(cast("Array", part)))


def _stored_values(part: "dask.array.Array") -> list[object]:
    """The first value of each finished layer of a Dask graph, such as a cluster's futures."""
    layers = getattr(part.__dask_graph__(), "layers", {}).values()
    return [next(iter(layer.values()), None) for layer in layers if layer.is_materialized()]


def as_sliceable(data: Sliceable) -> Array:
    """An array that can be sliced and transposed without being read: if need be, a Dask array."""
    array = cast("Array", data)
    if isinstance(data, np.ndarray) or hasattr(data, "dask") or is_on_device(array):
        return array
    import dask.array as da

    meta = np.empty((0,) * len(data.shape), data.dtype)
    return da.from_array(data, getattr(data, "chunks", None) or "auto", name=False, meta=meta)
