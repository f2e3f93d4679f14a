"""Methods that are not the primal-dual iteration, on the same terms and on whole arrays.

Each is an endless generator of a primal and a dual iterate, which are judged like any other.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import sqrt
from typing import TypeAlias

import numpy as np

from .._backends.numpy_engine import ArrayEngine
from .._convex.arrays import Array, Values, add_up
from .._convex.device import fft_of
from .._convex.fields import is_field
from .._convex.measures import Measures
from .._convex.operators.gradient import Gradient
from .._convex.pdhg import Step, adjoint_sum
from .._convex.problem import Saddle
from .._convex.terms.base import ScalarTerm
from .._convex.terms.distances import SquaredDistance

Iterates: TypeAlias = Iterator[tuple[Array, Sequence[Array]]]
_PENALTY = 20.0
"""ADMM's penalty, for an x whose range is one and dual variables of size one. It is the paper's."""


def fista(problem: Saddle, x: Array, y: Sequence[Array]) -> Iterates:
    """Fast projected gradients on the dual (Beck and Teboulle, SIAM J. Imaging Sci. 2, 2009).

    The dual is min G*(−Kᵀy) + F*(y), whose first term has the gradient −K x at x = ∇G*(−Kᵀy).
    """
    g, blocks = problem.g, problem.blocks
    if not isinstance(g, ScalarTerm):
        raise ValueError("algorithm='fista' needs one of the built-in distances as g. Use 'auto'.")
    sigma = g.convexity / problem.norm**2
    y_bar, t = list(y), 1.0
    while True:
        x = g.maximizer(-adjoint_sum(blocks, y_bar))
        new = [
            f.prox_conjugate(p + sigma * k.forward(x), sigma)
            for (f, k), p in zip(blocks, y_bar, strict=True)
        ]
        next_t = (1 + sqrt(1 + 4 * t * t)) / 2
        y_bar = [p + (t - 1) / next_t * (p - q) for p, q in zip(new, y, strict=True)]
        y, t = new, next_t
        yield g.maximizer(-adjoint_sum(blocks, y)), y


def admm(problem: Saddle, x: Array, y: Sequence[Array], penalty: float = _PENALTY) -> Iterates:
    """With z = ∇x split off, and also v = x unless G is a plain sum of squares.

    The step for x is then linear, and diagonal in the cosine transform. p and q are the multipliers
    of the two splits.
    """
    g, (f, k), p = problem.g, problem.blocks[0], y[0]
    assert isinstance(k, Gradient)
    rho = penalty * problem.dual_scale / problem.scale
    fft = fft_of(x)
    axes = tuple(range(-len(k.spacing), 0))
    angles = (np.pi / 2 * np.arange(n, like=x) / n for n in x.shape[axes[0] :])
    waves = np.ix_(*(2 * np.sin(angle) for angle in angles))
    eigenvalues = add_up((w / h) ** 2 for w, h in zip(waves, k.spacing, strict=True))
    laplacian = eigenvalues.astype(x.dtype)

    def linear_step(hold: Values, towards: Values) -> Array:
        """The x of (hold + ρ ∇ᵀ∇) x = towards + ∇ᵀ(ρz − p)."""
        spectrum = fft.dctn(towards + k.adjoint(rho * z - p), axes=axes)
        return fft.idctn(spectrum / (hold + rho * laplacian), axes=axes)

    z, v, q = k.forward(x), x, np.zeros_like(x)
    while True:
        if type(g) is SquaredDistance and not is_field(g.weight) and g.weight > 0:
            x = v = linear_step(g.weight, g.weight * g.target)
        else:
            x = linear_step(rho, rho * v - q)
            v = g.prox(x + q / rho, 1 / rho)
            q = q + rho * (x - v)
        moved = p + rho * k.forward(x)
        p = f.prox_conjugate(moved, rho)
        z = (moved - p) / rho
        yield v, [p]


METHODS: dict[str, Callable[[Saddle, Array, Sequence[Array]], Iterates]] = {
    "fista": fista,
    "admm": admm,
}


class MethodEngine(ArrayEngine):
    """Takes a step of the method for each primal-dual one, which only scales the residuals."""

    def __init__(
        self, problem: Saddle, x: Array, y: Sequence[Array], anchor: Array | None, method: str
    ) -> None:
        super().__init__(problem, x, y, anchor)
        self._iterates = METHODS[method](problem, x.copy(), [part.copy() for part in y])

    def round(self, steps: Sequence[Step]) -> Measures:
        self._x[...], y = next(islice(self._iterates, len(steps) - 1, None))
        for part, found in zip(self._y, y, strict=True):
            part[...] = found
        return self.measure(steps[-1])
