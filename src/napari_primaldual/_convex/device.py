"""Where an array is kept: in main memory, or on a GPU."""

from typing import Any

from .arrays import Array


def is_on_device(array: Array) -> bool:
    return type(array).__module__.partition(".")[0] == "cupy"


def on_host(array: Array) -> Array:
    return array.get() if is_on_device(array) else array


def fft_of(array: Array) -> Any:
    """The FFT library for the device that an array is on."""
    if is_on_device(array):
        import cupyx.scipy.fft

        return cupyx.scipy.fft
    import scipy.fft

    return scipy.fft
