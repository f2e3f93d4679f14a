"""Picks the engine for a problem, and the device for a formula."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._convex.grid import Array
from .._convex.problem import Saddle, is_field
from .arrays import ArrayEngine
from .binding import NotFusableError
from .cpu import Cpu
from .formulas import Engine
from .fused import Device, FusedEngine, evaluate_fused
from .threads import thread_count


@dataclass(frozen=True)
class Backend:
    name: str = "cpu"
    threads: int = field(default_factory=thread_count)

    @property
    def device(self) -> Device:
        return Cpu(self.threads)

    def place(self, array: Array) -> Array:
        """The array in the memory that this backend works in."""
        return array

    def engine(
        self, problem: Saddle, x: Array, y: Sequence[Array], counted: Array | None = None
    ) -> Engine:
        """Fused kernels where the problem can be traced, and whole arrays where it cannot."""
        if self.name != "numpy":
            try:
                return FusedEngine(self.device, problem, x, y, counted)
            except NotFusableError:
                pass
        return ArrayEngine(problem, x, y, counted)

    def running(self) -> AbstractContextManager[None]:
        """The context in which this backend's FFTs have its threads."""
        from scipy.fft import set_workers

        return set_workers(self.threads)  # type: ignore[no-any-return]

    def evaluate(self, formula: Callable[..., Any], ndim: int, *arguments: Any) -> Any:
        """A local formula's result, or its tuple of results, on the grid of its first array."""
        if self.name == "numpy":
            with np.errstate(invalid="ignore", divide="ignore"):
                return formula(*arguments)
        first = next(filter(is_field, arguments))
        results = evaluate_fused(self.device, formula, arguments, first.shape[-ndim:], first.dtype)
        return results if len(results) > 1 else results[0]
