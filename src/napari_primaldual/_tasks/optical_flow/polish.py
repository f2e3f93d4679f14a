"""Corrects a flow by what the misfit of the images says of its errors.

Total variation flattens a smooth motion, and leaves steps in it where the images are noisy. So the
flow is smoothed wherever the images cannot tell the difference, and then takes a least-squares step
that is itself smooth (Lucas and Kanade, IJCAI 1981). Each pixel counts by the inverse of the misfit
around it. That measures the noise in hand, of whatever kind, and also silences hidden pixels.
"""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ..._convex.arrays import Array, Spacing, Values, add_up
from ..._models.pyramid import blur, enlarged, pooled
from ..._solver.workspace import Workspace
from . import defaults
from .pixelwise import Residual, by_channel


def polished(
    work: Workspace, flow: Array, residual: Residual, spacing: Spacing, stiffness: float
) -> Array:
    """`residual` is linearised at `flow`. `stiffness` is the weight over the automatic one."""
    ndim = len(spacing)
    smooth = blur(work, flow, defaults.POLISH_BLUR, spacing)
    misfits = work.apply(_misfits, flow, smooth, *residual)
    misfits = blur(work, misfits, defaults.MISFIT_BLUR, spacing, stride=2)
    flow, sums = work.apply(_smoothed, flow, smooth, misfits, min(stiffness, 1.0), *residual)
    sums, factors = pooled(work, sums, spacing, *defaults.POLISH_WINDOW)
    step = work.apply(_step, sums, max(stiffness, 1.0) ** -2, ndim)
    step = work.build_portable(
        partial(enlarged, work.backend, step, factors=factors), work.space_of(flow)
    )
    return work.apply(_added, flow, step)


def _misfits(flow: Array, smooth: Array, *parts: Array | None) -> Array:
    """The square of what smoothing changes, and then each channel's ρ² before and after it."""
    squares = [rho * rho for each in (flow, smooth) for _, rho in by_channel(each, *parts)]
    return np.stack([((smooth - flow) ** 2).sum(axis=0), *squares])


def _smoothed(
    flow: Array, smooth: Array, misfits: Array, most: float, *parts: Array | None
) -> tuple[Array, Array]:
    """The flow, smoothed where that costs little, and the terms of its normal equations."""
    change, *squares = misfits
    before, after = squares[: len(squares) // 2], squares[len(squares) // 2 :]
    weights = [1 / (square + defaults.LEAST_MISFIT) for square in before]
    cost = add_up(w * (a - b) for w, a, b in zip(weights, after, before, strict=True))
    against = (np.maximum(cost, 0.0) / defaults.SMOOTHING_COST) ** 2
    against = against + (change / defaults.SMOOTHING_REACH**2) ** 2
    flow = flow + most / (1 + against) * (smooth - flow)
    channels = list(zip(weights, by_channel(flow, *parts), strict=True))
    pairs = combinations_with_replacement(range(len(flow)), 2)
    matrix = [add_up(w * s[i] * s[j] for w, (s, _) in channels) for i, j in pairs]
    right = [add_up(-w * s[i] * rho for w, (s, rho) in channels) for i in range(len(flow))]
    return flow, np.stack(matrix + right)


def _step(sums: Array, share: float, ndim: int) -> Array:
    """A share of the solution of the damped normal equations, by Gauss-Jordan elimination."""
    rows: list[list[Values]] = [[0.0] * ndim + [sums[len(sums) - ndim + i]] for i in range(ndim)]
    for n, (i, j) in enumerate(combinations_with_replacement(range(ndim), 2)):
        rows[i][j] = rows[j][i] = sums[n] + defaults.POLISH_DAMPING if i == j else sums[n]
    for i in range(ndim):
        pivot = [entry / rows[i][i] for entry in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return np.stack([share * row[-1] for row in rows])


def _added(flow: Array, step: Array) -> Array:
    return flow + step
