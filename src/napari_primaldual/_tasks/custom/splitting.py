"""Douglas-Rachford and Davis-Yin splitting, for a caller's own terms."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Array, ImageLike
from ..._convex.operators.base import Identity, Operator
from ..._convex.terms.base import Term
from ..._inputs.declaration import declare
from ..._inputs.options import Number
from ..._inputs.shared_options import MAX_ITER, TOL
from ..._solver.iterate import iterate_until_done
from ..._solver.parallel import Callback, ProgressSum
from ..._solver.report import Check, Outcome, summarize
from ..._solver.stopping import Stopping, finest_tolerance, tolerance_notes
from .solve import Solution, estimate_norm, first_iterate

_STEP = Number("step", "Step", "The step of both proximal maps.", positive=True)
_ROUND = 10
"""The iterations from one check to the next."""


class _Iterate(NamedTuple):
    x: Array
    """The prox of g."""
    other: Array
    """The prox of f."""
    slope: Array
    """A subgradient of f at `other`."""
    energy: Callable[[], float]


@declare(_STEP, TOL, MAX_ITER)
def douglas_rachford(
    f: Term,
    g: Term,
    x0: ImageLike,
    *,
    step: float = 1.0,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Solution:
    """Minimise f(x) + g(x) by the prox of each, with any `step`.

    It stops once the two proxes agree to `tol` times the range of x. `x` is the prox of g, so it
    meets g's constraints, and `y` is a subgradient of f there.

    Parameters
    ----------
    f, g
        The two terms. Each needs its `value` and its `prox`.
    x0
        The first iterate, which sets the shape and the type of x.

    Examples
    --------
    The image with sparse detail that is nearest to a noisy one, and not negative:

    >>> import numpy as np
    >>> from napari_primaldual.convex import AbsoluteDistance, Bounded, SquaredDistance
    >>> noisy = np.array([[-3.0, 0.5], [4.0, 0.2]])
    >>> fit = Bounded(SquaredDistance(noisy), low=0.0)
    >>> douglas_rachford(AbsoluteDistance(), fit, noisy).x.round(3).tolist()
    [[0.0, 0.0], [3.0, 0.0]]
    """
    iterates = _split(f, g, None, Identity(), first_iterate(x0), step)
    return _run("douglas-rachford", iterates, step, Stopping(tol, max_iter), callback)


@declare(_STEP, TOL, MAX_ITER)
def davis_yin(
    f: Term,
    g: Term,
    h: Term,
    x0: ImageLike,
    *,
    k: Operator | None = None,
    step: float | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Solution:
    """Minimise f(x) + g(x) + h(k x), by the prox of f and of g and the gradient of h.

    h must be smooth: it has a `gradient`, whose Lipschitz constant is the inverse of its
    `conjugate_convexity`. With L that of h(k x), `step` is below 2 / L, and 1 / L unless given.
    The rest is as in `douglas_rachford`.

    Parameters
    ----------
    f, g
        The two terms that are used through their `prox`.
    h, k
        The smooth term, and the operator within it. Unset, that is the identity.
    x0
        The first iterate, which sets the shape and the type of x.

    References
    ----------
    Davis and Yin, Set-Valued Var. Anal. 25, 829-858 (2017).
    """
    start, k = first_iterate(x0), k or Identity()
    if not (isinstance(h, Term) and h.conjugate_convexity > 0):
        raise ValueError(
            f"h must be a smooth term, such as SquaredDistance or HuberNorm, but is "
            f"{type(h).__name__}. Pass it as f or g, or use convex.solve."
        )
    longest = 2 * h.conjugate_convexity / (k.norm or estimate_norm(k, start)) ** 2
    if step and step >= longest:
        raise ValueError(f"step must be below 2 / L = {longest:.6g}, but got {step!r}.")
    step = step or longest / 2
    return _run(
        "davis-yin", _split(f, g, h, k, start, step), step, Stopping(tol, max_iter), callback
    )


def _split(
    f: Term, g: Term, h: Term | None, k: Operator, z: Array, step: float
) -> Iterator[_Iterate]:
    """x = prox of g at z; other = prox of f at 2x − z − step · ∇h(kx); z moves by other − x."""
    for name, term in (("f", f), ("g", g)):
        if not isinstance(term, Term):
            raise TypeError(f"{name} must be a convex.Term, but got {term!r}.")

    def energy(x: Array, other: Array) -> float:
        values = (g.value(x), f.value(other), h.value(k.forward(x)) if h else 0.0)
        return sum(float(np.sum(value)) for value in values)

    while True:
        x = g.prox(z, step)
        reflected = 2 * x - z - (step * k.adjoint(h.gradient(k.forward(x))) if h else 0.0)
        other = f.prox(reflected, step)
        z = z + other - x
        yield _Iterate(x, other, (reflected - other) / step, partial(energy, x, other))


def _judge(iterate: _Iterate, iteration: int) -> Check:
    """By how far the two proxes are apart, over the range of x."""
    x = iterate.x
    size = float(np.max(x) - np.min(x)) or float(np.max(abs(x))) or 1.0
    apart = float(np.sqrt(np.mean((x - iterate.other) ** 2))) / size
    if not np.isfinite(apart):
        raise FloatingPointError("The iterates are no longer finite. Check each term's prox.")
    return Check(iteration, iterate.energy(), max(apart, finest_tolerance(x.dtype)), "residual")


def _run(
    name: str,
    iterates: Iterator[_Iterate],
    step: float,
    stopping: Stopping,
    callback: Callback | None,
) -> Solution:
    """Take iterates until one meets the tolerance."""
    latest: list[_Iterate] = []

    def checks() -> Iterator[Check]:
        for done in range(0, stopping.max_iter, _ROUND):
            count = min(_ROUND, stopping.max_iter - done)
            latest[:] = islice(iterates, count - 1, count)
            yield _judge(latest[0], done + count)

    report_progress = ProgressSum(1, callback).reporter(0)
    history: list[Check] = []
    reason = iterate_until_done(
        checks(), history, stopping, lambda check: report_progress(stopping.progress(check), check)
    )
    x, _, slope, _ = latest[0]
    report = summarize(
        [[Outcome(name, "numpy", reason, tuple(history))]],
        {"step": step, "tol": stopping.tol, "max_iter": stopping.max_iter},
        notes=tolerance_notes(stopping.tol, x.dtype),
    )
    return Solution(x, slope, report)
