"""What is known of each region and of each contact between two, summed window by window.

The sums are of whole numbers, so they do not depend on how the image was cut into windows.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import gamma, pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._convex.arrays import Array, Floats, Integers, Shape, Spacing
from ...._convex.stencil import along
from ...._solver.window import Window
from ...._solver.workspace import Workspace
from .basins import NO_PIECE
from .relief import Relief

_LEVELS = 1024
"""Brightness is rounded to so many steps for each unit before it is summed."""
_PIXEL_VARIANCE = 1 / 12
"""Of the position within one pixel."""


def ball_volume(radius: float, ndim: int) -> float:
    return pi ** (ndim / 2) / gamma(ndim / 2 + 1) * radius**ndim


def summed(groups: Integers, values: Array, count: int) -> Floats:
    """The sum of the rows of `values` in each of `count` groups."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = [np.bincount(groups, column, count) for column in columns]
    return np.stack(sums, -1).reshape(count, *values.shape[1:]).astype(float)


def greatest(groups: Integers, values: Array, count: int) -> Array:
    """The greatest of `values`, which are not negative, in each of `count` groups."""
    result = np.zeros((count, *values.shape[1:]), values.dtype)
    np.maximum.at(result, groups, values)
    return result


@dataclass(frozen=True)
class Regions:
    """A row for each region. Positions are in pixels."""

    size: Floats
    center: Floats
    scatter: Floats
    """The sum of (position − center)(position − center)ᵀ."""
    brightness: Floats
    """Summed."""
    depth: Floats
    """The greatest."""
    on_border: NDArray[np.bool_]
    """Whether it reaches either end of each axis."""

    def taken(self, rows: Integers) -> "Regions":
        return Regions(**{name: values[rows] for name, values in vars(self).items()})

    def merged(self, groups: Integers, count: int) -> "Regions":
        """The union of the regions in each of `count` groups."""
        size = summed(groups, self.size, count)
        center = summed(groups, self.size[:, None] * self.center, count) / size[:, None]
        shifted = self.scatter + _outer(self.center - center[groups], self.size)
        return Regions(
            size,
            center,
            summed(groups, shifted, count),
            summed(groups, self.brightness, count),
            greatest(groups, self.depth, count),
            greatest(groups, self.on_border, count),
        )

    def width(self, spacing: Spacing) -> Floats:
        """The diameter of a ball of the same volume."""
        ndim = len(spacing)
        return 2 * (self.size * np.prod(spacing) / ball_volume(1, ndim)) ** (1 / ndim)

    def misfit(self) -> Floats:
        """log(volume of the ellipsoid with the same moments / volume): 0 for an ellipsoid."""
        ndim = self.center.shape[1]
        covariance = self.scatter / self.size[:, None, None] + _PIXEL_VARIANCE * np.eye(ndim)
        ellipsoid = ball_volume((ndim + 2) ** 0.5, ndim) * np.sqrt(np.linalg.det(covariance))
        return np.log(ellipsoid / self.size)


def _outer(vectors: Floats, weights: Floats) -> Floats:
    return weights[:, None, None] * vectors[:, :, None] * vectors[:, None, :]


class Contacts(NamedTuple):
    """A row for each pair of regions of one class that share faces of pixels."""

    pairs: Integers
    faces: Floats
    brightness: Floats
    """Summed over the faces."""
    depth: Floats
    """The greatest."""

    def gathered(self) -> "Contacts":
        """With one row for each pair, and none for a region and itself."""
        apart = self.pairs[:, 0] != self.pairs[:, 1]
        names, numbers = np.unique(np.sort(self.pairs[apart], 1).ravel(), return_inverse=True)
        keys, groups = np.unique(numbers[::2] * len(names) + numbers[1::2], return_inverse=True)
        return Contacts(
            names[np.stack(np.divmod(keys, max(len(names), 1)), 1)],
            summed(groups, self.faces[apart], len(keys)),
            summed(groups, self.brightness[apart], len(keys)),
            greatest(groups, self.depth[apart], len(keys)),
        )


class _Sums(NamedTuple):
    """A row for each piece in a window. Positions count from the pixel that names the piece."""

    names: Integers
    size: Floats
    first: Floats
    second: Floats
    brightness: Floats
    depth: Floats
    on_border: NDArray[np.bool_]


def survey(
    work: Workspace, pieces: Array, kinds: Array, relief: Relief
) -> tuple[Integers, Regions, Contacts]:
    """The names of the pieces in ascending order, and their regions and contacts by that order."""
    space = work.space_of(pieces)

    def look(window: Window) -> tuple[_Sums, Contacts]:
        return _sums(window, pieces, relief), _contacts(window, pieces, kinds, relief)

    all_sums, all_contacts = zip(*work.collect(look, space), strict=True)
    sums = _Sums(*map(np.concatenate, zip(*all_sums, strict=True)))
    names, groups = np.unique(sums.names, return_inverse=True)
    count = len(names)
    size = summed(groups, sums.size, count)
    offset = summed(groups, sums.first, count) / size[:, None]
    regions = Regions(
        size,
        _positions(names, space) + offset,
        summed(groups, sums.second, count) - _outer(offset, size),
        summed(groups, sums.brightness, count),
        greatest(groups, sums.depth, count),
        greatest(groups, sums.on_border, count),
    )
    contacts = Contacts(*map(np.concatenate, zip(*all_contacts, strict=True))).gathered()
    return names, regions, contacts._replace(pairs=np.searchsorted(names, contacts.pairs))


def _positions(names: Integers, space: Shape) -> Integers:
    return np.stack(np.unravel_index(names, space), 1)


def _rounded(brightness: Array) -> Floats:
    return np.rint(brightness * _LEVELS).astype(float) / _LEVELS


def _sums(window: Window, pieces: Array, relief: Relief) -> _Sums:
    here = window.read(pieces)
    inside = here != NO_PIECE
    names, groups = np.unique(here[inside], return_inverse=True)
    count, ndim = len(names), here.ndim
    on_border = np.zeros((count, ndim), bool)
    offsets = []
    for axis, (local, top) in enumerate(
        zip(np.nonzero(inside), _positions(names, window.space).T, strict=True)
    ):
        position = local + window.starts[axis]
        if window.space[axis] > 1:
            on_border[groups[(position == 0) | (position == window.space[axis] - 1)], axis] = True
        offsets.append(position - top[groups])
    second = np.empty((count, ndim, ndim))
    for i, j in combinations_with_replacement(range(ndim), 2):
        second[:, i, j] = second[:, j, i] = summed(groups, offsets[i] * offsets[j], count)
    return _Sums(
        names,
        np.bincount(groups, minlength=count).astype(float),
        np.stack([summed(groups, offset, count) for offset in offsets], 1),
        second,
        summed(groups, _rounded(window.read(relief.brightness)[inside]), count),
        greatest(groups, window.read(relief.depth)[inside], count),
        on_border,
    )


def _contacts(window: Window, pieces: Array, kinds: Array, relief: Relief) -> Contacts:
    """Those between each pixel of the window and the next one along each axis."""
    outer = Window.clipped(window.starts, np.add(window.stops, 1), window.space)
    piece, kind, brightness, depth = map(
        outer.read, (pieces, kinds, relief.brightness, relief.depth)
    )
    own = np.zeros(outer.shape, bool)
    own[window.within(outer)] = True
    found = []
    for axis in range(-piece.ndim, 0):
        a, b = along(axis, slice(-1)), along(axis, slice(1, None))
        faces = np.nonzero(own[a] & (piece[a] != piece[b]) & (kind[a] == kind[b]))
        found.append(
            Contacts(
                np.stack([piece[a][faces], piece[b][faces]], 1),
                np.ones(len(faces[0])),
                _rounded(np.minimum(brightness[a][faces], brightness[b][faces])),
                np.maximum(depth[a][faces], depth[b][faces]),
            )
        )
    return Contacts(*map(np.concatenate, zip(*found, strict=True))).gathered()
