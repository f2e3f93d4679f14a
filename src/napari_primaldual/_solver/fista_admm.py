"""Methods that are not the primal-dual iteration, on the same terms and on whole arrays.

Each is an endless generator of a primal and a dual iterate, which are judged like any other.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import sqrt
from typing import TypeAlias

import numpy as np

from .._backends.numpy_engine import ArrayEngine
from .._convex.arrays import Array
from .._convex.device import fft_of
from .._convex.fields import is_field
from .._convex.operators.gradient import Gradient
from .._convex.pdhg import Step, Sums, adjoint_sum
from .._convex.problem import Saddle
from .._convex.terms.base import ScalarTerm
from .._convex.terms.distances import SquaredDistance

Iterates: TypeAlias = Iterator[tuple[Array, Sequence[Array]]]
_PENALTY = 20.0
"""ADMM's penalty, for an x whose range is one and dual variables of size one."""


def fista(problem: Saddle, x: Array, y: Sequence[Array]) -> Iterates:
    """Fast projected gradients on the dual (Beck and Teboulle, SIAM J. Imaging Sci. 2, 2009)."""
    g, blocks = problem.g, problem.blocks
    if not isinstance(g, ScalarTerm):
        raise ValueError("algorithm='fista' needs one of the built-in distances as g. Use 'auto'.")
    sigma, x_bar, t = g.convexity / problem.norm**2, list(y), 1.0
    y = [part.copy() for part in y]
    while True:
        x = g.maximizer(-adjoint_sum(blocks, x_bar))
        new = [
            f.prox_conjugate(p + sigma * k.forward(x), sigma)
            for (f, k), p in zip(blocks, x_bar, strict=True)
        ]
        t, before = (1 + sqrt(1 + 4 * t * t)) / 2, t
        x_bar, y = [p + (before - 1) / t * (p - q) for p, q in zip(new, y, strict=True)], new
        yield g.maximizer(-adjoint_sum(blocks, y)), y


def admm(problem: Saddle, x: Array, y: Sequence[Array], penalty: float = _PENALTY) -> Iterates:
    """With z = ∇x split off, and also v = x unless G is a plain sum of squares.

    The step for x is then linear, and diagonal in the cosine transform.
    """
    g, (f, k), (p,) = problem.g, problem.blocks[0], y[:1]
    assert isinstance(k, Gradient)
    rho, fft = penalty * problem.dual_scale / problem.scale, fft_of(x)
    axes = tuple(range(-len(k.spacing), 0))
    waves = np.ix_(*(2 * np.sin(np.pi / 2 * np.arange(n) / n) for n in x.shape[axes[0] :]))
    laplacian = np.asarray(
        sum((w / h) ** 2 for w, h in zip(waves, k.spacing, strict=True)), x.dtype, like=x
    )
    squares = g if type(g) is SquaredDistance and not is_field(g.weight) and g.weight > 0 else None
    z, v, q = k.forward(x), x, np.zeros_like(x)
    while True:
        hold, towards = (
            (squares.weight, squares.weight * squares.target) if squares else (rho, rho * v - q)
        )
        spectrum = fft.dctn(towards + k.adjoint(rho * z - p), axes=axes)
        x = fft.idctn(spectrum / (hold + rho * laplacian), axes=axes)
        moved = p + rho * k.forward(x)
        p = f.prox_conjugate(moved, rho)
        z = (moved - p) / rho
        v = x if squares else g.prox(x + q / rho, 1 / rho)
        q = q + rho * (x - v)
        yield v, [p]


METHODS: dict[str, Callable[[Saddle, Array, Sequence[Array]], Iterates]] = {
    "fista": fista,
    "admm": admm,
}


class MethodEngine(ArrayEngine):
    """Takes a step of the method for each primal-dual one, which only scales the residuals."""

    def __init__(self, problem: Saddle, x: Array, y: Sequence[Array], method: str) -> None:
        super().__init__(problem, x, y)
        self._iterates = METHODS[method](problem, x.copy(), [part.copy() for part in y])

    def round(self, steps: Sequence[Step]) -> Sums:
        self._x[...], y = next(islice(self._iterates, len(steps) - 1, None))
        for part, found in zip(self._y, y, strict=True):
            part[...] = found
        return self._measure(steps[-1])
