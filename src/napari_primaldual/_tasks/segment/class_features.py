"""The features by which classes are told apart: intensity, spots, edges, lines and texture.

Stored classifiers depend on each of them, on their order and on the blurs. A change to any of these
needs a new format in `_estimation/classifier_format.py`, with the old features kept for old files.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Floats, Spacing
from ..._convex.device import is_on_device
from ..._convex.stencil import nearest
from ..._estimation.classifier_format import FEATURES_PER_CHANNEL
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .features import one_channel, steepness

FIELDS_PER_CHANNEL = 9
_REACH = 2
"""How far `_gathered` looks, in pixels."""
_RIDGE_SCALES = (1.5, 3.0, 6.0)
"""The total blur of the three fields whose curvature is taken."""
_LEAST_RADIUS = 1e-3
"""Of the unit range. A fainter bend has no direction."""
_GPU_PIECE_PIXELS = 2**20
_PIECE_PIXELS = 2**16
"""The features of about so many pixels are held at once."""


@dataclass(frozen=True)
class ScaleSpace:
    """The blurs of an image, from which its features follow by a local formula.

    `spacing` is in pixels of the images that the classifier was trained on.
    """

    channels: tuple[tuple[Array, ...], ...]
    """Each has `FIELDS_PER_CHANNEL` fields: five blurs, and four measures of texture."""
    spacing: Spacing
    backend: Backend

    @classmethod
    def of(cls, work: Workspace, unit: Array, spacing: Spacing) -> "ScaleSpace":
        def blurred(field: Array, by: defaults.Blur) -> Array:
            return blur(work, field, by.sigma, spacing, max(1, int(by.stride / min(spacing))))

        channels = []
        for channel in range(unit.shape[0]):
            finest, *coarser = defaults.BLURS
            blurs = [blur(work, one_channel(work, unit, channel), finest.sigma, spacing)]
            for by in coarser:
                blurs.append(blurred(blurs[-1], by))
            steep, fine, coarse = work.apply(_unrest, blurs[0], blurs[1], blurs[2], spacing)
            near = blurred(steep, defaults.NEAR_STEEPNESS_BLUR)
            far = blurred(near, defaults.FAR_STEEPNESS_BLUR)
            grain = blurred(fine, defaults.BLURS[2]), blurred(coarse, defaults.BLURS[3])
            channels.append((*blurs, near, far, *grain))
        return cls(tuple(channels), spacing, work.backend)

    def pieces(self, window: Window) -> Iterator[tuple[Window, Floats]]:
        """Windows that cover this one, each with its features, of shape (features, *space)."""
        ndim, outer = len(self.spacing), window.grown(_REACH)
        channels = [[outer.read(field) for field in fields] for fields in self.channels]
        like = channels[0][0]
        pixels = _GPU_PIECE_PIXELS if is_on_device(like) else _PIECE_PIXELS
        for piece in window.tiles([round(pixels ** (1 / ndim))] * ndim):
            around = piece.grown(_REACH)
            shape = (len(channels), FEATURES_PER_CHANNEL, *piece.shape)
            features = np.empty_like(like, np.float32, shape=shape)
            for own, fields in zip(features, channels, strict=True):
                parts = [field[around.within(outer)] for field in fields]
                found = self.backend.evaluate(_gathered, ndim, *parts, self.spacing)
                own[:] = found[piece.within(around)]
            yield piece, features.reshape(-1, *piece.shape)

    def features(self, window: Window) -> Floats:
        """All of one window's, of shape (features, *space)."""
        features = np.empty((len(self.channels) * FEATURES_PER_CHANNEL, *window.shape), np.float32)
        for piece, found in self.pieces(window):
            features[piece.within(window)] = found
        return features


def _unrest(finest: Array, fine: Array, middle: Array, spacing: Spacing) -> tuple[Array, ...]:
    """What the measures of texture average: the steepness, and the size of the two finest bands."""
    return steepness(finest, spacing), np.abs(finest - fine), np.abs(fine - middle)


def _gathered(
    blur_0: Array,
    blur_1: Array,
    blur_2: Array,
    blur_3: Array,
    blur_4: Array,
    near: Array,
    far: Array,
    fine_grain: Array,
    coarse_grain: Array,
    spacing: Spacing,
) -> Array:
    """One channel's features, in the order of `defaults.CLASS_IMPORTANCE`."""
    blurs = (blur_0, blur_1, blur_2, blur_3, blur_4)
    bands = [finer - coarser for finer, coarser in pairwise(blurs)]
    hessians = [
        _Hessian.of(field, scale, spacing)
        for scale, field in zip(_RIDGE_SCALES, blurs[1:4], strict=True)
    ]
    ridges = [curvature for hessian in hessians for curvature in hessian.extremes()]
    finer, widest = hessians[:-1], hessians[-1]
    lines = [*(hessian.along(widest) for hessian in finer), widest.radius]
    textures = [near, far, fine_grain, coarse_grain]
    slope = steepness(blur_1, spacing)
    return np.stack([blur_0, blur_1, *bands, *textures, slope, *ridges, *lines])


@dataclass(frozen=True)
class _Hessian:
    """H = mean · I + D, times the square of its scale, where D has no trace."""

    mean: Array
    diagonal: list[Array]
    mixed: list[Array]
    """These two are the entries of D."""

    @classmethod
    def of(cls, u: Array, scale: float, spacing: Spacing) -> "_Hessian":
        sides = dict(enumerate((side / scale for side in spacing), -len(spacing)))

        def across(v: Array, axis: int) -> Array:
            return (nearest(v, axis, 1) - nearest(v, axis, -1)) * (0.5 / sides[axis])

        def bend(axis: int) -> Array:
            return (nearest(u, axis, 1) + nearest(u, axis, -1) - 2 * u) * (1 / sides[axis] ** 2)

        pure = list(map(bend, sides))
        mean = sum(pure[1:], pure[0]) * (1 / len(pure))
        mixed = [across(across(u, a), b) for a, b in combinations(sides, 2)]
        return cls(mean, [d - mean for d in pure], mixed)

    @cached_property
    def radius(self) -> Array:
        """√((n − 1) / n) · |D|, in n dimensions."""
        return np.sqrt(self._times(self))

    def extremes(self) -> tuple[Array, Array]:
        """In 2D the eigenvalues. In 3D they bound them, and one is exact on a tube or a sheet."""
        return self.mean + self.radius, self.mean - self.radius

    def along(self, other: "_Hessian") -> Array:
        """The part of the radius that points as the other's does.

        A membrane or a fibre runs the same way on all scales. A vesicle or a grain does not.
        """
        return self._times(other) / (other.radius + _LEAST_RADIUS)

    def _times(self, other: "_Hessian") -> Array:
        n = len(self.diagonal)
        diagonal = [a * b for a, b in zip(self.diagonal, other.diagonal, strict=True)]
        mixed = [2 * a * b for a, b in zip(self.mixed, other.mixed, strict=True)]
        return sum(diagonal[1:] + mixed, diagonal[0]) * ((n - 1) / n)
