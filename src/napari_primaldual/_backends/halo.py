"""How far information travels, which is what a chunk's halo must cover."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._convex.arrays import Array, Integers, Shape
from .._convex.fields import map_fields
from .._convex.operators.base import WideOperator
from .._convex.operators.convolution import Convolution, core_width
from .._convex.problem import Saddle
from .._convex.stencil import is_local
from .cpu.runner import Cpu
from .fused_engine import FusedEngine
from .tracing.binding import Binding
from .tracing.stages import Formula, Stage, trace_formula

_Value = TypeVar("_Value")
_CORES_OF_ONE_STEP = 6


def _one_pixel(value: _Value, ndim: int) -> _Value:
    """The same structure on an image of one pixel, which is all that tracing needs."""
    return map_fields(lambda f: np.zeros(f.shape[:-ndim] + (1,) * ndim, np.float32), value)


def stage_of(formula: Formula, ndim: int, arguments: tuple[object, ...]) -> tuple[Stage, int]:
    """What a local formula does at a pixel, and how many fields its arguments have."""
    bound = Binding((1,) * ndim, np.dtype(np.float32))
    outline = bound.outline(_one_pixel(arguments, ndim))
    return trace_formula(formula, ndim, outline, bound.field_count)[0], bound.field_count


def formula_reach(formula: Formula, ndim: int, arguments: tuple[object, ...]) -> tuple[int, ...]:
    """How far a local formula looks along each axis."""
    return stage_of(formula, ndim, arguments)[0].reach


def fourier_step_reach(kernel: Array, reach: Shape) -> tuple[Integers, Integers]:
    """`iteration_reach` of a preconditioned problem, whose blur has this kernel and this reach.

    Its step is global, so no halo is exact. But the step's kernel dies away within a few widths of
    the blur's core, and what a window's border does to the result spreads about two widths a step.
    """
    core = np.array([core_width(kernel, axis) for axis in range(kernel.ndim)])
    return 2 * core, np.add(reach, _CORES_OF_ONE_STEP * core)


def iteration_reach(problem: Saddle) -> tuple[Integers, Integers]:
    """For each axis: the reach of one iteration, and what borders and measuring add once."""
    ndim = problem.ndim
    if problem.preconditioned:
        blur = problem.blocks[-1].k
        assert isinstance(blur, Convolution)
        return fourier_step_reach(blur.kernel, blur.reach)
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
    # The half-steps add up in each direction. A gradient looks ahead and its adjoint back.
    primal_extent = np.maximum(primal.extent, outside[:, None])
    dual_extent = np.maximum(dual.extent, outside[:, None])
    reach = (primal_extent + dual_extent).max(axis=1)
    margin = 2 * np.maximum(measure.reach, outside)
    return reach, margin
