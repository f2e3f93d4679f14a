"""Where an array is kept: in main memory, or on a GPU."""

from importlib import import_module
from types import ModuleType
from typing import Protocol, TypeGuard

from .arrays import Array


class _Gpu(Protocol):
    id: int


class DeviceArray(Protocol):
    """A CuPy array."""

    device: _Gpu

    def get(self) -> Array:
        """A copy in main memory."""


def is_on_device(array: object) -> TypeGuard[DeviceArray]:
    return type(array).__module__.partition(".")[0] == "cupy"


def on_host(array: Array) -> Array:
    """The array itself, or a copy in main memory of one that is on a GPU."""
    return array.get() if is_on_device(array) else array


def fft_of(array: Array) -> ModuleType:
    """The FFT library for the device that an array is on."""
    return import_module("cupyx.scipy.fft" if is_on_device(array) else "scipy.fft")
