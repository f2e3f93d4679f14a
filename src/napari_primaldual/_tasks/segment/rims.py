"""Examples from where strokes are never painted: the pixels on both sides of an outline.

Strokes alone leave the outline anywhere between the insides that they show, so bright objects come
out too large and dim ones too small. Here each pixel beside a first outline gets the class whose
inside, close by, it is most like. That puts the outline halfway up each object's own edge.
"""

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array, Floats, Spacing
from ..._models.pyramid import blur
from . import defaults
from .features import plain_workspace

_LEAST_WEIGHT = 1e-20
"""Keeps a local mean finite far from its class, where it is not used."""


def outline_classes(
    logs: Floats, intensities: Floats, spacing: Spacing
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """A class for each pixel, and which pixels lie near an outline.

    `logs` are a first classifier's, of shape (classes, *space), and `intensities` the channels.
    """
    work = plain_workspace(len(spacing))
    slight, narrow, wide = (by.sigma for by in defaults.BLURS[:3])

    def blurred(field: Array, sigma: float) -> Array:
        return blur(work, field, sigma, spacing)

    first = np.argmax([blurred(one, slight) for one in logs], axis=0)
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
