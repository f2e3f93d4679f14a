"""Fields that stay on the GPU until the host asks for them, and the other way round."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType
from typing import Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from ..._convex.arrays import Array, Index
from ..._convex.device import is_on_device, on_host
from ..._convex.fields import map_fields
from .context import on_device

_Value = TypeVar("_Value")
Side: TypeAlias = Literal["host", "device"]
_SIDE: ContextVar[Side | None] = ContextVar("side", default=None)


@contextmanager
def staying_on(side: Side) -> Iterator[None]:
    """Within this, a `Resident` is read on that side, and formulas are evaluated there."""
    token = _SIDE.set(side)
    try:
        yield
    finally:
        _SIDE.reset(token)


def present_side() -> Side | None:
    """None if formulas go to the device, and their results come back."""
    return _SIDE.get()


def present_numpy() -> ModuleType:
    """CuPy within a portable function that runs on a GPU, and else NumPy."""
    return import_module("cupy") if present_side() == "device" else np


def on_present_side(array: Array) -> Array:
    """What the host made within a portable function, beside the fields that this reads."""
    return _upload(array) if present_side() == "device" else array


class Resident(NDArrayOperatorsMixin):
    """A `Field` that is copied to the other side at most once. Its values must not change.

    Whatever NumPy is asked to do with it is done on the host.
    """

    def __init__(self, array: Array) -> None:
        self.shape, self.dtype = array.shape, array.dtype
        on_gpu = is_on_device(array)
        self._there: Array | None = array if on_gpu else None
        self._here: Array | None = None if on_gpu else array

    def there(self) -> Array:
        """On the current device."""
        if self._there is None:
            self._there = _upload(self.here())
        return self._there

    def here(self) -> Array:
        if self._here is None:
            self._here = on_host(self.there())
        return self._here

    def __getitem__(self, index: Index) -> Array:
        return (self.there() if present_side() == "device" else self.here())[index]

    def min(self, axis: None = None, out: None = None) -> float:
        return float((self.here() if self._there is None else self._there).min())

    def max(self, axis: None = None, out: None = None) -> float:
        return float((self.here() if self._there is None else self._there).max())

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **keywords: object
    ) -> Array:
        if "out" in keywords:
            raise TypeError("A workspace's field must not be changed.")
        arrays = (value.here() if isinstance(value, Resident) else value for value in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.here(), dtype, copy=copy)


def as_resident(value: _Value) -> _Value:
    """The same, with a `Resident` standing for each array in it."""

    def wrapped(array: Array) -> Array:
        return array if isinstance(cast(object, array), Resident) else cast(Array, Resident(array))

    return map_fields(wrapped, value)


def to_device(value: _Value) -> _Value:
    """The same, with each array in it on the device."""
    with on_device():
        return map_fields(_upload, value)


def _upload(array: Array | Resident) -> Array:
    import cupy

    if isinstance(array, Resident):
        array = array.there()
    return cupy.ascontiguousarray(cupy.asarray(array))
