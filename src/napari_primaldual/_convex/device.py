"""Where an array is kept: in main memory, or on a GPU."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Protocol, TypeGuard

import numpy as np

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


def fetched(numbers: Sequence[Array]) -> Array:
    """Some arrays without axes, as one in main memory. That waits for a GPU only once."""
    return on_host(np.stack(numbers)) if is_on_device(numbers[0]) else np.array(numbers)


def numpy_of(array: Array) -> ModuleType:
    """NumPy, or CuPy for an array on a GPU: what makes other arrays beside this one."""
    return import_module("cupy") if is_on_device(array) else np


def ndimage_of(array: Array) -> ModuleType:
    """The library of image filters for the device that an array is on."""
    return import_module("cupyx.scipy.ndimage" if is_on_device(array) else "scipy.ndimage")


def fft_of(array: Array) -> ModuleType:
    """The FFT library for the device that an array is on."""
    return import_module("cupyx.scipy.fft" if is_on_device(array) else "scipy.fft")
