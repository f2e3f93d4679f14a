"""Measures how wide a halo has to be, and plans the chunks of one solve for it.

The constants change what a solve costs and not its result, since the seams are checked anyway.
They were chosen on the tasks of `python benchmarks large`.
"""

from math import ceil, prod, sqrt

import numpy as np

from .._convex.arrays import Shape, ceil_div
from .._convex.problem import Saddle
from .._solver.stopping import Stopping, finest_tolerance
from .._solver.window import Window
from .plan import Plan
from .scheduler import run_tasks
from .stretch import Stretch

_SEAM, _SEAM_TOL = 6e-4, 3e-5
"""Neighbours may differ by this share of the range, from that tolerance up. Below, it goes as √tol,
as the distance to the minimiser does."""
_ROUGH_SEAM = 2e-3
"""The same for solves that stop early on purpose: in pixels of flow, or as a label's share."""
_BULK_SEAM = 10
"""Where most pixels cover little of the range, a seam may be this many times as much of theirs."""
_PLACES = 3
"""Each axis is tried at so many places."""
_TRIAL_SHARE = 0.03
"""Together the trial boxes have about this share of the image's pixels. Each is solved twice."""
_TRIAL_LENGTH = 0.6
"""In sides of a window. A halo of more than half of that would not be worth having."""
_THINNEST, _SHORTEST = 16, 32
"""No box is thinner, and no shorter axis is tried."""
CAUTION = 0.5
"""The error in a trial must fall to this share of a seam, for the image holds worse places."""
_NEARLY_FREE = 1 / 40
"""A halo is at least this share of a window's side."""
CHEAP_WORK = 1.3
"""Nothing is measured where exact halos leave the work within this factor of the image's."""
_SAFER = 1.2
"""Exact halos never need mending, and so are worth this many times the work of measured ones."""
_PASS_COST = 16
"""Reading and writing the state costs about as much as so many iterations."""
_IRRATIONALS = np.sqrt([2, 3, 5, 7]) % 1


def allowed_seam(problem: Saddle, stopping: Stopping) -> float:
    """How much neighbouring chunks may differ, for a problem whose result has a range near one."""
    tol = stopping.tol
    if problem.preconditioned:  # No halo is exact, whatever the tolerance.
        tol = max(tol or _SEAM_TOL, finest_tolerance(np.dtype(np.float32)))
    elif stopping.rough:
        return _ROUGH_SEAM
    return _SEAM * min(sqrt(tol / _SEAM_TOL), 1) * min(_BULK_SEAM * problem.bulk, 1)


def scattered_box(space: Shape, sides: Shape, number: int) -> Window:
    """One of a series of boxes that spread evenly over the image."""
    sides = tuple(map(min, sides, space))
    shares = (0.5 + number * _IRRATIONALS[: len(space)]) % 1
    starts = (shares * np.subtract(space, sides)).astype(int)
    return Window.clipped(starts, starts + sides, space)


def plan_for_stretch(plan: Plan, stretch: Stretch, seam: float) -> Plan | None:
    """Chunks with a halo that should serve for the whole stretch, or None if none fit."""
    exact = stretch.exact_halo()
    cheap = plan.with_halo(exact)
    if cheap and cheap.work <= CHEAP_WORK:
        return cheap
    checked = plan.with_halo(tuple(map(min, _measured_halo(plan, stretch, seam), exact)))
    return cheap if cheap and checked and cheap.work <= _SAFER * checked.work else checked


def plan_for_bursts(plan: Plan, stretch: Stretch) -> tuple[Plan, float]:
    """The chunks with which exact bursts take the stretch soonest, and the cost of that."""
    total, (first, second) = stretch.iterations, map(stretch.exact_halo, (1, 2))
    options = []
    for length in sorted({ceil_div(total, bursts) for bursts in range(1, total + 1)}):
        halo = tuple(a + (length - 1) * (b - a) for a, b in zip(first, second, strict=True))
        if found := plan.with_halo(halo):
            options.append((found, cost_of(found, total, ceil_div(total, length))))
    return min(options, key=lambda option: option[1], default=(plan, np.inf))


def cost_of(plan: Plan, iterations: int, passes: int) -> float:
    """In iterations of the whole image."""
    return plan.work * (iterations + passes * _PASS_COST)


def _measured_halo(plan: Plan, stretch: Stretch, seam: float) -> Shape:
    """From boxes that are solved whole, and then cut in two across the axis that is tried."""
    space, ndim = plan.space, len(plan.space)
    length = max(int(_TRIAL_LENGTH * plan.window_side), _SHORTEST)
    pixels = min(_TRIAL_SHARE * prod(space) / (_PLACES * ndim), plan.window_pixels / 2)
    thickness = max(int((pixels / length) ** (1 / (ndim - 1))), _THINNEST)
    trials = [
        (axis, tuple(length if a == axis else thickness for a in range(ndim)))
        for axis in range(ndim)
        if space[axis] >= _SHORTEST
    ] * _PLACES

    def measure(i: int) -> int:
        axis, sides = trials[i]
        return _depth_of_error(stretch, scattered_box(space, sides, i), axis, CAUTION * seam)

    halo = [n if n < _SHORTEST else ceil(_NEARLY_FREE * plan.window_side) + 2 for n in space]
    depths = run_tasks(measure, range(len(trials)), plan.workers)
    for (axis, _), depth in zip(trials, depths, strict=True):
        halo[axis] = max(halo[axis], depth + 1)
    return tuple(halo)


def _depth_of_error(stretch: Stretch, box: Window, axis: int, limit: float) -> int:
    """How far from a cut through the box the result changes by more than `limit`."""
    result_in = stretch.result_in
    whole = result_in(box)
    sides = [ceil_div(n, 2) if a == axis else n for a, n in enumerate(box.shape)]
    depth = 0
    for half, outwards in zip(box.tiles(sides), (-1, 1), strict=True):
        errors = np.moveaxis(abs(result_in(half) - whole[half.within(box)]), axis - len(sides), 0)
        profile = errors.reshape(len(errors), -1).max(1)[::outwards]
        if profile[-1] > limit:  # It is not known where the error ends.
            return 2 * box.shape[axis]
        depth = max(depth, int(np.flatnonzero(profile > limit).max(initial=-1)) + 1)
    return depth
