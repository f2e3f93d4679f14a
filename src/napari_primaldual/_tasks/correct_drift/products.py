"""Products of images, on whichever device they are."""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._convex.arrays import Array, Floats
from ..._convex.device import fetched, numpy_of


def dots(*pairs: tuple[Floats, Floats]) -> list[float]:
    """The sum of the products of each pair."""
    return fetched([_dot(*pair) for pair in pairs]).tolist()


def _dot(one: Floats, other: Floats) -> Floats:
    if numpy_of(one) is np:  # BLAS would wake its threads, while the cores are busy already.
        return np.einsum("i,i", one.ravel(), other.ravel())
    return (one * other).sum()  # CuPy spreads a sum over the whole GPU.


def crossed(lines: Sequence[Array]) -> list[Array]:
    """Each along an axis of its own, so that they broadcast."""
    return [line.reshape(-1, *[1] * (-axis - 1)) for axis, line in enumerate(lines, -len(lines))]


def outer(lines: Sequence[Array]) -> Array:
    """The image that is the product of a line for each axis."""
    return reduce(operator.mul, crossed(lines))
