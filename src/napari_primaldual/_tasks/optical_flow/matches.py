"""Follows spots that move farther than their own size, such as vesicles.

A pyramid blurs such a spot away before its step is short enough to be seen (Brox and Malik, IEEE
Trans. Pattern Anal. Mach. Intell. 33, 2011). So the peaks of both images are paired by their look
and their distance, and a peak that the flow has lost takes the step to its partner.

On a GPU the images stay there. The host gets lists of peaks, which it pairs with a k-d tree.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._convex.arrays import Array, Floats, Integers, Shape, Spacing
from ..._convex.device import is_on_device, on_host
from ..._convex.stencil import nearest
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .pixelwise import Numbers, neighbor

_PATCHES_AT_ONCE, _PATCHES_ON_GPU = 512, 2**13
"""These bound the memory of the patches that are compared."""


def with_matches(
    work: Workspace, pair: Array, flow: Array, floors: Numbers, spacing: Spacing
) -> Array:
    """The flow, with the step of each spot that it had lost. `floors` are as in `pixelwise`."""
    fine = blur(work, pair, defaults.SPOT_BLURS[0], spacing)
    coarse = blur(work, fine, defaults.SPOT_BLURS[1], spacing, stride=2)
    detail, peaks = work.apply(_peaks, pair, fine, coarse, floors, len(spacing))
    return work.build_portable(partial(_matched, detail, peaks, flow, spacing), work.space_of(flow))


def _peaks(
    pair: Array, fine: Array, coarse: Array, floors: Numbers, ndim: int
) -> tuple[Array, Array]:
    """The detail, and 1 at its peaks of either sign that are clear and wider than a hot pixel."""
    detail = fine - coarse
    height = detail * detail
    rival = np.zeros_like(detail)
    for offset in product((-1, 0, 1), repeat=ndim):
        if any(offset):
            rival = np.maximum(rival, neighbor(detail, offset) * detail)
    beside = sum(nearest(pair, axis, by) for axis in (-2, -1)[-ndim:] for by in (-1, 1))
    beside = beside * (0.5 / min(ndim, 2)) - coarse
    width = (beside - defaults.LEAST_SPOT_WIDTH * (pair - coarse)) * detail
    clear = np.stack(
        [
            np.stack([h - defaults.SPOT_FLOORS * f for h, f in zip(image, floors, strict=True)])
            for image in height
        ]
    )
    is_peak = np.minimum(np.minimum(height - rival, width), clear) > 0
    return detail, np.where(is_peak, 1.0, np.zeros_like(detail))


def _matched(detail: Array, peaks: Array, flow: Array, spacing: Spacing, window: Window) -> Array:
    """One window of the result. Its halo holds each peak that could claim the same partner."""
    sides = np.array(spacing)
    near = np.ceil((defaults.SPOT_REACH + 2 * defaults.SPOT_RADIUS) / sides)
    outer = window.grown(near + np.ceil(defaults.SPOT_REACH / sides))
    around = outer.read(flow)
    moves = around.reshape(len(sides), -1)
    least, most = on_host(np.stack([moves.min(1), moves.max(1)])) / sides
    back, ahead = np.floor(least), np.ceil(most)
    target = Window.clipped(
        window.starts + back - near - 2, window.stops + ahead + near + 2, window.space
    )
    result = window.read(flow).copy()
    for c in range(detail.shape[1]):
        first, second = (
            _Spots(box.read(detail)[i, c], box.read(peaks)[i, c], box.starts, spacing)
            for i, box in enumerate((outer, target))
        )
        if found := _lost_spots(first, second, around):
            _paint(result, window, first, *found)
    return result


def _paint(flow: Array, window: Window, spots: "_Spots", places: Integers, steps: Floats) -> None:
    """Give each spot's pixels in a window its step. Where spots overlap, the last one counts."""
    numbers, pixels = spots.footprints(places)
    pixels -= window.starts
    inside = ((pixels >= 0) & (pixels < window.shape)).all(1)
    flat = np.ravel_multi_index(tuple(pixels[inside].T), window.shape)
    flat, last = np.unique(flat[::-1], return_index=True)
    flat, numbers = spots.beside(np.stack([flat, numbers[inside][::-1][last]]))
    flow.reshape(len(flow), -1)[:, flat] = steps[numbers].T.astype(flow.dtype)


@dataclass(frozen=True)
class _Spots:
    """One channel of one image, in a box. Places are rows of indices into the whole image.

    They are kept on the device that the image is on.
    """

    detail: Floats
    peaks: Floats
    starts: Shape
    spacing: Spacing

    def beside(self, values: ArrayLike) -> Array:
        return np.asarray(values, like=self.detail)

    @cached_property
    def corner(self) -> Integers:
        return self.beside(self.starts)

    @cached_property
    def sides(self) -> Floats:
        return self.beside(self.spacing)

    @cached_property
    def places(self) -> Integers:
        return np.argwhere(self.peaks) + self.corner

    def ball(self, radius: float, stride: int = 1) -> Integers:
        """The offsets of the pixels within a distance."""
        ranges = (range(-n * stride, n * stride + 1, stride) for n in self._steps(radius / stride))
        offsets = np.array(list(product(*ranges)))
        return offsets[np.linalg.norm(offsets * self.spacing, axis=1) <= radius]

    def _steps(self, distance: float) -> list[int]:
        return [int(distance / side) for side in self.spacing]

    @cached_property
    def _patch(self) -> Integers:
        return self.beside(self.ball(defaults.SPOT_RADIUS))

    def at(self, places: Integers) -> Floats:
        return _values_at(self.detail, places - self.corner)

    def patches(self, places: Integers) -> Floats:
        return self.at(places[:, None] + self._patch)

    def footprints(self, places: Integers) -> tuple[Integers, Integers]:
        """On the host: the pixels of the spots at some peaks, after the number of each's peak."""
        covered = np.empty((len(places), len(self._patch)), bool, like=places)
        for some in _batches(places):
            shares = self.patches(places[some]) / self.at(places[some])[:, None]
            covered[some] = shares > defaults.SPOT_FOOT
        numbers, offsets = np.nonzero(on_host(covered))
        return numbers, on_host(places)[numbers] + self.ball(defaults.SPOT_RADIUS)[offsets]

    def centers(self, places: Integers) -> Floats:
        """The tops of parabolas through some peaks and their neighbours."""
        units = self.beside(np.eye(len(self.spacing), dtype=int))
        before, after = (self.at(places[:, None] + by) for by in (-units, units))
        bend = 2 * self.at(places)[:, None] - before - after
        return places.astype(float) + (after - before) / np.where(bend != 0, 2 * bend, np.inf)


def _lost_spots(first: _Spots, second: _Spots, flow: Floats) -> tuple[Integers, Floats] | None:
    """Any peaks that fit their partner far better than where the flow leads, and their steps."""

    def led_to(places: Integers) -> Floats:
        moves = np.stack([_values_at(part, places - first.corner) for part in flow], axis=-1)
        return moves / first.sides + places

    expected = led_to(first.places)
    stayed = _unlike(first, first.places, second, np.rint(expected).astype(int))
    lost = np.flatnonzero(stayed > defaults.LOST_MISFIT)
    # Texture and noise of any kind have peaks too, but none that stands out from all around it.
    if not len(lost):
        return None
    ring = first.beside(first.ball(2 * defaults.SPOT_RADIUS, stride=2))
    least = np.empty(len(lost), like=lost)
    for some in _batches(lost):
        around = first.places[lost[some], None] + ring
        detail = first.at(around)
        change = detail - second.at(np.rint(led_to(around)).astype(int))
        least[some] = np.maximum(
            defaults.SPOT_OVER_DETAIL * np.median(abs(detail), axis=1),
            defaults.SPOT_OVER_CHANGE * np.median(abs(change), axis=1),
        )
    lost = lost[abs(first.at(first.places[lost])) > least]
    if not len(lost):
        return None
    own, other, misfit = _partners(first, second, expected, on_host(lost))
    better = misfit < defaults.BETTER_MATCH * on_host(stayed)[own]
    if not better.any():
        return None
    own, other = first.beside(np.stack([own[better], other[better]]))
    starts, ends = first.places[own], second.places[other]
    return starts, (second.centers(ends) - first.centers(starts)) * first.sides


def _partners(
    first: _Spots, second: _Spots, expected: Floats, seeking: Integers
) -> tuple[Integers, Integers, Floats]:
    """Those peaks that are the best match of their own best match, that match, and the misfit.

    Peaks are given by their numbers. Only those in `seeking` are returned, but all are rivals.
    """
    starts, ends = on_host(expected * first.sides), on_host(second.places * first.sides)
    offered = np.unique(_within_reach(starts[seeking], ends)[1])
    own, among, distance = _within_reach(starts, ends[offered])
    other = offered[among]
    pairs = first.beside(np.stack([own, other]))
    misfit = on_host(_unlike(first, first.places[pairs[0]], second, second.places[pairs[1]]))
    cost = misfit + defaults.DISTANCE_COST * (distance / defaults.SPOT_REACH) ** 2
    order = np.lexsort((other, own, cost))
    chosen, choosing = (order[np.unique(n[order], return_index=True)[1]] for n in (other, own))
    best = choosing[np.isin(choosing, chosen) & np.isin(own[choosing], seeking)]
    return own[best], other[best], misfit[best]


def _within_reach(starts: Floats, ends: Floats) -> tuple[Integers, Integers, Floats]:
    """The number of the start and of the end, and the distance, for each pair that is near."""
    pairs = KDTree(starts).sparse_distance_matrix(
        KDTree(ends), defaults.SPOT_REACH, output_type="ndarray"
    )
    return pairs["i"], pairs["j"], pairs["v"]


def _unlike(first: _Spots, starts: Integers, second: _Spots, ends: Integers) -> Floats:
    """Σ (a − b)² / Σ (a² + b²) for pairs of patches: 0 if they are the same, 1 if unrelated."""
    misfit = np.empty(len(starts), like=starts)
    for some in _batches(starts):
        a, b = first.patches(starts[some]), second.patches(ends[some])
        misfit[some] = ((a - b) ** 2).sum(1) / (a * a + b * b).sum(1)
    return misfit


def _values_at(image: Floats, places: Integers) -> Floats:
    """At the nearest pixel to each place, whose indices are along the last axis."""
    return image[tuple(places[..., axis].clip(0, n - 1) for axis, n in enumerate(image.shape))]


def _batches(rows: Array) -> list[slice]:
    count = len(rows)
    size = _PATCHES_ON_GPU if is_on_device(rows) else _PATCHES_AT_ONCE
    return [slice(at, at + size) for at in range(0, count, size)]
