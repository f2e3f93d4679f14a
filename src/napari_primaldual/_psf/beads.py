"""Finds the beads of a field, and tells which are fit to be averaged. Arrays have the axes ZYX."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._convex.arrays import Floats, Integers, Shape, ceil_div
from . import defaults
from .background import remove_hot_pixels
from .spots import Spot, box_around, center_of, find_spots, level_and_noise, smoothed

Fault: TypeAlias = Literal["saturated", "cut off", "touching", "misshapen", "faint", "spare"]
_LANCZOS_LOBES = 5
_LEAST_BITS = 8


@dataclass
class Bead:
    spot: Spot
    center: Floats
    fault: Fault | None = None
    """Why it is not used."""

    @property
    def voxel(self) -> Shape:
        """The one that holds its centre."""
        return tuple(np.rint(self.center).astype(int).tolist())


@dataclass
class Field:
    """An image of beads, less the slow changes of its background."""

    light: Floats
    measured: NDArray[np.bool_]
    beads: list[Bead]

    @cached_property
    def widths(self) -> Floats:
        """Those of a typical bead, in voxels."""
        widths = np.array([bead.spot.widths for bead in self.beads])
        return np.array([_typical(self.beads, along) for along in widths.T])

    @property
    def good(self) -> list[Bead]:
        return [bead for bead in self.beads if not bead.fault]

    def in_voxels(self, widths: Sequence[float]) -> Integers:
        """So many typical widths along each axis, as far as the field goes."""
        return np.minimum(np.ceil(self.widths * widths).astype(int), np.array(self.light.shape) - 1)

    def aligned(self, bead: Bead, reach: Integers) -> Floats:
        """The box around a bead, interpolated so that the bead's centre is exactly its own."""
        box = cut_out(self.light, bead.voxel, reach, "edge")
        taps = np.arange(-_LANCZOS_LOBES, _LANCZOS_LOBES + 1)
        for axis, shift in enumerate(bead.center - bead.voxel):
            lanczos = np.sinc(taps - shift) * np.sinc((taps - shift) / (_LANCZOS_LOBES + 1))
            box = ndimage.correlate1d(box, lanczos / lanczos.sum(), axis, mode="nearest")
        return box


def cut_out(
    volume: NDArray[np.generic], middle: Shape, reach: Integers, mode: Literal["edge", "constant"]
) -> Floats:
    """The box of 2 · reach + 1 voxels around `middle`, padded where it leaves the volume."""
    before = np.maximum(reach - middle, 0)
    after = np.maximum(reach + middle + 1 - volume.shape, 0)
    part = volume[box_around(middle, reach)].astype(np.float32)
    return np.pad(part, np.transpose([before, after]), mode)


def survey(volume: Floats) -> Field:
    """The field with all its beads, each with its fault if it has one."""
    measured = np.isfinite(volume)
    if not measured.any():
        return Field(volume, measured, [])
    level, noise = level_and_noise(volume[measured])
    if level > defaults.CLEAR * noise:  # Zeros under a camera's offset are padding.
        measured &= volume != 0
    light = np.where(measured, volume - level, 0)
    ceiling = float(light.max())
    remove_hot_pixels(light, noise)
    even = (light - _lighting(light)) * measured
    spots = find_spots(even, defaults.FAINTEST)
    field = Field(even, measured, [Bead(s, center_of(even, s.peak, s.widths)) for s in spots])
    if spots:
        _mark_saturated(field, light, ceiling, level, noise)
        _mark_faint_and_cut_off(field)
        field.beads = [bead for bead in field.beads if not _is_ripple(bead, field, noise)]
        _mark_misshapen(field, _mark_touching(field))
    return field


def is_clipped(top: Floats, ceiling: float, level: float, noise: float) -> bool:
    """Whether the light at the top of a bead was cut off at `ceiling`, the image's highest."""
    count = np.count_nonzero(top >= ceiling)
    bits = np.log2(max(ceiling + level, 0) + 1)
    if count and bits >= _LEAST_BITS and abs(bits - round(bits)) < 1e-6:
        return True
    if noise and ceiling > defaults.LEAST_CLIPPED_HEIGHT:
        return bool(count >= defaults.LEAST_PLATEAU)
    return bool(count > 2**top.ndim)  # So many tie if an exact spot lies between the voxels.


def _lighting(light: Floats) -> Floats:
    """The slow changes of the background across the field, as one plane."""
    counts = [ceil_div(n, defaults.BACKGROUND_BLOCK) for n in light.shape[1:]]

    def level(block: Floats) -> float:
        """That of its darkest plane, which has the least haze."""
        return float(np.quantile(block[:, ::2, ::2], 0.25, axis=(1, 2)).min())

    levels = [
        [level(block) for block in np.array_split(rows, counts[1], axis=2)]
        for rows in np.array_split(light, counts[0], axis=1)
    ]
    plane = np.pad(levels, 1, "reflect", reflect_type="odd")  # Slopes carry on to the border.
    for axis, (count, length) in enumerate(zip(counts, light.shape[1:], strict=True)):
        at = (np.arange(length) + 0.5) * count / length + 0.5
        plane = np.apply_along_axis(partial(np.interp, at, np.arange(count + 2)), axis, plane)
    return (plane - np.median(plane)).astype(np.float32)


def _typical(beads: Sequence[Bead], values: Floats, share: float = 0.5) -> float:
    """A quantile that neither many specks nor one bright clump decide."""
    weights = np.sqrt([bead.spot.height for bead in beads])
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _mark_saturated(
    field: Field, light: Floats, ceiling: float, level: float, noise: float
) -> None:
    tops = [light[box_around(bead.voxel, bead.spot.widths / 2)] for bead in field.beads]
    if any(is_clipped(top, ceiling, level, noise) for top in tops):
        for bead, top in zip(field.beads, tops, strict=True):
            if top.max() >= ceiling:
                bead.fault = "saturated"


def _mark_faint_and_cut_off(field: Field) -> None:
    if not (beads := field.good):
        return
    least = defaults.FAINT * _typical(beads, np.array([bead.spot.height for bead in beads]))
    shape = np.array(field.light.shape)
    border = np.where(shape > 1, field.widths * defaults.BORDER, 0)
    for bead in beads:
        room = np.minimum(bead.center, shape - 1 - bead.center) + 0.5
        if bead.spot.height < least:
            bead.fault = "faint"
        elif any(room < border) or not field.measured[box_around(bead.voxel, field.widths)].all():
            bead.fault = "cut off"


def _is_ripple(bead: Bead, field: Field, noise: float) -> bool:
    """Whether a faint spot is only noise or a ring in the haze of others."""
    if bead.fault != "faint":
        return False
    around = field.light[box_around(bead.spot.peak, field.widths * (0, 1.5, 1.5))]
    rise = bead.spot.height - np.median(around)
    return bool(rise < max(defaults.PROMINENT * bead.spot.height, 2 * noise))


def _mark_touching(field: Field) -> Floats:
    """Gives each bead's distance to its nearest neighbour, in widths."""
    centers = np.array([bead.center for bead in field.beads])
    sizes = np.maximum([bead.spot.widths for bead in field.beads], field.widths)
    heights = np.array([bead.spot.height for bead in field.beads])
    room = np.empty(len(centers))
    for i, bead in enumerate(field.beads):
        distances = np.linalg.norm(2 * (centers - bead.center) / (sizes + field.widths), axis=1)
        matters = heights > defaults.FAINT * bead.spot.height
        matters[i] = False
        room[i] = distances[matters].min(initial=np.inf)
        if room[i] < defaults.APART and not bead.fault:
            bead.fault = "touching"
    return room


def _mark_misshapen(field: Field, room: Floats) -> None:
    """Beads that are too close to be told apart make a spot that is too wide, or lopsided."""
    by_room = [field.beads[i] for i in np.argsort(-room, kind="stable")]
    beads = [bead for bead in by_room if not bead.fault]
    for bead in beads[defaults.MOST_BEADS :]:
        bead.fault = "spare"
    if len(beads := beads[: defaults.MOST_BEADS]) < 2:
        return
    reach = field.in_voxels([defaults.APART / 2] * 3)
    cores = np.array([smoothed(field.aligned(bead, reach)).ravel() for bead in beads])
    cores -= np.quantile(cores, 0.1, axis=1, keepdims=True)
    # The voxels over half of the peak, counted softly so that the grid does not show.
    volumes = np.clip(2.5 * cores / cores.max(axis=1, keepdims=True) - 0.75, 0, 1).sum(axis=1)
    sizes = volumes ** (1 / np.count_nonzero(reach))
    single = sizes <= defaults.TOO_WIDE * _typical(beads, sizes, 0.25)
    cores /= np.linalg.norm(cores, axis=1, keepdims=True)
    misfits = np.linalg.norm(cores - np.median(cores[single], axis=0), axis=1)
    most = max(defaults.ODD * np.median(misfits[single]), defaults.LEAST_ODD)
    for bead, is_single, misfit in zip(beads, single, misfits, strict=True):
        if not is_single:
            bead.fault = "touching"
        elif misfit > most:
            bead.fault = "misshapen"
