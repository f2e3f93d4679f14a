"""Picks the backend for a call, the engine for a problem, and the device for a formula."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._convex.arrays import Array
from .._convex.device import on_host
from .._convex.fields import is_field
from .._convex.pdhg import Engine
from .._convex.problem import Saddle
from .cpu.runner import Cpu
from .cpu.threads import thread_count
from .cuda import detect as gpu
from .cuda.runner import Cuda, DeviceEngine, on_device, to_device
from .fused_engine import Device, FusedEngine, evaluate_fused
from .numpy_engine import ArrayEngine
from .tracing.binding import NotFusableError

_GPU_PIXELS = 2**20
"""A smaller problem is done on the CPU before kernels are compiled and data is moved."""


@dataclass(frozen=True)
class Backend:
    name: str = "cpu"
    threads: int = field(default_factory=thread_count)
    reason: str = ""
    """Why "auto" chose it."""

    @classmethod
    def choose(cls, asked: str, pixels: int, input_on_device: bool = False) -> "Backend":
        if asked == "cupy" and gpu.probe().fault:
            raise RuntimeError(f"backend='cupy' cannot be used. {gpu.probe().fault}")
        if asked != "auto":
            return cls(asked)
        if pixels < _GPU_PIXELS and not input_on_device:
            return cls("cpu", reason="The image is too small to gain from a GPU.")
        found = gpu.probe()
        return (
            cls("cupy", reason=f"{found.name} passed its self-check.")
            if found.name
            else cls("cpu", reason=found.fault)
        )

    def engine(
        self,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        counted: Array | None = None,
        whole: Callable[[Saddle, Array, Sequence[Array]], Engine] | None = None,
    ) -> Engine:
        """Fused kernels where the problem can be traced, and whole arrays where it cannot.

        `whole` makes an engine of another method, which is used in their place.
        """

        def make(device: Device, *given: Any) -> Engine:
            if whole:
                return whole(*given[:3])
            try:
                return ArrayEngine(*given) if self.name == "numpy" else FusedEngine(device, *given)
            except NotFusableError:
                return ArrayEngine(*given)

        if self.name == "cupy":
            return DeviceEngine(make, problem, x, y, counted)
        return make(Cpu(self.threads), problem, x, y, counted)

    def running(self) -> AbstractContextManager[None]:
        """The context in which this backend's FFTs have its threads."""
        from scipy.fft import set_workers

        return set_workers(self.threads)

    def evaluate(self, formula: Callable[..., Any], ndim: int, *arguments: Any) -> Any:
        """A local formula's result, or its tuple of results, on the grid of its first array."""
        if self.name == "numpy":
            with np.errstate(invalid="ignore", divide="ignore"):
                return formula(*arguments)
        first = next(filter(is_field, arguments))
        grid = (first.shape[-ndim:], first.dtype)
        if self.name == "cupy":
            with on_device() as cupy:
                results = tuple(
                    map(on_host, evaluate_fused(Cuda(cupy), formula, to_device(arguments), *grid))
                )
        else:
            results = evaluate_fused(Cpu(self.threads), formula, arguments, *grid)
        return results if len(results) > 1 else results[0]
