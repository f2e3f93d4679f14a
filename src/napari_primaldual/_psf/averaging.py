"""Averages the good beads of a field into one PSF. Arrays have the axes ZYX."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._convex.arrays import Floats, Integers, Shape
from . import defaults
from .background import background_around, plane_levels, rejects_haze, without_noise
from .beads import Bead, Fault, Field, cut_out, survey
from .spots import box_around

_REMEDIES: Mapping[Fault, str] = {
    "saturated": "Use a shorter exposure.",
    "cut off": "Record more planes above and below the beads, or a wider field.",
    "touching": "Dilute the beads, or crop the image to one that lies alone.",
}


class Average(NamedTuple):
    psf: Floats
    """It has odd sides, its centre in the middle, and a sum of one."""
    used: int
    dropped: Mapping[Fault, int]


class _Patch(NamedTuple):
    """What one bead adds to the average."""

    bead: Bead
    own: NDArray[np.bool_]
    """The voxels of its box that were measured, and are nearer to it than to any other bead."""


class _Mean(NamedTuple):
    """The mean of the beads as they were recorded, each less its background."""

    light: Floats
    weights: Floats
    """From 0, where no bead was seen, to 1."""
    patches: list[_Patch]

    @property
    def middle(self) -> Shape:
        return tuple(n // 2 for n in self.light.shape)

    @property
    def noise(self) -> float:
        """Where the weight is 1."""
        whitened = self.light * np.sqrt(self.weights)
        return background_around(whitened, self.middle, self.weights > 0).spread

    def without(self, foreign: Floats | float) -> Floats:
        """Less the light of other beads, and without noise."""
        light, seen = self.light - foreign, self.weights > 0
        light -= background_around(light, self.middle, seen).level
        return without_noise(light * seen, self.noise, self.middle, self.weights)


def average_beads(volume: Floats) -> Average:
    """The h for which brightness · h fits each good bead best, in the sense of least squares."""
    field = survey(volume.astype(np.float32))
    dropped = Counter(bead.fault for bead in field.beads if bead.fault)
    if not field.beads:
        raise ValueError(
            "No bead stands out from the noise. The image must show small bright spots on a dark "
            "background."
        )
    if not field.good:
        remedies = [remedy for fault, remedy in _REMEDIES.items() if fault in dropped]
        raise ValueError(" ".join([f"No bead can be used: {in_words(dropped)}.", *remedies]))
    reach = _reach(field)
    mean = _mean(field, reach, by_plane=False)
    if rejects_haze(mean.light, mean.noise, mean.middle, mean.weights > 0):
        side = defaults.SECTIONED_REACH
        reach = np.minimum(reach, field.in_voxels((defaults.REACH_3D[0], side, side)))
        mean = _mean(field, reach, by_plane=True)
    psf = guess = mean.without(0)
    taken_off = np.zeros_like(psf)
    for _ in range(defaults.NEIGHBOR_ROUNDS):
        foreign = _light_of_neighbors(field, mean.patches, guess)
        if np.sum(mean.weights * abs(foreign - taken_off)) <= defaults.SETTLED * psf.sum():
            break
        psf, taken_off = mean.without(foreign), foreign
        guess = (guess + psf) / 2  # Half steps, since whole ones overshoot.
    return Average(psf / psf.sum(), len(mean.patches), dict(dropped))


def in_words(dropped: Mapping[Fault, int]) -> str:
    """Such as "2 touching, 1 saturated"."""
    return ", ".join(f"{count} {fault}" for fault, count in Counter(dropped).most_common())


def _reach(field: Field) -> Integers:
    """From the centre of the PSF to its border. No farther than some bead has been seen."""
    shape = np.array(field.light.shape)
    voxels = np.array([bead.voxel for bead in field.good])
    reach = field.in_voxels(defaults.REACH_3D if shape[0] > 1 else defaults.REACH_2D)
    reach = np.minimum(reach, np.maximum(voxels, shape - 1 - voxels).max(axis=0))
    side = int(np.sqrt(defaults.MOST_VOXELS / (2 * reach[0] + 1)) / 2)
    return np.minimum(reach, [reach[0], side, side])


def _mean(field: Field, reach: Integers, by_plane: bool) -> _Mean:
    middle = tuple(reach.tolist())
    patches = [_Patch(bead, _own_voxels(field, bead, reach)) for bead in field.good]
    total, weights = np.zeros((2, *(2 * reach + 1)), np.float32)
    for bead, own in patches:
        box = field.aligned(bead, reach)
        if by_plane:
            box -= plane_levels(box, middle, own)
        else:
            box -= background_around(box, middle, own).level
        total += bead.spot.height * own * box
        weights += bead.spot.height**2 * own
    return _Mean(total / np.where(weights > 0, weights, 1), weights / weights.max(), patches)


def _own_voxels(field: Field, bead: Bead, reach: Integers) -> NDArray[np.bool_]:
    own = cut_out(field.measured, bead.voxel, reach, "constant") > 0
    grid = np.ix_(*(np.arange(-r, r + 1) / w for r, w in zip(reach, field.widths, strict=True)))
    for other in field.beads:
        offset = other.center - bead.center
        if other is bead or any(abs(offset) > reach + defaults.APART * field.widths):
            continue
        way = offset / field.widths
        distance = float(np.linalg.norm(way))
        # A faint speck may lie close by, but takes nothing from the bead's core.
        limit = distance * max(distance, defaults.APART) / 2
        own &= grid[1] * way[1] + grid[2] * way[2] < limit - grid[0] * way[0]
    return own


def _light_of_neighbors(field: Field, patches: list[_Patch], psf: Floats) -> Floats:
    """What the other beads add to the average, if each is a copy of `psf`.

    Only their haze reaches a bead's own voxels, and that is smooth, so whole voxels place it.
    """
    reach = np.array(psf.shape) // 2
    scene = np.zeros_like(field.light)
    for bead in field.beads:
        part = scene[box_around(bead.voxel, reach)]
        starts = np.maximum(reach - bead.voxel, 0)
        part += bead.spot.height * psf[tuple(map(slice, starts, starts + part.shape))]
    total, weights = np.zeros((2, *psf.shape), np.float32)
    for bead, own in patches:
        height = bead.spot.height
        total += height * own * (cut_out(scene, bead.voxel, reach, "constant") - height * psf)
        weights += height**2 * own
    return total / np.where(weights > 0, weights, 1)
