"""What the Fourier step does to its spectra, between the transforms there and back."""

from typing import NamedTuple

from .._convex.arrays import Array
from .._convex.fourier_grid import FourierGrid
from .._convex.interleaved import Interleaved
from .._convex.pdhg import Step
from .._convex.preconditioner import spectral_step
from .fused_engine import Device
from .tracing.binding import Binding
from .tracing.stages import trace_update


class Spectra(NamedTuple):
    iterate: Array
    sharp: Array
    """Before a move, Kᵀy without the blur's block. After it, x̄."""
    blurred: Array
    """Before a move, that block's y. After it, the blur of x̄."""
    response: Array
    inverse_metric: Array


class Moves:
    """On a few columns at a time, together with their transforms."""

    def __init__(self, grid: FourierGrid, spectra: Spectra) -> None:
        self._grid, self._spectra = grid, spectra

    def move(self, step: Step) -> None:
        def move(*columns: Array) -> None:
            iterate, sharp, blurred, response, inverse = columns
            self._grid.transform_columns(sharp)
            self._grid.transform_columns(blurred)
            iterate[...], x_bar = spectral_step(iterate, sharp, blurred, response, inverse, step)
            self._spread(x_bar, *columns[1:])

        self._grid.for_columns(move, *self._spectra)

    def stand_still(self) -> None:
        """Leave the iterate itself, in place of x̄."""
        self._grid.for_columns(self._spread, *self._spectra)

    def _spread(self, x: Array, sharp: Array, blurred: Array, response: Array, _: Array) -> None:
        sharp[...], blurred[...] = x, x * response
        self._grid.transform_columns(sharp, back=True)
        self._grid.transform_columns(blurred, back=True)


class FusedMoves:
    """On whole spectra, in two kernels. In one, a thread would read what its neighbour writes.

    The first does read the neighbour's `sharp`, but multiplies it by the imaginary part of the
    metric, which is zero.
    """

    def __init__(self, device: Device, spectra: Spectra) -> None:
        self._spectra, iterate = spectra, spectra.iterate
        real = iterate.real.dtype
        parts = tuple(s.astype(iterate.dtype, "C", copy=False).view(real) for s in spectra)
        bound = Binding(parts[0].shape, real)
        outline = bound.outline(parts)
        self._move, self._blur = (trace_update(u, iterate.ndim, outline) for u in (_move, _blur))
        self._runner = device.runner(bound)

    def move(self, step: Step) -> None:
        self._runner.run([self._move, self._blur], [step])

    def stand_still(self) -> None:
        self._spectra.sharp[...] = self._spectra.iterate
        self._runner.run([self._blur], [Step(0, 0, 0, 0)])


def _move(step: Step, *parts: Array) -> list[tuple[Array, Array]]:
    iterate, sharp, blurred, response, inverse = map(Interleaved, parts)
    moved, x_bar = spectral_step(iterate, sharp, blurred, response, inverse, step)
    return [(iterate.parts, moved.parts), (sharp.parts, x_bar.parts)]


def _blur(step: Step, *parts: Array) -> list[tuple[Array, Array]]:
    _, sharp, blurred, response, _ = map(Interleaved, parts)
    return [(blurred.parts, (sharp * response).parts)]
