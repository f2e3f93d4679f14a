"""`convex.solve`: a caller's own problem, checked and measured up for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._backends.cuda.resident import to_device
from ..._backends.dispatch import Backend, BackendName
from ..._convex.arrays import Array, Floats, ImageLike
from ..._convex.device import is_on_device, on_host
from ..._convex.fields import map_fields
from ..._convex.operators.base import Operator
from ..._convex.operators.gradient import Stencil
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Term
from ..._execution.results import Result
from ..._inputs.declaration import declare
from ..._inputs.options import Number
from ..._inputs.shared_options import SOLVER_OPTIONS
from ..._inputs.stack import as_array
from ..._solver.algorithms import Algorithm
from ..._solver.iterate import Settings
from ..._solver.parallel import Callback, ProgressSum
from ..._solver.report import Report, summarize
from ..._solver.stopping import Stopping, tolerance_notes
from ..._solver.workspace import Workspace

_POWER_ITERATIONS = 60
_POWER_MARGIN = 1.05
"""Power iteration approaches the norm from below."""

THETA = Number("theta", "Extrapolation", "θ of the basic algorithm.", most=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """min over x of f(k x) + g(x). With sequences for `f` and `k`, of Σ f[i](k[i] x) + g(x).

    `x0` is the first iterate. It sets the shape of x, and its type: float32 stays float32, and
    anything else is solved in float64.
    """

    f: Term | Sequence[Term]
    k: Operator | Sequence[Operator]
    g: Term
    x0: ImageLike


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The minimiser `x`, and the dual `y`: a tuple where `f` was a sequence."""

    x: Floats
    y: Floats | tuple[Floats, ...]
    report: Report


@declare(*SOLVER_OPTIONS, THETA)
def solve(
    problem: Problem,
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    algorithm: Algorithm = "auto",
    theta: float = 1.0,
    backend: BackendName = "auto",
    callback: Callback | None = None,
) -> Solution:
    """Minimise a `Problem` with the primal-dual method of Chambolle and Pock.

    Steps follow from the operators' norms and the terms' convexity. `theta` is the extrapolation
    of the basic algorithm, whose convergence is proved for 1 only. Problems made of built-in
    parts run on fused kernels, and others on NumPy.

    Parameters
    ----------
    problem
        The terms, the operators and the first iterate.
    """
    on_gpu = is_on_device(problem.x0)
    # A caller's own terms may hold arrays, so the work is done where x0 is unless asked otherwise.
    chosen = Backend.choose(backend, 0, on_gpu)
    saddle = _saddle(problem if chosen.name == "cupy" else map_fields(on_host, problem))
    # Nothing is known of a caller's problem, so its residuals count in full.
    settings = Settings(Stopping(tol, max_iter, residual_factor=1.0), algorithm, chosen, theta)
    work = Workspace(saddle.ndim, settings, ProgressSum(1, callback).reporter(0))
    state = work.minimize(saddle)
    x, y = to_device((state.x, state.y)) if on_gpu else (state.x, state.y)
    parameters = {"tol": tol, "max_iter": max_iter, "theta": theta}
    report = summarize([work.outcomes], parameters, notes=tolerance_notes(tol, x.dtype))
    return Solution(x, y[0] if isinstance(problem.f, Term) else y, report)


def first_iterate(x0: ImageLike) -> Array:
    """A copy of x0 in the type in which it is solved, on the device that it is on."""
    checked = as_array(x0, "x0")
    given = cast(Array, checked) if is_on_device(checked) else np.asarray(checked)
    start = given.astype(np.float32 if given.dtype == np.float32 else np.float64, order="C")
    if start.ndim == 0 or not np.isfinite(start).all():
        raise ValueError("x0 must be an array of finite numbers with at least one axis.")
    return start


def _random_like(array: Array, seed: int) -> Array:
    return np.asarray(
        np.random.default_rng(seed).standard_normal(array.shape), array.dtype, like=array
    )


def _saddle(problem: Problem) -> Saddle:
    """The problem, checked, with the norm and the scales that the solver needs."""
    blocks, start = _blocks(problem), first_iterate(problem.x0)
    ndim = max([len(k.spacing) for _, k in blocks if isinstance(k, Stencil)], default=0)
    if ndim > start.ndim:
        raise ValueError(f"k works on {ndim} axes, but x0 has shape {start.shape}.")
    probe = _random_like(start, 0)
    images = [_checked_image(block, probe) for block in blocks]
    _check_shape("g.prox", problem.g.prox(start, 1.0), start)
    norm = float(np.linalg.norm([k.norm or estimate_norm(k, start) for _, k in blocks])) or 1.0
    scale, dual_scale = _scales(problem.g, blocks, start, probe, norm)
    shapes = tuple(image.shape for image in images)
    return Saddle(
        g=problem.g,
        blocks=blocks,
        start=start,
        dual_shapes=shapes,
        ndim=ndim,
        norm=norm,
        scale=scale,
        dual_scale=dual_scale,
    )


def _blocks(problem: Problem) -> tuple[Block, ...]:
    """Each f with its k."""
    fs = list(problem.f) if isinstance(problem.f, Sequence) else [problem.f]
    ks = list(problem.k) if isinstance(problem.k, Sequence) else [problem.k]
    for name, parts, kind in (("f", fs, Term), ("k", ks, Operator), ("g", [problem.g], Term)):
        if not parts or not all(isinstance(part, kind) for part in parts):
            raise TypeError(f"{name} must be a convex.{kind.__name__}, but got {parts!r}.")
    if len(fs) != len(ks):
        raise ValueError(f"f and k must pair up, but they have {len(fs)} and {len(ks)} entries.")
    return tuple(map(Block, fs, ks))


def _checked_image(block: Block, probe: Array) -> Array:
    """K of the probe, once the block has passed the tests that catch most slips."""
    name = type(block.k).__name__
    image = np.asarray(block.k.forward(probe), like=probe)
    dual = _random_like(image, 1) + image
    back = block.k.adjoint(dual)
    _check_shape(f"{name}.adjoint", back, probe)
    _check_shape(f"{type(block.f).__name__}.prox", block.f.prox_conjugate(image, 1.0), image)
    left, right = (float(np.sum(p, dtype=float)) for p in (image * dual, probe * back))
    if not abs(left - right) <= 1e-4 * np.linalg.norm(image) * np.linalg.norm(dual):
        raise ValueError(
            f"{name}.adjoint is not the adjoint of {name}.forward: on random arrays "
            f"<Kx, y> = {left:.6g} but <x, Kᵀy> = {right:.6g}. Check signs and borders."
        )
    return image


def _check_shape(source: str, result: Array, wanted: Array) -> None:
    if np.shape(result) != wanted.shape:
        raise ValueError(f"{source} must return shape {wanted.shape}, not {np.shape(result)}.")


def estimate_norm(k: Operator, like: Array) -> float:
    """A little more than ‖K‖, by power iteration on KᵀK."""
    length, probe = 0.0, _random_like(like, 0)
    for _ in range(_POWER_ITERATIONS):
        probe = k.adjoint(k.forward(probe / (np.linalg.norm(probe) or 1.0)))
        length = float(np.linalg.norm(probe))
    return _POWER_MARGIN * float(np.sqrt(length))


def _scales(
    g: Term, blocks: Sequence[Block], start: Array, probe: Array, norm: float
) -> tuple[float, float]:
    """The size of x, from the start and from where the terms pull it, and of F's slopes there."""

    def size(x: Array) -> float:
        return float(np.ptp(x) or np.max(np.abs(x)))

    long = 1e6  # A prox with such a step gives about the term's own minimiser.
    pulled = [g.prox(start, long)] if size(start) == 0 else [start]
    if size(pulled[0]) == 0:
        pulled = [k.adjoint(f.prox(k.forward(start), long)) / norm**2 for f, k in blocks]
    scale = max(map(size, pulled)) or 1.0
    nearby = start + 0.1 * scale * probe
    slopes = [f.prox_conjugate(long / scale * k.forward(nearby), long / scale) for f, k in blocks]
    return scale, max(float(np.sqrt(np.mean(np.square(s, dtype=float)))) for s in slopes) or 1.0
