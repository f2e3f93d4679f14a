"""Methods that are not the primal-dual iteration, on the same terms.

Each is an endless generator of a primal and a dual iterate, which are judged like any other.
The next step overwrites them. They work on whole arrays, or on a GPU in a few kernels.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from math import sqrt
from typing import TypeAlias

import numpy as np

from .._backends.fused_engine import Device, Pass
from .._backends.fused_wavelets import FusedTransform
from .._backends.numpy_engine import ArrayEngine
from .._backends.tracing.binding import NotFusableError
from .._backends.tracing.stages import Update
from .._convex.arrays import Array, Values, add_up
from .._convex.device import fft_of
from .._convex.fields import is_field
from .._convex.measures import Measures
from .._convex.operators.base import Identity, Operator
from .._convex.operators.gradient import Gradient
from .._convex.operators.wavelets import Wavelets
from .._convex.pdhg import Step, adjoint_sum
from .._convex.problem import Block, Saddle
from .._convex.terms.base import ScalarTerm, Term, Zero
from .._convex.terms.distances import SquaredDistance

Iterates: TypeAlias = Iterator[tuple[Array, Sequence[Array]]]
_Blocks: TypeAlias = Sequence[tuple[Term, Operator]]
_Stores: TypeAlias = list[tuple[Array, Array]]
_PENALTY = 20.0
"""ADMM's penalty, for an x whose range is one and dual variables of size one. It is the paper's."""


def fista(problem: Saddle, x: Array, y: Sequence[Array], device: Device | None = None) -> Iterates:
    """Fast projected gradients on the dual (Beck and Teboulle, SIAM J. Imaging Sci. 2, 2009).

    The dual is min G*(−Kᵀy) + F*(y), whose first term has the gradient −K x at x = ∇G*(−Kᵀy).
    """
    g, blocks = problem.g, problem.blocks
    if not isinstance(g, ScalarTerm):
        raise ValueError("algorithm='fista' needs one of the built-in distances as g. Use 'auto'.")
    sigma = g.convexity / problem.norm**2
    x, y, y_bar = x.copy(), tuple(p.copy() for p in y), tuple(p.copy() for p in y)
    updates = _with_wavelets(device, problem, x, y, y_bar) or [
        _pass(device, problem, _primal_of, g, blocks, x, y_bar),
        _pass(device, problem, _ascent, blocks, x, y, y_bar),
        _pass(device, problem, _primal_of, g, blocks, x, y),
    ]
    t = 1.0
    while True:
        next_t = (1 + sqrt(1 + 4 * t * t)) / 2
        step = Step(tau=0, sigma=sigma, theta=(t - 1) / next_t, rho=1)
        for update in updates:
            update(step)
        t = next_t
        yield x, y


def _with_wavelets(
    device: Device | None, problem: Saddle, x: Array, y: Sequence[Array], y_bar: Sequence[Array]
) -> list[Callable[[Step], None]]:
    """FISTA's updates as kernels between the FFTs, if K is one wavelet transform on a GPU."""
    (f, k), *others = problem.blocks
    if not (device and isinstance(k, Wavelets) and x.ndim == problem.ndim > 1) or others:
        return []
    with suppress(NotFusableError):
        transform = FusedTransform(device, k, x)
        folded, direct = ((Zero(), transform.folding),), ((f, Identity()),)
        look = Pass(device, x.shape, x.dtype, _primal_of, problem.g, folded, x, (x,))
        ascend = Pass(device, k.padded, x.dtype, _ascent, direct, transform.coefficients, y, y_bar)
        return [
            lambda _: transform.synthesize(y_bar[0]),
            look.run,
            transform.analyze,
            ascend.run,
            lambda _: transform.synthesize(y[0]),
            look.run,
        ]
    return []


def _primal_of(step: Step, g: ScalarTerm, blocks: _Blocks, x: Array, y: Sequence[Array]) -> _Stores:
    return [(x, g.maximizer(-adjoint_sum([Block(*pair) for pair in blocks], y)))]


def _ascent(
    step: Step, blocks: _Blocks, x: Array, y: Sequence[Array], y_bar: Sequence[Array]
) -> _Stores:
    stores = []
    for (f, k), last, ahead in zip(blocks, y, y_bar, strict=True):
        new = f.prox_conjugate(ahead + step.sigma * k.forward(x), step.sigma)
        stores += [(last, new), (ahead, new + step.theta * (new - last))]
    return stores


def admm(
    problem: Saddle,
    x: Array,
    y: Sequence[Array],
    device: Device | None = None,
    penalty: float = _PENALTY,
) -> Iterates:
    """With z = ∇x split off, and also v = x unless G is a plain sum of squares.

    The step for x is then linear, and diagonal in the cosine transform. p and q are the multipliers
    of the two splits. The penalty is the step of both, and so is handed on as σ.
    """
    g, (f, k) = problem.g, problem.blocks[0]
    assert isinstance(k, Gradient)
    rho = penalty * problem.dual_scale / problem.scale
    fft = fft_of(x)
    axes = tuple(range(-len(k.spacing), 0))
    angles = (np.pi / 2 * np.arange(n, like=x) / n for n in x.shape[axes[0] :])
    waves = np.ix_(*(2 * np.sin(angle) for angle in angles))
    eigenvalues = add_up((w / h) ** 2 for w, h in zip(waves, k.spacing, strict=True))
    x, p, z = x.copy(), y[0].copy(), k.forward(x).astype(x.dtype, order="C")
    updates = [_pass(device, problem, _gradient_split, f, k, x, z, p)]
    hold: Values
    if type(g) is SquaredDistance and not is_field(g.weight) and g.weight > 0:
        hold, v = g.weight, x
        right_side = _pass(device, problem, _right_side, k, x, z, p, hold, g.target, 0.0)
    else:
        hold, v, q = rho, x.copy(), np.zeros_like(x)
        right_side = _pass(device, problem, _right_side, k, x, z, p, hold, v, q)
        updates.append(_pass(device, problem, _value_split, g, x, v, q))
    diagonal = hold + rho * eigenvalues.astype(x.dtype)
    step = Step(tau=0, sigma=rho, theta=0, rho=1)
    while True:
        right_side(step)
        x[...] = fft.idctn(fft.dctn(x, axes=axes) / diagonal, axes=axes)
        for update in updates:
            update(step)
        yield v, [p]


def _right_side(
    step: Step, k: Operator, x: Array, z: Array, p: Array, hold: Values, v: Values, q: Values
) -> _Stores:
    """Of (hold + σ ∇ᵀ∇) x = hold · v − q + ∇ᵀ(σz − p), in the memory of x."""
    return [(x, hold * v - q + k.adjoint(step.sigma * z - p))]


def _value_split(step: Step, g: Term, x: Array, v: Array, q: Array) -> _Stores:
    new = g.prox(x + q / step.sigma, 1 / step.sigma)
    return [(v, new), (q, q + step.sigma * (x - new))]


def _gradient_split(step: Step, f: Term, k: Operator, x: Array, z: Array, p: Array) -> _Stores:
    moved = p + step.sigma * k.forward(x)
    new = f.prox_conjugate(moved, step.sigma)
    return [(p, new), (z, (moved - new) / step.sigma)]


def _pass(
    device: Device | None, problem: Saddle, update: Update, *arguments: object
) -> Callable[[Step], None]:
    """What carries out an update: one kernel if there is a device and it can be traced."""
    if device and problem.ndim > 1:
        space, dtype = problem.start.shape[-problem.ndim :], problem.start.dtype
        with suppress(NotFusableError):
            return Pass(device, space, dtype, update, *arguments).run

    def on_whole_arrays(step: Step) -> None:
        for field, value in update(step, *arguments):
            field[...] = value

    return on_whole_arrays


METHODS: dict[str, Callable[[Saddle, Array, Sequence[Array], Device | None], Iterates]] = {
    "fista": fista,
    "admm": admm,
}


class MethodEngine(ArrayEngine):
    """Takes a step of the method for each primal-dual one, which only scales the residuals."""

    def __init__(
        self,
        device: Device | None,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None,
        method: str,
    ) -> None:
        super().__init__(problem, x, y, anchor)
        self._iterates = METHODS[method](problem, x, y, device)

    def round(self, steps: Sequence[Step]) -> Measures:
        self._x[...], y = next(islice(self._iterates, len(steps) - 1, None))
        for part, found in zip(self._y, y, strict=True):
            part[...] = found
        return self.measure(steps[-1])
