"""Picks the backend for a call, the engine for a problem, and the device for a formula."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from types import ModuleType
from typing import Literal, TypeAlias, TypeVar, cast

import numpy as np

from .._convex.arrays import Array
from .._convex.device import on_host
from .._convex.fields import is_field
from .._convex.measures import Engine
from .._convex.operators.wavelets import Curvelets
from .._convex.problem import Saddle
from .cpu.runner import Cpu
from .cpu.threads import thread_count
from .cuda.context import device_number, on_device, releasing_memory
from .cuda.detect import probe
from .cuda.resident import present_side, staying_on, to_device
from .cuda.runner import Cuda, DeviceEngine
from .fourier_engine import FourierEngine
from .fused_engine import Device, FusedEngine, evaluate_fused
from .halo import stage_of
from .numpy_engine import ArrayEngine
from .piecewise_engine import PiecewiseEngine
from .tracing.binding import NotFusableError
from .tracing.stages import Formula

BackendName: TypeAlias = Literal["auto", "cpu", "numpy", "cupy"]
_Made = TypeVar("_Made", bound=Array | tuple[Array, ...])
_MethodFn: TypeAlias = Callable[[Cuda | None, Saddle, Array, Sequence[Array], Array | None], Engine]

_GPU_PIXELS = 2**20
"""A smaller problem is done on the CPU before kernels are compiled and data is moved."""
_OPERATIONS_PER_TRANSFER = 100
"""A CPU's cores do about so many in the time that a value takes between main memory and a GPU.
It is an estimate from 6 GB/s for the bus and 150 GFLOPS, and has not been timed."""


def needs_host(problem: Saddle) -> bool:
    """Whether most of its work is a transform that only the CPU has, so that a GPU would wait."""
    return any(isinstance(k, Curvelets) for _, k in problem.blocks)


@dataclass(frozen=True)
class Backend:
    """Where iterations and formulas run. `choose` resolves "auto" to one of the others."""

    name: BackendName = "cpu"
    threads: int = field(default_factory=thread_count)
    reason: str = ""
    """Why "auto" chose it."""
    gpu_on_workers: bool = False
    """The client of a cluster solves only coarse levels, and may do so without a GPU."""
    device: int | None = None
    """The GPU that was current for the caller, which other threads would not know."""

    @classmethod
    def choose(cls, asked: BackendName, pixels: int, input_on_device: bool = False) -> "Backend":
        """The backend that was asked for. "auto" takes a working GPU where that pays."""
        if asked == "cupy" and probe().fault:
            raise RuntimeError(f"backend='cupy' cannot be used. {probe().fault}")
        if asked != "auto":
            return cls(asked, device=device_number() if asked == "cupy" else None)
        if pixels < _GPU_PIXELS and not input_on_device:
            return cls("cpu", reason="The image is too small to gain from a GPU.")
        found = probe()
        if found.name:
            return cls(
                "cupy", reason=f"{found.name} passed its self-check.", device=device_number()
            )
        return cls("cpu", reason=found.fault)

    @property
    def on_gpu(self) -> bool:
        return self.name == "cupy" and not (self.gpu_on_workers and probe().fault)

    def engine(
        self,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
        whole: _MethodFn | None = None,
        tick: Callable[[int], None] | None = None,
    ) -> Engine:
        """Fused kernels where the problem can be traced, and whole arrays where it cannot.

        `whole` makes an engine of another method, which is used in their place. `tick` hears how
        many steps of a round are taken, where a step is slow enough for that to matter.
        """

        def make(
            device: Device,
            problem: Saddle,
            x: Array,
            y: Sequence[Array],
            anchor: Array | None,
            counted: Array | None,
        ) -> Engine:
            if whole:
                return whole(device if isinstance(device, Cuda) else None, problem, x, y, anchor)
            if problem.preconditioned:
                fused = None if self.name == "numpy" else device
                return FourierEngine(fused, self.threads, problem, x, y, anchor, counted, tick)
            if self.name == "numpy":
                return ArrayEngine(problem, x, y, anchor, counted)
            with suppress(NotFusableError):
                return FusedEngine(device, problem, x, y, anchor, counted)
            if isinstance(device, Cuda):
                with suppress(NotFusableError):
                    return PiecewiseEngine(device, problem, x, y, anchor, counted)
            return ArrayEngine(problem, x, y, anchor, counted)

        if self.on_gpu and not needs_host(problem):
            return DeviceEngine(make, problem, x, y, anchor, counted, self.device)
        return make(Cpu(self.threads), problem, x, y, anchor, counted)

    def running(self) -> AbstractContextManager[None]:
        """The context in which this backend's FFTs have its threads."""
        from scipy.fft import set_workers

        return set_workers(self.threads)

    def borrowing(self) -> AbstractContextManager[None]:
        """The context at whose end a GPU's memory is given back."""
        return releasing_memory(self.device) if self.on_gpu else nullcontext()

    @contextmanager
    def arrays(self) -> Iterator[ModuleType]:
        """NumPy, or CuPy on this backend's GPU, where `evaluate` then leaves its results."""
        if self.on_gpu:
            with on_device(self.device) as cupy, staying_on("device"):
                yield cupy
        else:
            yield np

    def evaluate(self, formula: Callable[..., _Made], ndim: int, *arguments: object) -> _Made:
        """A local formula's result, or its tuple of results, on the grid of its first array."""
        if self.name == "numpy":
            with np.errstate(invalid="ignore", divide="ignore"):
                return formula(*arguments)
        first = next(filter(is_field, arguments))
        space = first.shape[-ndim:]
        if self.on_gpu and _belongs_on_gpu(formula, ndim, arguments):
            with on_device(self.device) as cupy:
                uploaded = to_device(arguments)
                results = evaluate_fused(Cuda(cupy), formula, uploaded, space, first.dtype)
                if present_side() is None:
                    results = tuple(map(on_host, results))
        else:
            results = evaluate_fused(Cpu(self.threads), formula, arguments, space, first.dtype)
        return cast("_Made", results if len(results) > 1 else results[0])


def _belongs_on_gpu(formula: Formula, ndim: int, arguments: tuple[object, ...]) -> bool:
    """Arrays in main memory go there and back only for a formula that is worth the way."""
    if side := present_side():
        return side == "device"
    if not all(isinstance(field, np.ndarray) for field in filter(is_field, arguments)):
        return True
    stage, fields = stage_of(formula, ndim, arguments)
    return len(stage.nodes) > _OPERATIONS_PER_TRANSFER * (fields + len(stage.stores))
