"""An input array with the roles of its axes, read one independent part at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from .._convex.arrays import Array, DType, Floats, ImageLike, Index, Sliceable, Spacing
from .._convex.device import is_on_device, on_host
from .axes import LETTERS, resolve_axes, resolve_spacing, spatial

Place: TypeAlias = Mapping[str, int | slice]
"""A position or range for some axes, by letter. The other axes are taken whole."""


def as_array(data: Any, name: str) -> Sliceable:
    """Something real and not empty that can be sliced. A lazy array stays lazy."""
    if hasattr(data, "shapes"):  # napari's multiscale data converts to its coarsest level.
        data = data[0]
    if not all(hasattr(data, trait) for trait in ("shape", "__getitem__")) or not isinstance(
        getattr(data, "dtype", None), np.dtype
    ):
        try:
            data = np.asarray(data)
        except ValueError:
            raise ValueError(f"{name} must be one array, but its parts differ in shape.") from None
    if data.dtype.kind not in "buif":
        remedy = "Take np.abs or np.real of it." if data.dtype.kind == "c" else "Pass an array."
        raise ValueError(f"{name} must hold real numbers, but has dtype {data.dtype}. {remedy}")
    if 0 in data.shape:
        raise ValueError(f"{name} is empty (shape {data.shape}). Every axis needs a length.")
    return data


@dataclass(frozen=True)
class Stack:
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
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    @property
    def space(self) -> str:
        """The spatial axes that are longer than one, padded to two with "_" of length one."""
        return "".join(a for a in spatial(self.axes) if self.length(a) > 1).rjust(2, "_")

    def spacing_along(self, letters: str) -> tuple[float, ...]:
        sizes = dict(zip(spatial(self.axes), self.spacing, strict=True))
        return tuple(sizes.get(letter, 1.0) for letter in letters)

    def indices(self, letters: str) -> list[dict[str, int]]:
        """Every position along the given axes."""
        ranges = [range(self.length(letter)) for letter in letters]
        return [dict(zip(letters, position, strict=True)) for position in product(*ranges)]

    def shape(self, letters: str) -> tuple[int, ...]:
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
        self.data[self._index(place)] = rearrange(values, order, self.axes)

    def _index(self, place: Place) -> tuple[slice, ...]:
        ranges = (place.get(letter, slice(None)) for letter in self.axes)
        return tuple(slice(r, r + 1) if isinstance(r, int) else r for r in ranges)


@dataclass(frozen=True)
class Part:
    """What is at `place` in a stack, as a field with its axes in `order`. It is read on demand."""

    stack: Stack
    place: Place
    order: str
    floats: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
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
        return dict(zip(self.order[::-1], index[:0:-1], strict=False)) | dict(self.place)


def rearrange(array: Any, axes: str, order: str) -> Any:
    """An array with the axes `order` in place of `axes`. Those in only one have length one."""
    ranked = sorted(range(array.ndim), key=lambda i: order.find(axes[i]))
    shape = [array.shape[axes.index(a)] if a in axes and a != "_" else 1 for a in order]
    return array.transpose(ranked).reshape(shape)


def in_memory(part: Any) -> Array:
    if hasattr(part, "compute"):
        # This may itself be a task on Dask, which must not wait for other tasks.
        local = not any("distributed" in type(v).__module__ for v in _stored_values(part))
        part = part.compute(scheduler="synchronous" if local else None)
    return np.asanyarray(on_host(part))


def _stored_values(part: Any) -> list[Any]:
    """The first value of each finished layer of a Dask graph, such as a cluster's futures."""
    layers = getattr(part.__dask_graph__(), "layers", {}).values()
    return [next(iter(layer.values()), None) for layer in layers if layer.is_materialized()]


def as_sliceable(data: Any) -> Any:
    """An array that can be sliced and transposed without being read."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask") or is_on_device(data):
        return data
    import dask.array as da

    meta = np.empty((0,) * len(data.shape), data.dtype)
    return da.from_array(data, getattr(data, "chunks", None) or "auto", name=False, meta=meta)
