"""Picks the engine for a problem."""

from collections.abc import Sequence

from .._convex.grid import Array
from .._convex.problem import Saddle
from .arrays import ArrayEngine
from .formulas import Engine
from .fused import FusedEngine
from .program import NotFusableError


def make_engine(
    backend: str, problem: Saddle, x: Array, y: Sequence[Array], threads: int
) -> Engine:
    if backend == "cupy":
        raise ValueError(
            "backend='cupy' is not available: this version has no GPU backend. "
            "Use backend='auto' or 'cpu'."
        )
    if backend != "numpy":
        try:
            return FusedEngine(problem, x, y, threads)
        except NotFusableError as reason:
            if backend == "cpu":
                raise ValueError(
                    f"backend='cpu' has no fused kernel for {reason}. Use backend='auto' or 'numpy'."
                ) from None
    return ArrayEngine(problem, x, y)
