"""The metric in which a blur no longer slows the primal-dual step.

With G = 0, the step x⁺ = x − τ Kᵀy may be replaced by x⁺ = x − τ M⁻¹ Kᵀy for any M with
τσ KᵀK ≤ M (Pock and Chambolle, ICCV 2011). M = KᵀK would make this ADMM. Here M is KᵀK as it would
be on a periodic grid with every pixel seen, so that M⁻¹ is a division of spectra.
"""

from collections.abc import Sequence
from math import sqrt
from typing import Protocol, Self, TypeVar

import numpy as np

from .arrays import Array, Shape, add_up
from .fourier_grid import transfer
from .operators.base import Operator
from .pdhg import Step

_PROBE_SIDE = 13
"""Of the grid on which an operator is tried. KᵀK must reach less than half of it."""
_ROUNDING = 1e-6
"""This share of its largest value is added to a spectrum, whose smallest are rounding errors."""
_POWER_STEPS, _POWER_SAFETY = 24, 1.02
"""The power method comes from below, so its answer is raised."""


class _Spectrum(Protocol):
    def __add__(self, other: Self, /) -> Self: ...

    def __mul__(self, other: Self | float, /) -> Self: ...

    def conj(self) -> Self: ...


_Kind = TypeVar("_Kind", bound=_Spectrum)


def spectral_step(
    x: _Kind, adjoint: _Kind, data_dual: _Kind, response: _Kind, inverse: _Kind, step: Step
) -> tuple[_Kind, _Kind]:
    """The spectra of the next x and of x̄. `adjoint` is Kᵀy without the blur, and `inverse` M⁻¹."""
    change = (data_dual * response.conj() + adjoint) * (inverse * -step.tau)
    return x + change * step.rho, x + change * (1 + step.theta)


def normal_spectrum(operators: Sequence[Operator], shape: Shape, like: Array) -> Array:
    """The eigenvalues of Σ KᵀK on a periodic grid, for operators that are local and uniform."""
    point = np.pad(np.ones((1,) * len(shape)), _PROBE_SIDE // 2)
    kernel = _normal(operators, point)
    unused = min(np.flatnonzero(kernel.reshape(_PROBE_SIDE, -1).any(axis=1)))
    spectrum = transfer(kernel[unused : _PROBE_SIDE - unused], shape, like).real
    return spectrum + _ROUNDING * float(abs(kernel).sum())


def border_norm(operators: Sequence[Operator], ndim: int) -> float:
    """‖K M^−½‖. It is above one only where K's rows at a border are not periodic ones."""
    shape = (_PROBE_SIDE,) * ndim
    x = np.random.default_rng(0).standard_normal(shape)
    spectrum = normal_spectrum(operators, shape, x)
    axes = range(ndim)
    for _ in range(_POWER_STEPS):
        x = np.fft.irfftn(np.fft.rfftn(_normal(operators, x)) / spectrum, shape, axes)
        growth = float(np.linalg.norm(x))
        x /= growth
    return sqrt(max(_POWER_SAFETY * growth, 1.0))


def _normal(operators: Sequence[Operator], x: Array) -> Array:
    return add_up(k.adjoint(k.forward(x)) for k in operators)
