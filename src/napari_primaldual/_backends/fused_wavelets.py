"""A wavelet block with its mirroring, its dual step and its folding in kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._convex.arrays import Array, add_up, ceil_div
from .._convex.operators.base import Identity, Operator
from .._convex.operators.wavelets import Wavelets
from .._convex.pdhg import Step, dual_step
from .._convex.problem import Block
from .._convex.stencil import Table, local, pick, position
from .._convex.terms.base import Term
from .fused_engine import Device, Pass
from .tracing.binding import Handed


class _Axis(NamedTuple):
    """How one axis is mirrored. Floats are bound at run time, so a kernel serves many sizes."""

    before: float
    length: float
    padded: float
    turns: int
    """The number of mirror images to each side."""


class FusedTransform:
    """Leaves K x in `coefficients`, and Kᵀy for `folding` to read."""

    def __init__(self, device: Device, k: Wavelets, x: Array) -> None:
        self._k = k
        self._conjugates = k.bank_beside(x).conj()
        self._padded = device.empty(k.padded, x.dtype)
        self.coefficients, self._back = Handed(k.dual_shape, x.dtype), Handed(k.padded, x.dtype)
        axes = tuple(
            (float(widths[0]), float(n), float(n + sum(widths)), ceil_div(max(widths), n))
            for n, widths in zip(x.shape, k.widths, strict=True)
        )
        self._mirror = Pass(device, k.padded, x.dtype, _mirror, Table(x), axes, self._padded)
        self.folding = _Folding(self._back.as_table(), axes)

    def analyze(self, step: Step) -> None:
        self._mirror.run(step)
        self.coefficients.hold(self._k.analyze(self._padded))

    def synthesize(self, y: Array) -> None:
        self._back.hold(self._k.synthesize(y, self._conjugates))


class FusedWavelets(FusedTransform):
    """Also takes the block's dual step."""

    def __init__(self, device: Device, f: Term, k: Wavelets, x_bar: Array, y: Array) -> None:
        super().__init__(device, k, x_bar)
        self._y = y
        self._dual = Pass(device, k.padded, y.dtype, _dual, f, self.coefficients, y)

    def dual_step(self, step: Step) -> None:
        self.analyze(step)
        self._dual.run(step)

    def apply_adjoint(self) -> None:
        self.synthesize(self._y)


_Axes = tuple[tuple[float, float, float, int], ...]


def _dual(step: Step, f: Term, coefficients: Array, y: Array) -> list[tuple[Array, Array]]:
    return [(y, dual_step(Block(f, Identity()), coefficients, y, step))]


def _mirror(step: Step, x: Table, axes: _Axes, padded: Array) -> list[tuple[Array, Array]]:
    """As `padding.mirror`, whose result repeats after twice the length."""
    indices = []
    for number, axis in enumerate(map(_Axis._make, axes), -len(axes)):
        place, period = position(padded, number) - axis.before, 2 * axis.length
        place = place - period * np.floor((place + 0.5) / period)
        indices.append(np.minimum(place, period - 1 - place))
    return [(padded, pick(x, indices))]


@local
@dataclass(frozen=True, eq=False)
class _Folding(Operator):
    """Stands in for Kᵀ: `padding.fold` of what is in `padded`, as a sum over a pixel's copies."""

    padded: Table
    axes: _Axes

    def forward(self, x: Array) -> Array:
        raise NotImplementedError("The coefficients do not lie on the pixels.")

    def adjoint(self, y: Array) -> Array:
        return self._summed(y, [])

    def _summed(self, like: Array, indices: Sequence[Array]) -> Array:
        """Over the copies along those axes that have no index yet."""
        number = len(indices) - len(self.axes)
        if not number:
            return pick(self.padded, indices)
        axis, pixel = _Axis._make(self.axes[number]), position(like, number)
        places = (
            axis.before + turn * axis.length + (axis.length - 1 - pixel if turn % 2 else pixel)
            for turn in range(-axis.turns, axis.turns + 1)
        )
        return add_up(
            np.where((i >= 0) & (i < axis.padded), self._summed(like, [*indices, i]), 0.0)
            for i in places
        )
