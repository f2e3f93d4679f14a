"""How far information travels, which is what a chunk's halo must cover."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._convex.arrays import Array
from .._convex.fields import map_fields
from .._convex.operators.base import WideOperator
from .._convex.problem import Saddle
from .._convex.stencil import is_local
from .cpu.runner import Cpu
from .fused_engine import FusedEngine
from .tracing.binding import Binding
from .tracing.stages import trace_formula


def _one_pixel(value: Any, ndim: int) -> Any:
    return map_fields(lambda f: np.zeros(f.shape[:-ndim] + (1,) * ndim, np.float32), value)


def formula_reach(formula: Callable[..., Any], ndim: int, arguments: Any) -> tuple[int, ...]:
    bound = Binding((1,) * ndim, np.dtype(np.float32))
    outline = bound.outline(_one_pixel(arguments, ndim))
    return trace_formula(formula, ndim, outline, bound.field_count)[0].reach


def iteration_reach(problem: Saddle) -> tuple[Array, Array]:
    """For each axis: the reach of one iteration, and what borders and measuring add once."""
    ndim = problem.ndim
    outside = np.zeros(ndim, int)
    traced = []
    for block, shape in zip(problem.blocks, problem.dual_shapes, strict=True):
        if is_local(block.k):
            traced.append((block, np.zeros(shape[:-ndim] + (1,) * ndim, np.float32)))
        else:
            assert isinstance(block.k, WideOperator), "The task should have refused to be chunked."
            outside = np.maximum(outside, block.k.reach)
    blocks, y = zip(*traced, strict=True)
    small = _one_pixel(replace(problem, blocks=blocks), ndim)
    primal, dual, measure = FusedEngine(Cpu(1), small, small.start.copy(), y).program
    halves = [np.maximum(stage.extent, outside[:, None]) for stage in (primal, dual)]
    return np.add(*halves).max(axis=1), 2 * np.maximum(measure.reach, outside)
