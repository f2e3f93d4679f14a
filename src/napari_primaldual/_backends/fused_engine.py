"""Iterations on traced kernels, for any device that can run a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from .._convex.arrays import Array, DType, Shape
from .._convex.measures import Measures
from .._convex.operators.base import Operator, WideOperator
from .._convex.pdhg import Step
from .._convex.problem import Block, Saddle
from .._convex.stencil import is_local, local
from .tracing.binding import Binding, NotFusableError
from .tracing.stages import Formula, Stage, Update, trace_formula, trace_iteration, trace_update


class Runner(Protocol):
    """Runs stages on the data of one binding."""

    def run(self, stages: Sequence[Stage], steps: Sequence[Step]) -> None:
        """Run all the stages in turn, once for each step."""

    def total(self, stage: Stage, step: Step) -> list[float]:
        """Run a stage once, and give its sums over all pixels, followed by its maxima."""


class Device(Protocol):
    """A processor with its memory."""

    name: str

    def zeros(self, shape: Shape, dtype: DType) -> Array: ...

    def empty(self, shape: Shape, dtype: DType) -> Array: ...

    def runner(self, bound: Binding) -> Runner: ...


@local
@dataclass(frozen=True, eq=False)
class Applied(Operator):
    """Stands in for an operator, such as an FFT, that is applied between the stages."""

    image: Array
    back: Array

    def forward(self, x: Array) -> Array:
        return self.image

    def adjoint(self, y: Array) -> Array:
        return self.back


class Pass:
    """One `Update` on its arguments, as a stage that can be run again and again."""

    def __init__(
        self,
        device: Device,
        space: Shape,
        dtype: DType,
        update: Update,
        *arguments: object,
        turns: int = 1,
    ) -> None:
        bound = Binding(space, dtype)
        stage = trace_update(update, len(space), bound.outline(arguments))
        self._stage = replace(stage, turns=turns)
        self._runner = device.runner(bound)

    def run(self, step: Step) -> None:
        self._runner.run([self._stage], [step])


class Outside(NamedTuple):
    """An operator that cannot be traced, with its dual variable and its stand-in."""

    k: Operator
    y: Array
    applied: Applied

    @classmethod
    def of(cls, device: Device, k: Operator, y: Array, ndim: int, back: Array) -> "Outside":
        """`back` is the memory for Kᵀy."""
        if y.shape[-ndim:] != back.shape[-ndim:]:
            raise NotFusableError(type(k).__name__)
        return cls(k, y, Applied(device.zeros(y.shape, back.dtype), back))

    def apply_forward(self, x: Array) -> None:
        """Give the stand-in its K x."""
        if isinstance(self.k, WideOperator):
            self.k.forward_into(x, self.applied.image)
        else:
            self.applied.image[...] = self.k.forward(x)

    def apply_adjoint(self) -> None:
        """Give the stand-in its Kᵀ y."""
        if isinstance(self.k, WideOperator):
            self.k.adjoint_into(self.y, self.applied.back)
        else:
            self.applied.back[...] = self.k.adjoint(self.y)


class FusedEngine:
    """The `Engine` whose primal step, dual step and measures are each one pass over the pixels."""

    def __init__(
        self,
        device: Device,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
    ) -> None:
        space = x.shape[-problem.ndim :]
        if problem.ndim < 2:
            raise NotFusableError("a problem with fewer than two spatial axes")
        self.name = device.name
        self._x = x
        self._anchor = anchor
        self._x_bar = device.empty(x.shape, x.dtype)
        self._outside: list[Outside] = []
        blocks = []
        for (f, k), part in zip(problem.blocks, y, strict=True):
            if not is_local(k):
                # The primal stage reads each pixel of `back` before it stores that of `x_bar`.
                back = device.zeros(x.shape, x.dtype) if self._outside else self._x_bar
                self._outside.append(Outside.of(device, k, part, problem.ndim, back))
                k = self._outside[-1].applied
            blocks.append(Block(f, k))
        bound = Binding(space, x.dtype)
        data = (problem.g, tuple(blocks), problem.result, x, self._x_bar, tuple(y), anchor, counted)
        self.program = trace_iteration(problem.ndim, bound.outline(data))
        self._runner = device.runner(bound)
        self._apply_adjoints()

    def round(self, steps: Sequence[Step]) -> Measures:
        primal, dual, measure = self.program
        if self._outside:
            for step in steps:
                self._runner.run([primal], [step])
                self._apply_forward(self._x_bar)
                self._runner.run([dual], [step])
                self._apply_adjoints()
            self._apply_forward(self._x)
        else:
            self._runner.run([primal, dual], steps)
        return Measures._make(self._runner.total(measure, steps[-1]))

    def renew_anchor(self) -> None:
        assert self._anchor is not None
        self._anchor[...] = self._x

    def finish(self) -> None:
        pass

    def _apply_forward(self, x: Array) -> None:
        for outside in self._outside:
            outside.apply_forward(x)

    def _apply_adjoints(self) -> None:
        for outside in self._outside:
            outside.apply_adjoint()


def evaluate_fused(
    device: Device, formula: Formula, arguments: tuple[object, ...], space: Shape, dtype: DType
) -> tuple[Array, ...]:
    """The results of a local formula, from one pass over the pixels."""
    bound = Binding(space, dtype)
    outline = bound.outline(arguments)
    stage, shapes = trace_formula(formula, len(space), outline, bound.field_count)
    results = tuple(device.empty(shape + space, dtype) for shape in shapes)
    bound.outline(results)
    device.runner(bound).run([stage], [Step(0, 0, 0, 0)])
    return results
