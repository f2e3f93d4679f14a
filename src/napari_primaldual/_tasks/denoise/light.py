"""Gives back the light that the regulariser moved, so that sums over regions and spots hold.

Any such regulariser lowers what is bright and lifts what lies around it. That shows in the removed
part r = g − u once it is blurred, so the result is u + share · blur(r). The share is 1 everywhere,
or follows how much structure u has: on empty ground, blur(r) is nothing but noise.
"""

from math import prod
from typing import Literal, TypeAlias

import numpy as np

from ..._convex.arrays import Array, Spacing, Values
from ..._convex.filters import variance_passed
from ..._convex.terms.base import TINY
from ..._models.pyramid import blur
from ..._solver.workspace import Workspace
from . import defaults

KeepLight: TypeAlias = Literal["auto", "specimen", "everywhere", "off"]


def with_light_kept(
    work: Workspace,
    image: Array,
    data: Array,
    count: Values,
    where: KeepLight,
    spacing: Spacing,
    coarse_gain: float,
) -> Array:
    """`image` with the light that it lacks beside `data`, which is missing where `count` is 0.

    The noise is `coarse_gain` times stronger at coarse scales than white noise is.
    """
    removed = work.apply(_removed, data, image, count)
    if where == "everywhere":
        return work.apply(_sum, image, blur(work, removed, defaults.LIGHT_BLUR_EVERYWHERE, spacing))
    moved = blur(work, removed, defaults.LIGHT_BLUR, spacing)
    fine = blur(work, image, defaults.STRUCTURE_BLURS[0], spacing)
    coarse = blur(work, fine, defaults.STRUCTURE_BLURS[1], spacing)
    passed = defaults.HALF_LIGHT * coarse_gain**defaults.HALF_LIGHT_POWER
    passed *= prod(variance_passed(defaults.LIGHT_BLUR / h) for h in spacing)
    powers = work.apply(_powers, fine, coarse, removed, passed)
    del fine, coarse, removed
    powers = blur(work, powers, defaults.STRUCTURE_REACH, spacing)
    return work.apply(_restored, image, moved, powers)


def _removed(data: Array, image: Array, count: Values) -> Array:
    return (data - image) * np.minimum(count, 1.0)


def _sum(image: Array, moved: Array) -> Array:
    return image + moved


def _powers(fine: Array, coarse: Array, removed: Array, passed: float) -> Array:
    """That of the structure, and that of the noise which would come back with the light."""
    return np.stack([(fine - coarse) ** 2, passed * removed**2])


def _restored(image: Array, moved: Array, powers: Array) -> Array:
    return image + moved * (powers[0] / (powers[0] + powers[1] + TINY))
