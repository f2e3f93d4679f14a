"""Examples from where strokes are never painted: the pixels on both sides of an outline.

Strokes alone leave the outline anywhere between the insides that they show, so bright objects come
out too large and dim ones too small. Here each pixel beside a first outline gets the class whose
inside, close by, it is most like. That puts the outline halfway up each object's own edge.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ..._convex.arrays import Array, Floats, Spacing
from ..._models.pyramid import blur
from . import defaults
from .features import along_components, plain_workspace

_LEAST_WEIGHT = 1e-20
"""Keeps a local mean finite far from its class, where it is not used."""
_SHARE_PIXELS = 2**14
_SHARE_ROUNDS = 3
"""The classes' shares of a tile are estimated from about so many pixels, in so many rounds."""


def outline_classes(
    logs: Floats, intensities: Floats, painted: NDArray[np.bool_], spacing: Spacing
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """A class for each pixel, and which pixels lie near an outline.

    `logs` are a first classifier's, of shape (classes, *space), `intensities` the channels, and
    `painted` says where each class is painted.
    """
    work = plain_workspace(len(spacing))
    slight, narrow, wide = (by.sigma for by in defaults.BLURS[:3])

    def blurred(field: Array, sigma: float) -> Array:
        return blur(work, field, sigma, spacing)

    smooth = np.array([blurred(one, slight) for one in logs])
    smooth -= along_components(_rarities(smooth), len(spacing))
    first = smooth.argmax(0)
    if len(logs) > 2:
        fringes = _fringes(first, painted, lambda mask: blurred(mask.astype(np.float32), wide))
        first[fringes] = np.argsort(smooth[:, fringes], axis=0)[-2]
    classes = first.copy()
    least = np.full(first.shape, np.inf, np.float32)
    near_outline = np.zeros(first.shape, bool)
    for number in range(len(logs)):
        own = first == number
        depth = blurred(own.astype(np.float32), narrow)
        near_outline |= own & (blurred(depth, wide) < 1 - defaults.RIM_PRESENCE)
        inside = own * depth**defaults.INSIDE_POWER
        weight = blurred(inside, wide) + _LEAST_WEIGHT
        distance = sum((one - blurred(inside * one, wide) / weight) ** 2 for one in intensities)
        nearer = (own | (depth > defaults.OUTLINE_PLAY)) & (distance < least)
        classes[nearer] = number
        least = np.where(nearer, distance, least)
    return classes, near_outline


def _rarities(logs: Floats) -> Floats:
    """−log of each class's share of the pixels, relative to the commonest, and bounded.

    Among the strokes all classes count alike, so a first classifier finds too much of a rare one.
    The rounds are those of Saerens, Latinne and Decaestecker, Neural Computation 14 (2002).
    """
    flat = logs.reshape(len(logs), -1)
    some = flat[:, :: (flat.shape[1] // _SHARE_PIXELS) | 1]
    rarities = np.zeros(len(logs), np.float32)
    for _ in range(_SHARE_ROUNDS):
        shares = softmax(some - rarities[:, None], 0).mean(1)
        rarities = -np.log(np.maximum(shares / shares.max(), np.exp(-defaults.RARITY_COST)))
    return rarities.astype(np.float32)


def _fringes(
    classes: NDArray[np.intp], painted: NDArray[np.bool_], blurred: Callable[[Array], Array]
) -> NDArray[np.bool_]:
    """Where a class lies between two others, and is thinner than where it is painted.

    The edge of a bright object passes through the intensity of a dim one, and the ground beside it
    is darker than its surroundings, as a dark object is. Strokes show neither to be no object.
    """
    masks = [classes == number for number in range(len(painted))]
    depths = [blurred(mask) for mask in masks]
    between = sum(depth > defaults.FRINGE_PRESENCE for depth in depths) > 2
    fringes = np.zeros(classes.shape, bool)
    for own, depth, strokes in zip(masks, depths, painted, strict=True):
        if (own & between).any():
            usual = np.percentile(depth[strokes if strokes.any() else own], 75)
            cores = own & (depth >= defaults.FRINGE_DEPTH * usual)
            fringes |= own & between & (blurred(cores) < defaults.FRINGE_PRESENCE)
    return fringes
