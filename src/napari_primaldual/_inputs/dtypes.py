"""Conversion back to the type of the input."""

import typing

import numpy as np

from .._convex.arrays import Array, DType, Sliceable


def cast(data: Sliceable, dtype: DType) -> Array:
    """Convert a NumPy or Dask array with rounding and saturation. A lazy one stays lazy.

    Integers have no NaN, which becomes 0.
    """
    values = typing.cast("Array", data)
    if dtype.kind in "iu" and values.dtype.kind == "f":
        limits = np.iinfo(dtype)
        real = values.dtype.type
        # The largest 32-bit integer has no float32, and would round up and wrap.
        high = min(limits.max, np.nextafter(real(limits.max + 1), real(0)))
        values = np.rint(np.where(np.isnan(values), 0, values)).clip(limits.min, high)
    return values.astype(dtype, copy=False)


def narrowed_labels(labels: Array) -> Array:
    """Labels of more than 16 bits as uint16, if that holds them all."""
    fits = labels.dtype.itemsize > 2 and 0 <= int(labels.min()) <= int(labels.max()) < 2**16
    return labels.astype(np.uint16) if fits else labels
