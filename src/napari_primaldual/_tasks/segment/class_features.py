"""The features by which classes are told apart: intensity, spots, edges, ridges and texture.

Stored classifiers depend on each of them, on their order and on the blurs. A change to any of these
needs a new format in `_estimation/classifier_format.py`, with the old features kept for old files.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Floats, Spacing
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
        for piece in window.tiles([round(_PIECE_PIXELS ** (1 / ndim))] * ndim):
            around = piece.grown(_REACH)
            features = np.empty((len(channels), FEATURES_PER_CHANNEL, *piece.shape), np.float32)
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
    ridges = [
        scale * scale * curvature
        for scale, field in zip(_RIDGE_SCALES, blurs[1:4], strict=True)
        for curvature in _extreme_curvatures(field, spacing)
    ]
    textures = [near, far, fine_grain, coarse_grain]
    return np.stack([blur_0, blur_1, *bands, *textures, steepness(blur_1, spacing), *ridges])


def _extreme_curvatures(u: Array, spacing: Spacing) -> tuple[Array, Array]:
    """mean ± √((n − 1) / n) · |H − mean · I|, where mean is the trace of the Hessian H over n.

    In 2D these are its eigenvalues. In 3D they bound them, and one is exact on a tube or a sheet.
    """
    n, sides = len(spacing), dict(enumerate(spacing, -len(spacing)))

    def across(v: Array, axis: int) -> Array:
        return (nearest(v, axis, 1) - nearest(v, axis, -1)) * (0.5 / sides[axis])

    def bend(axis: int) -> Array:
        return (nearest(u, axis, 1) + nearest(u, axis, -1) - 2 * u) * (1 / sides[axis] ** 2)

    pure = list(map(bend, sides))
    mixed = [across(across(u, a), b) for a, b in combinations(sides, 2)]
    mean = sum(pure[1:], pure[0]) * (1 / n)
    squares = sum((d - mean) ** 2 for d in pure) + 2 * sum(d**2 for d in mixed)
    radius = np.sqrt(squares * ((n - 1) / n))
    return mean + radius, mean - radius
