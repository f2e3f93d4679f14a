"""Rigid motions as matrices.

A transform is a matrix of side ndim + 1 on pixel indices, with a last coordinate of one. It takes a
place in the steady series to the place in a frame that shows the same.
"""

from collections.abc import Sequence
from itertools import combinations
from types import ModuleType

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ..._convex.arrays import Array, Floats, Shape, Spacing
from ..._solver.window import Window
from .products import crossed


def planes(ndim: int) -> list[tuple[int, int]]:
    """The pairs of axes that have an angle each. A positive one turns the second to the first."""
    return list(combinations(range(ndim), 2))


def center_of(space: Shape) -> Floats:
    return (np.array(space) - 1) / 2


def translation(shift: Sequence[float] | Array) -> Floats:
    transform = np.eye(len(shift) + 1)
    transform[:-1, -1] = shift
    return transform


def rotation(angles: Sequence[float] | Floats, center: Floats, spacing: Spacing) -> Floats:
    """About `center`, by an angle in radians for each of the `planes`."""
    if not np.any(angles):
        return np.eye(len(spacing) + 1)
    generator = np.zeros((len(spacing) + 1,) * 2)
    for (i, j), angle in zip(planes(len(spacing)), angles, strict=True):
        generator[i, j] = angle * spacing[j] / spacing[i]
        generator[j, i] = -angle * spacing[i] / spacing[j]
    return translation(center) @ expm(generator) @ translation(-center)


def angles_of(transforms: Floats, spacing: Spacing) -> Floats:
    """For each transform, the angles that `rotation` takes."""
    ndim = len(spacing)
    matrices = np.tile(np.eye(3), (len(transforms), 1, 1))
    matrices[:, -ndim:, -ndim:] = transforms[:, :-1, :-1] * np.divide.outer(spacing, spacing)
    about_axes = Rotation.from_matrix(matrices).as_rotvec()
    return (about_axes[:, ::-1] * (-1, 1, -1))[:, -len(planes(ndim)) :] + 0.0


def shifts_of(transforms: Floats, point: Floats) -> Floats:
    """How far one transform, or each of several, moves a point."""
    return (transforms @ np.append(point, 1))[..., :-1] - point


def is_translation(transform: Floats) -> bool:
    return np.array_equal(transform[:-1, :-1], np.eye(len(transform) - 1))


def pixels_of(window: Window, xp: ModuleType) -> list[Array]:
    """Their indices, as an array of NumPy or CuPy for each axis. Those are to be broadcast."""
    return crossed(list(map(xp.arange, window.starts, window.stops)))


def places_read(transform: Floats, window: Window, xp: ModuleType) -> list[Floats]:
    """The transform of `pixels_of` a window."""
    pixels = pixels_of(window, xp)
    return [
        sum((slope * pixel for slope, pixel in zip(row, pixels, strict=False) if slope), row[-1])
        for row in transform[:-1]
    ]
