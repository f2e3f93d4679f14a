"""A first guess for missing pixels."""

import numpy as np

from .._inputs.stack import Floats


def fill_holes(values: Floats, ndim: int) -> None:
    """Replace each NaN, in place, by the mean of the smallest dyadic block that has a value."""
    missing = np.isnan(values)
    axes = [axis for axis in range(-ndim, 0) if values.shape[axis] > 1]
    if not axes or not missing.any():
        values[missing] = 0
        return
    total, count = np.where(missing, 0, values), (~missing).astype(np.uint8)
    for axis in axes:
        starts = np.arange(0, values.shape[axis], 2)
        total, count = np.add.reduceat(total, starts, axis), np.add.reduceat(count, starts, axis)
    with np.errstate(invalid="ignore"):
        coarse = (total / count).astype(values.dtype)
    fill_holes(coarse, ndim)
    places = np.nonzero(missing)
    first = values.ndim - ndim
    values[places] = coarse[tuple(p // 2 if i >= first else p for i, p in enumerate(places))]
