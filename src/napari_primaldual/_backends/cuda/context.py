"""Which GPU is in use, and what happens when its memory is full or no longer needed."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from traceback import clear_frames
from types import ModuleType
from typing import TYPE_CHECKING

from ..._convex.device import is_on_device

if TYPE_CHECKING:
    from distributed import Worker

_ALLOCATION_FAILED = 2
"""The code of that fault in CUDA's runtime, in its driver and in cuFFT."""
_CODES = {"CUDARuntimeError": "status", "CUDADriverError": "status", "CuFFTError": "result"}
"""Where each error of CuPy has its code. They go by name, since cuFFT may not be loaded."""


class DeviceMemoryError(MemoryError):
    """The GPU is full. The same work may fit in smaller chunks."""


@contextmanager
def on_device(number: int | None = None) -> Iterator[ModuleType]:
    """CuPy, with that device current, or else `device_number`."""
    import cupy

    try:
        with cupy.cuda.Device(device_number() if number is None else number):
            yield cupy
    except Exception as error:
        code = getattr(error, _CODES.get(type(error).__name__, ""), None)
        if code != _ALLOCATION_FAILED and not isinstance(error, cupy.cuda.memory.OutOfMemoryError):
            raise
        raise DeviceMemoryError(
            f"The GPU ran out of memory ({error}). Use backend='cpu'."
        ) from None


def on_device_of(array: object) -> AbstractContextManager[object]:
    """With the GPU current that an array is on, if it is on one."""
    return on_device(array.device.id) if is_on_device(array) else nullcontext()


def device_number() -> int:
    """The current device. Dask workers take them in turn, by the number that ends their names.

    dask-cuda shows each worker its own device first, as does a batch system that allots one.
    """
    import cupy

    current = int(cupy.cuda.runtime.getDevice())
    if current or "distributed" not in sys.modules:
        return current
    try:
        name = sys.modules["distributed"].get_worker().name
    except ValueError:
        return current
    return device_of_worker(name)


def device_of_worker(name: object) -> int:
    import cupy

    numbers = [] if "dask_cuda" in sys.modules else re.findall(r"\d+", str(name))
    return int(numbers[-1]) % int(cupy.cuda.runtime.getDeviceCount()) if numbers else 0


def release_memory(number: int | None = None) -> None:
    """Give other programs what CuPy keeps for reuse: this thread's FFT plans, and free blocks.

    Uploads pass through blocks of main memory, which cannot be swapped out while it keeps them.
    """
    with on_device(number) as cupy:
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()


@contextmanager
def releasing_memory(number: int | None) -> Iterator[None]:
    """`release_memory` at the end. That takes in the arrays which an error's traceback holds."""
    callers_error = sys.exception()
    try:
        yield
    except BaseException:
        error = sys.exception()
        while error is not None and error is not callers_error:
            clear_frames(error.__traceback__)
            error = error.__context__
        raise
    finally:
        release_memory(number)


def release_on_worker(worker: "Worker") -> None:
    release_memory(device_of_worker(worker.name))
