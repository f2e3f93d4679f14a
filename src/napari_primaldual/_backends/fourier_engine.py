"""The primal-dual iteration with its primal step solved in Fourier space.

`_convex/preconditioner.py` has the mathematics. An iteration takes four real FFTs: of Kᵀy without
the blur's block, of that block's y, and back to x̄ and to its blur.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from .._convex.arrays import Array
from .._convex.device import is_on_device
from .._convex.fourier_grid import grid_for
from .._convex.measures import Measures
from .._convex.operators.base import Operator
from .._convex.operators.convolution import Convolution
from .._convex.pdhg import Step, adjoint_sum, dual_step
from .._convex.preconditioner import normal_spectrum
from .._convex.problem import Block, Saddle
from .._convex.terms.base import Term
from .cpu.threads import for_each
from .fused_engine import Applied, Device
from .numpy_engine import ArrayEngine
from .spectral_moves import FusedMoves, Moves, Spectra
from .tracing.binding import Binding
from .tracing.stages import trace_iteration, trace_update

_SLOW_PIXELS = 2**20
"""With more, a round takes so long that progress is told after each step."""
_NO_STEP = Step(0, 0, 0, 0)


class FourierEngine:
    """The `Engine` of a preconditioned problem. Without a device, it works on whole arrays.

    Within a round the iterate is kept as its spectrum, and the memory of x holds Kᵀy and x̄ in turn.
    """

    def __init__(
        self,
        device: Device | None,
        threads: int,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
        tick: Callable[[int], None] | None = None,
    ) -> None:
        *local, (data, blur) = problem.blocks
        assert isinstance(blur, Convolution)
        self.name = device.name if device else "numpy"
        self._x, self._data_dual, self._anchor = x, y[-1], anchor
        self._tick = tick if x.size > _SLOW_PIXELS else None
        self._seen = blur.seen(x.shape)
        self._without_duals = not is_on_device(x) and not any(map(np.any, y))
        self._grid = grid = grid_for(blur.fft_shape(x.shape), x, partial(for_each, threads=threads))
        self._response = blur.response(grid.shape, x)
        inverse = normal_spectrum([k for _, k in local], grid.shape, x)
        grid.for_columns(_invert_metric, inverse, self._response)
        self._iterate, self._sharp, self._blurred = (grid.empty(x) for _ in range(3))
        spectra = Spectra(self._iterate, self._sharp, self._blurred, self._response, inverse)
        self._moves = (
            FusedMoves(device, spectra) if device and is_on_device(x) else Moves(grid, spectra)
        )
        # Each real field takes the memory of a spectrum that has been used up by then.
        self._applied = Applied(_as_field(self._sharp, x), _as_field(self._blurred, x))
        standing_in = replace(problem, blocks=(*local, Block(data, self._applied)))
        self._passes = (
            _FusedPasses(device, standing_in, x, y, anchor, counted)
            if device
            else _ArrayPasses(standing_in, x, y, anchor, counted)
        )

    def round(self, steps: Sequence[Step]) -> Measures:
        from scipy.fft import set_workers

        with set_workers(1):  # The threads share pieces instead, with all that is done to them.
            self._grid.from_planes(self._x, self._iterate)
            self._grid.for_columns(self._grid.transform_columns, self._iterate)
            for taken, step in enumerate(steps, 1):
                if self._without_duals:
                    self._stand_still()
                else:
                    self._primal_step(step)
                self._without_duals = False
                self._passes.dual_step(step)
                if self._tick:
                    self._tick(taken)
            self._leave_fourier_space()
        return self._passes.measure(steps[-1])

    def renew_anchor(self) -> None:
        assert self._anchor is not None
        self._anchor[...] = self._x

    def finish(self) -> None:
        pass

    def _primal_step(self, step: Step) -> None:
        """Move the iterate by −τ M⁻¹ Kᵀy, and leave x̄ and its blur for the dual step."""

        self._passes.gather()
        self._grid.from_planes(self._x, self._sharp)
        self._grid.from_planes(self._data_dual, self._blurred, self._seen)
        self._moves.move(step)
        self._to_fields()

    def _stand_still(self) -> None:
        """Leave x itself and its blur. That is all of the primal step while y is zero."""
        self._moves.stand_still()
        self._to_fields()

    def _leave_fourier_space(self) -> None:
        """Give the measures x, its blur, and the blur's share of Kᵀy."""
        self._stand_still()
        self._grid.from_planes(self._data_dual, self._iterate, self._seen)
        self._grid.filter(self._iterate, self._response, back=True)
        self._grid.to_planes(self._iterate, self._applied.back)

    def _to_fields(self) -> None:
        self._grid.to_planes(self._sharp, self._x)
        self._grid.to_planes(self._blurred, self._applied.image, self._seen)


def _invert_metric(others: Array, response: Array) -> None:
    others[...] = 1 / (others + abs(response) ** 2)


def _as_field(spectrum: Array, like: Array) -> Array:
    """An array like this one, in the memory of a spectrum."""
    return spectrum.reshape(-1).view(like.dtype)[: prod(like.shape)].reshape(like.shape)


class _ArrayPasses(ArrayEngine):
    """What is done between the FFTs, on whole arrays."""

    def gather(self) -> None:
        """x = Kᵀy, without the blur's block."""
        self._x[...] = adjoint_sum(self._problem.blocks[:-1], self._y[:-1])

    def dual_step(self, step: Step) -> None:
        for block, part in zip(self._problem.blocks, self._y, strict=True):
            part[...] = dual_step(block, self._x, part, step)


def _gathered(
    step: Step, blocks: Sequence[tuple[Term, Operator]], y: Sequence[Array], x: Array
) -> list[tuple[Array, Array]]:
    return [(x, adjoint_sum([Block(*pair) for pair in blocks], y))]


class _FusedPasses:
    """The same, each in one pass over the pixels."""

    def __init__(
        self,
        device: Device,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None,
        counted: Array | None,
    ) -> None:
        bound = Binding(x.shape, x.dtype)
        data = (problem.g, problem.blocks, problem.result, x, x, tuple(y), anchor, counted)
        self._program = trace_iteration(x.ndim, bound.outline(data))
        local = bound.outline((problem.blocks[:-1], tuple(y[:-1]), x))
        self._gather = trace_update(_gathered, x.ndim, local)
        self._runner = device.runner(bound)

    def gather(self) -> None:
        self._runner.run([self._gather], [_NO_STEP])

    def dual_step(self, step: Step) -> None:
        self._runner.run([self._program.dual], [step])

    def measure(self, step: Step) -> Measures:
        return Measures._make(self._runner.total(self._program.measure, step))
