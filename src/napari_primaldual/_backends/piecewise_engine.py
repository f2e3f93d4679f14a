"""Iterations on a GPU for wavelets, many paired labels, or a G that is a division of spectra.

Such a problem cannot be traced as a whole. But each operation on whole arrays would be a launch,
so all that lies between its FFTs is traced in pieces. Only the measures use whole arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from .._convex.arrays import Array, Values
from .._convex.measures import Measures
from .._convex.operators.base import Operator
from .._convex.operators.convolution import Convolution
from .._convex.operators.wavelets import Wavelets
from .._convex.pdhg import Step, descended, dual_step, primal_step
from .._convex.problem import Block, Saddle
from .._convex.stencil import is_local, local
from .._convex.terms.base import Term, Zero
from .._convex.terms.potts import ManyPairedBalls
from .._convex.terms.spectral import SpectralDistance
from .._convex.tgv import OnImage
from .fused_blur import FusedBlur
from .fused_engine import Device, Outside, Pass
from .fused_pairs import FusedPairs
from .fused_wavelets import FusedWavelets
from .numpy_engine import ArrayEngine
from .tracing.binding import NotFusableError

_Blocks = Sequence[tuple[Term, Operator]]


class PiecewiseEngine(ArrayEngine):
    """Raises `NotFusableError` if any other part of the problem works on whole arrays only."""

    def __init__(
        self,
        device: Device,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
    ) -> None:
        super().__init__(problem, x, y, anchor, counted)
        if problem.ndim < 2:
            raise NotFusableError("a problem with fewer than two spatial axes")
        self._x_bar = x_bar = device.empty(x.shape, x.dtype)
        self._wavelets: list[FusedWavelets] = []
        self._outside: list[Outside | FusedBlur] = []
        self._pairs: list[FusedPairs] = []
        blocks, parts, paired, measured = [], [], [], list(problem.blocks)
        for number, ((f, k), part) in enumerate(zip(problem.blocks, y, strict=True)):
            if isinstance(f, ManyPairedBalls):
                self._pairs.append(FusedPairs(device, f, k, x_bar, part))
                measured[number] = Block(self._pairs[-1], k)
                paired.append((k, part))
                continue
            if isinstance(k, Wavelets) and x.ndim == problem.ndim:
                self._wavelets.append(FusedWavelets(device, f, k, x_bar, part))
                continue
            if isinstance(k, Convolution) and x.ndim == problem.ndim:
                self._outside.append(FusedBlur(k, part))
                k = self._outside[-1].applied
            elif not is_local(k):
                back = device.zeros(x.shape, x.dtype)
                self._outside.append(Outside.of(device, k, part, problem.ndim, back))
                k = self._outside[-1].applied
            blocks.append(Block(f, k))
            parts.append(part)
        self._problem = replace(problem, blocks=tuple(measured))
        grid = (device, x.shape[-problem.ndim :], x.dtype)
        self._dual = Pass(*grid, _dual, tuple(blocks), x_bar, tuple(parts)) if blocks else None
        blocks += [Block(Zero(), wavelets.folding) for wavelets in self._wavelets]
        parts += [x] * len(self._wavelets)
        blocks += [Block(Zero(), k) for k, _ in paired]
        parts += [part for _, part in paired]
        g = problem.g
        self._spectral = None
        term, image = (g.term, x_bar[0]) if isinstance(g, OnImage) else (g, x_bar)
        if isinstance(term, SpectralDistance):
            descent = Pass(*grid, _descent, tuple(blocks), x, x_bar, tuple(parts))
            self._spectral = descent, lru_cache(1)(term.prox_at), image
            g = _Solved(x_bar)
        self._primal = Pass(*grid, _primal, g, tuple(blocks), x, x_bar, tuple(parts))

    def round(self, steps: Sequence[Step]) -> Measures:
        for step in steps:
            for wavelets in self._wavelets:
                wavelets.apply_adjoint()
            for outside in self._outside:
                outside.apply_adjoint()
            if self._spectral:
                descent, prox_at, image = self._spectral
                descent.run(step)
                image[...] = prox_at(step.tau)(image)
            self._primal.run(step)
            for outside in self._outside:
                outside.apply_forward(self._x_bar)
            if self._dual:
                self._dual.run(step)
            for block in self._wavelets + self._pairs:
                block.dual_step(step)
        return self.measure(steps[-1])


@local
@dataclass(frozen=True, eq=False)
class _Solved(Term):
    """Stands in for a term whose prox has been worked out."""

    result: Array

    def value(self, x: Array) -> Values:
        raise NotImplementedError("Only the term itself has a value.")

    def prox(self, x: Array, step: float) -> Array:
        return self.result


def _primal(
    step: Step, g: Term, blocks: _Blocks, x: Array, x_bar: Array, y: Sequence[Array]
) -> list[tuple[Array, Array]]:
    new, extrapolated = primal_step(g, [Block(*pair) for pair in blocks], x, y, step)
    return [(x, new), (x_bar, extrapolated)]


def _descent(
    step: Step, blocks: _Blocks, x: Array, moved: Array, y: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """What the prox of G is taken of."""
    return [(moved, descended([Block(*pair) for pair in blocks], x, y, step))]


def _dual(
    step: Step, blocks: _Blocks, x_bar: Array, y: Sequence[Array]
) -> list[tuple[Array, Array]]:
    pairs = zip(blocks, y, strict=True)
    return [(part, dual_step(Block(*pair), x_bar, part, step)) for pair, part in pairs]
