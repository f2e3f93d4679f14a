"""Runs stages as CUDA kernels, and keeps a solve's state on the device until it ends."""

from collections.abc import Callable, Sequence
from functools import cache
from math import prod
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._convex.arrays import Array, DType, Shape, ceil_div
from ..._convex.device import is_on_device, on_host
from ..._convex.measures import Engine, Measures
from ..._convex.pdhg import Step
from ..._convex.problem import Saddle
from ..fused_engine import Device
from ..tracing.binding import Binding
from ..tracing.stages import Stage
from .codegen import ENTRY, cuda_source
from .context import on_device
from .resident import to_device

if TYPE_CHECKING:
    import cupy

_Kernel: TypeAlias = Callable[[tuple[int], tuple[int], tuple[object, ...]], None]
"""Takes the number of blocks, the threads in each, and the arguments."""
EngineFn: TypeAlias = Callable[
    [Device, Saddle, Array, Sequence[Array], Array | None, Array | None], Engine
]
"""Makes an engine on a device, from the problem, x, y and the pixels that count."""

_BLOCK = 256
"""Threads in a block."""
_MOST_BLOCKS = 65535
"""In a larger image, each thread takes several pixels."""
_MOST_SUMMING_BLOCKS = 1024
"""Each thread writes its own partial sums and maxima, so this bounds their memory."""
_NARROW_PIXELS = 2**30
"""Up to this, an index plus a stencil's offset or a grid's stride fits 32 bits."""


class Cuda:
    """The `Device` that keeps arrays on the current GPU, and runs CUDA kernels."""

    name = "cupy"

    def __init__(self, cupy: ModuleType) -> None:
        self._cupy = cupy

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return self._cupy.zeros(shape, dtype)

    def empty(self, shape: Shape, dtype: DType) -> Array:
        return self._cupy.empty(shape, dtype)

    def runner(self, bound: Binding) -> "_Runner":
        return _Runner(self._cupy, bound)


@cache
def _kernel(
    cupy: ModuleType, stage: Stage, dtype: DType, wide: bool, handed: tuple[range, ...]
) -> _Kernel:
    return cupy.RawKernel(cuda_source(stage, dtype, wide, handed), ENTRY)


def _device_address(array: "cupy.ndarray") -> int:
    return array.data.ptr


class _Runner:
    """The GPU's `Runner`: one launch for each stage and step."""

    def __init__(self, cupy: ModuleType, bound: Binding) -> None:
        self._cupy = cupy
        self._bound = bound
        self._pixels = prod(bound.space)
        self._tables = (
            cupy.asarray(np.array(bound.addresses(_device_address), np.uint64)),
            cupy.asarray(np.array(bound.lengths, np.int64)),
            cupy.asarray(np.array([*bound.scalars, 0], bound.dtype)),
        )
        self._blocks = min(ceil_div(self._pixels, _BLOCK), _MOST_BLOCKS)

    def run(self, stages: Sequence[Stage], steps: Sequence[Step]) -> None:
        no_totals = self._tables[-1]  # Any array will do, as these stages write nothing to it.
        for step in steps:
            for stage in stages:
                self._launch(stage, step, self._blocks, no_totals)

    def total(self, stage: Stage, step: Step) -> list[float]:
        blocks = min(self._blocks, _MOST_SUMMING_BLOCKS)
        n_sums = len(stage.sums)
        shape = (n_sums + len(stage.maxima), blocks * _BLOCK)
        by_thread = self._cupy.empty(shape, self._bound.dtype)
        self._launch(stage, step, blocks, by_thread)
        totals = by_thread[:n_sums].sum(axis=1, dtype=np.float64)
        if stage.maxima:
            maxima = by_thread[n_sums:].max(axis=1).astype(np.float64)
            totals = np.concatenate([totals, maxima])  # On the device, for a single download.
        return totals.get().tolist()

    def _launch(self, stage: Stage, step: Step, blocks: int, totals: Array) -> None:
        dtype, handed = self._bound.dtype, self._bound.handed
        wide = self._pixels > _NARROW_PIXELS
        kernel = _kernel(self._cupy, stage, dtype, wide, tuple(handed.values()))
        arrays = (totals, *(one.array for one in handed))
        kernel((blocks,), (_BLOCK,), (*self._tables, *map(dtype.type, step), *arrays))


class DeviceEngine:
    """Another engine, on the device. A state that is on the host is copied there and back."""

    name = "cupy"

    def __init__(
        self,
        make: EngineFn,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
        number: int | None = None,
    ) -> None:
        self._homes, self._number = (x, *y), number
        with on_device(number) as cupy:
            # To clear the device's memory is much faster than to send it zeros.
            y = [p if is_on_device(p) or p.any() else cupy.zeros(p.shape, p.dtype) for p in y]
            problem, x, y, anchor, counted = to_device((problem, x, tuple(y), anchor, counted))
            self._copies = (x, *y)
            self._inner = make(Cuda(cupy), problem, x, y, anchor, counted)

    def round(self, steps: Sequence[Step]) -> Measures:
        with on_device(self._number):
            return self._inner.round(steps)

    def renew_anchor(self) -> None:
        with on_device(self._number):
            self._inner.renew_anchor()

    def finish(self) -> None:
        with on_device(self._number):
            for home, copy in zip(self._homes, self._copies, strict=True):
                if not is_on_device(home):
                    home[...] = on_host(copy)
