"""Douglas-Rachford and Davis-Yin splitting, for a caller's own terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._convex.arrays import Array
from ..._convex.operators.base import Identity, Operator
from ..._convex.terms.base import Term
from ..._inputs.declaration import declare
from ..._inputs.options import Number
from ..._inputs.shared_options import MAX_ITER, TOL
from ..._solver.iterate import Settings
from ..._solver.parallel import Callback, ProgressSum
from ..._solver.report import Check, Outcome, Stopped, summarize
from .solve import Solution, estimate_norm, first_iterate

_STEP = Number("step", "Step", "The step of both proximal maps.", positive=True)
_ROUND = 10


@declare(_STEP, TOL, MAX_ITER)
def douglas_rachford(
    f: Term,
    g: Term,
    x0: Any,
    *,
    step: float = 1.0,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Solution:
    """Minimise f(x) + g(x) by the prox of each, with any `step`.

    It stops once the two proxes agree to `tol` times the range of x. `x` is the prox of g, so it
    meets g's constraints, and `y` is a subgradient of f there.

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
    return _run("douglas-rachford", iterates, step, Settings(tol, max_iter), callback)


@declare(_STEP, TOL, MAX_ITER)
def davis_yin(
    f: Term,
    g: Term,
    h: Term,
    x0: Any,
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
        "davis-yin", _split(f, g, h, k, start, step), step, Settings(tol, max_iter), callback
    )


def _split(
    f: Term, g: Term, h: Term | None, k: Operator, z: Array, step: float
) -> Iterator[tuple[Array, Array, Array, Any]]:
    """The prox of g, that of f, a subgradient of f, and what gives the energy."""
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
        yield x, other, (reflected - other) / step, energy


def _run(
    name: str, iterates: Iterator[Any], step: float, settings: Settings, callback: Callback | None
) -> Solution:
    report_progress, history, reason = ProgressSum(1, callback).reporter(0), [], "max_iter"
    for iteration in range(1, settings.max_iter + 1):
        x, other, slope, energy = next(iterates)
        if iteration % _ROUND and iteration < settings.max_iter:
            continue
        size = float(np.max(x) - np.min(x)) or float(np.max(abs(x))) or 1.0
        apart = float(np.sqrt(np.mean((x - other) ** 2))) / size
        if not np.isfinite(apart):
            raise FloatingPointError("The iterates are no longer finite. Check each term's prox.")
        history.append(check := Check(iteration, energy(x, other), apart, "residual"))
        try:
            report_progress(settings.progress(check), check)
        except Stopped:
            reason = "stopped"
        if settings.met(check) or reason == "stopped":
            break
    outcome = Outcome(name, "numpy", "converged" if settings.met(check) else reason, tuple(history))
    parameters = {"step": step, "tol": settings.tol, "max_iter": settings.max_iter}
    return Solution(x, slope, summarize([outcome], parameters))
