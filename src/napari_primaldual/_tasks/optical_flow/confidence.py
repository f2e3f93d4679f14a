"""How far a flow can be trusted at each pixel.

The flow back from where it ends must return to the start (Sundaram, Brox and Keutzer, ECCV 2010).
Where the images show nothing, both flows are only carried in and agree all the same, so the detail
at the two ends must also be alike.
"""

from functools import partial

import numpy as np

from ..._convex.arrays import Array, Spacing
from ..._convex.stencil import inverse_root
from ..._models.pyramid import blur
from ..._solver.workspace import Workspace
from . import defaults, pixelwise
from .warp import warped, without_holes


def confidence_of(
    work: Workspace,
    pair: Array,
    known: Array | None,
    forward: Array,
    backward: Array,
    spacing: Spacing,
) -> Array:
    """From 0 to 1. The flows are in units of the shortest voxel side."""
    space = work.space_of(forward)
    fine = blur(work, pair, defaults.EVIDENCE_BLURS[0], spacing)
    coarse = blur(work, fine, defaults.EVIDENCE_BLURS[1], spacing, stride=2)
    first, second = work.apply(_details, fine, coarse)
    seen, inside = work.build_portable(
        partial(warped, work.backend, second, forward, spacing=spacing), space
    )
    inside = without_holes(work, inside, known, forward, spacing)
    back, _ = work.build_portable(
        partial(warped, work.backend, backward, forward, spacing=spacing), space
    )
    moments = work.apply(_moments, first, seen)
    moments = blur(work, moments, defaults.EVIDENCE_BLURS[1], spacing)
    return work.apply(_confidence, forward, back, inside, moments, len(spacing))


def _details(fine: Array, coarse: Array) -> tuple[Array, Array]:
    return pixelwise.both_images(fine - coarse)


def _moments(first: Array, seen: Array) -> Array:
    """Each channel's product of the two images, and their mean square."""
    return np.stack([first * seen, 0.5 * (first * first + seen * seen)])


def _confidence(forward: Array, back: Array, inside: Array, moments: Array, ndim: int) -> Array:
    missed = sum((forward[i] + back[i]) ** 2 for i in range(ndim))
    lengths = sum(forward[i] ** 2 + back[i] ** 2 for i in range(ndim))
    agreement = 1 / (1 + missed / (defaults.RETURN_SLACK + defaults.RETURN_SHARE * lengths))
    likeness = np.zeros_like(inside)
    for product, square in zip(*moments, strict=True):  # One channel with detail is enough.
        floored = square + defaults.LEAST_DETAIL**2
        likeness = np.maximum(likeness, product * inverse_root(floored * floored))
    low, high = defaults.EVIDENCE_RANGE
    evidence = np.minimum(np.maximum((likeness - low) / (high - low), 0.0), 1.0)
    return inside * agreement * evidence
