"""From a dot in each object: how likely each pixel is to be inside one, and whose it would be."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._convex.arrays import Array, Field, Floats, Spacing, Values
from ..._estimation.logistic import Logistic
from ..._inputs.stack import Stack
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .features import Scaling, features, plain_workspace, steepness, votes
from .seeds import Strokes, Tile, subsample

_BACKGROUND, _DOT = 1, 2
"""The markers of the watershed."""
_NOWHERE = 1e9
"""The distance to something that is not there."""
_TIE_SLOWNESS = 1e-6
_JUST_INSIDE = 0.999
"""Distances are cut off at the radius, so those beyond it are told by this share of it."""


class _Examples(NamedTuple):
    """What the two classifiers learn from, with a column for each pixel."""

    painted: Floats
    """The features of painted pixels."""
    is_dot: NDArray[np.intp]
    flooded: Floats
    """The features of pixels that the watershed labels, and last their distance to a dot."""
    is_inside: NDArray[np.intp]


@dataclass(frozen=True)
class Objects:
    """What objects look like and how far they reach, as learned from their dots."""

    background: int
    radius: float
    dots: Logistic
    """Learned from the painted pixels alone."""
    outlines: Logistic
    """Learned from the watershed of the image's steepness, which also labels the objects' rims."""
    trust: float
    """In `outlines`. A thin background, as between packed cells, floods too little."""

    @classmethod
    def of(
        cls, image: Stack, scaling: Scaling, strokes: Strokes, background: int, radius: float | None
    ) -> "Objects":
        spacing = image.spacing_along(image.space)
        channels = image.length("C")
        some_dot = next(value for value in strokes.counts if value != background)
        tiles = strokes.sample(image, scaling, needed=[background, some_dot])
        found = [_examples(tile, background, spacing) for tile in tiles]
        painted, is_dot, flooded, is_inside = (
            np.concatenate(parts, -1) for parts in zip(*found, strict=True)
        )
        if radius is None:
            farthest = np.percentile(flooded[-1, is_inside == 1], defaults.RADIUS_PERCENTILE)
            radius = float(np.ceil(defaults.RADIUS_FACTOR * farthest + defaults.RADIUS_MARGIN))
        flooded[-1] = _log_distance(flooded[-1], radius)
        few = subsample(np.ones(len(is_inside), bool), defaults.FLOODED_PIXELS)
        importance = (*defaults.OUTLINE_IMPORTANCE * channels, defaults.DISTANCE_IMPORTANCE)
        outlines = Logistic.fit(flooded[:, few], is_inside[few], importance, balanced=False)
        dots = Logistic.fit(painted, is_dot, defaults.STROKE_IMPORTANCE * channels)
        trust = float(np.interp(1 - is_inside.mean(), defaults.TRUSTED_BACKGROUND, (0, 1)))
        return cls(background, radius, dots, outlines, trust)

    def odds(self, work: Workspace, unit: Array, seeds: Field, spacing: Spacing) -> Array:
        """The log-odds that a pixel is inside some object: in all, and by the dots' classifier."""
        space = work.space_of(unit)
        halo = np.ceil(self.radius / np.array(spacing))

        def distances(window: Window) -> Array:
            outer = window.grown(halo)
            distance = _distance_to(self._dots(outer.read(seeds)), spacing)[window.within(outer)]
            return _log_distance(distance, self.radius)[None].astype(np.float32)

        log_distance = work.build(distances, space)
        fields = chain(features(work, unit, spacing), [log_distance])
        by_dots, by_outlines = votes(work, [self.dots, self.outlines], fields, space)
        farthest = float(_log_distance(_JUST_INSIDE * self.radius, self.radius))
        return work.apply(_combined, by_dots, by_outlines, log_distance, farthest, self.trust)

    def owners(self, work: Workspace, odds: Array, seeds: Field, spacing: Spacing) -> Array:
        """The label that each pixel in or just beside an object would have, and else 0.

        A chunk follows the paths for twice the radius beyond it. That gives the labels of the
        whole image, unless a pixel's quickest path winds further than that.
        """
        margin = np.ceil(defaults.OWNER_MARGIN / np.array(spacing))
        halo = np.ceil(2 * self.radius / np.array(spacing)) + margin

        def make(window: Window) -> Array:
            from skimage.segmentation import expand_labels

            outer, near = window.grown(halo), window.grown(margin)
            owners = self._split(outer, near, odds, seeds, spacing)[near.within(outer)]
            if owners.any():
                owners = expand_labels(owners, defaults.OWNER_MARGIN, spacing)
            return owners[window.within(near)].astype(np.int64)

        return work.build(make, work.space_of(odds))

    def _dots(self, marks: Array) -> Array:
        """Where an object is painted."""
        return (marks != 0) & (marks != self.background)

    def _split(
        self, outer: Window, wanted: Window, odds: Array, seeds: Field, spacing: Spacing
    ) -> Array:
        """Each pixel inside an object gets the label of the dot with the quickest path to it.

        The result covers `outer`, but leaves out the clumps that do not reach `wanted`.
        """
        marks, (in_all, by_dots) = outer.read(seeds), outer.read(odds)
        dots = self._dots(marks)
        # A dot may have hit a dark speck, so the pixels beside it count as inside too.
        inside = ((in_all > 0) | ndimage.binary_dilation(dots)) & (marks != self.background)
        clumps = ndimage.label(inside, np.ones((3,) * inside.ndim))[0]
        inside &= np.isin(clumps, clumps[wanted.within(outer)])
        owners = np.zeros_like(marks)
        if not (dots & inside).any():
            return owners
        (box,) = ndimage.find_objects(inside.astype(np.uint8))
        starts, stops = zip(*((part.start, part.stop) for part in box), strict=True)
        crop = Window(starts, stops, outer.shape).grown(1)
        inside, dots = crop.read(inside), crop.read(dots & inside)
        slowness = (
            1
            + defaults.NECK_SLOWNESS / (_distance_to(~inside, spacing) + defaults.NECK_OFFSET)
            + defaults.MEMBRANE_SLOWNESS / (1 + np.exp(crop.read(by_dots)))
        )
        slowness[inside] += _tie_breaker(crop.part_of(outer).flat_indices(np.nonzero(inside)))
        slowness[~inside] = np.inf
        source = _quickest_source(slowness, dots, spacing)
        owners[crop.index] = np.where(dots, crop.read(marks), 0).ravel()[source].reshape(crop.shape)
        return owners


def _tie_breaker(indices: Array) -> Array:
    """A tiny, irregular slowness for each pixel, so that no tie is left to the order of search."""
    return _TIE_SLOWNESS * np.sin(indices.astype(float)) ** 2


def _quickest_source(slowness: Array, dots: Array, spacing: Spacing) -> NDArray[np.intp]:
    """For each pixel, the flat index of the dot that reaches it first, or its own if none does."""
    from skimage.graph import MCP_Geometric

    paths = MCP_Geometric(slowness, sampling=spacing)
    came_by = paths.find_costs(np.argwhere(dots))[1].ravel()
    strides = np.cumprod([1, *dots.shape[:0:-1]])[::-1]
    moves = np.dot(paths.offsets, strides)
    reached = np.flatnonzero((came_by >= 0) & ~dots.ravel())
    source = np.arange(dots.size)
    source[reached] -= moves[came_by[reached]]
    while True:  # Each pass doubles how far back along its path a pixel points.
        further = source[source[reached]]
        if np.array_equal(further, source[reached]):
            return source
        source[reached] = further


def _examples(tile: Tile, background: int, spacing: Spacing) -> _Examples:
    """A tile's painted pixels, and those that a watershed from them labels."""
    from skimage.segmentation import watershed

    work = plain_workspace(len(spacing))
    markers = np.zeros(tile.marks.shape, int)
    markers[tile.marks != 0] = _DOT
    markers[tile.marks == background] = _BACKGROUND
    on_dot, on_background = markers == _DOT, markers == _BACKGROUND
    slopes = work.apply(steepness, blur(work, tile.image, defaults.EDGE_BLUR, spacing), spacing)
    inside = watershed(np.sqrt((slopes**2).sum(0)), markers) == _DOT

    inner = np.zeros(markers.shape, bool)
    inner[tile.inner] = True
    painted = np.concatenate(
        [subsample(inner & kind, defaults.PAINTED_PER_TILE) for kind in (on_background, on_dot)]
    )
    telling = on_background
    if on_background.any():  # Without it, the dots flood the whole tile.
        telling = on_background | (_distance_to(inside, spacing) < defaults.RIM)
    # The last and the first painted pixel make sure of a dot and of some background.
    flooded = np.concatenate(
        [subsample(inner & telling, defaults.FLOODED_PER_TILE), painted[-1:], painted[:1]]
    )

    both = np.concatenate([painted, flooded])
    rows = [field.reshape(len(field), -1)[:, both] for field in features(work, tile.image, spacing)]
    of_painted, of_flooded = np.split(np.concatenate(rows).astype(float), [len(painted)], 1)
    distances = _distance_to(on_dot, spacing).flat[flooded]
    return _Examples(
        painted=of_painted,
        is_dot=on_dot.flat[painted].astype(np.intp),
        flooded=np.concatenate([of_flooded, distances[None]]),
        is_inside=inside.flat[flooded].astype(np.intp),
    )


def _distance_to(chosen: Array, spacing: Spacing) -> Array:
    """From each pixel to the nearest chosen one."""
    if not chosen.any():
        return np.full(chosen.shape, _NOWHERE)
    return ndimage.distance_transform_edt(~chosen, spacing)


def _log_distance(distance: Values, radius: float) -> Array:
    """The distance to a dot as a feature: log(DISTANCE_OFFSET + min(distance, radius))."""
    return np.log(defaults.DISTANCE_OFFSET + np.minimum(distance, radius))


def _combined(
    dots: Array, outlines: Array, log_distance: Array, farthest: float, trust: float
) -> Array:
    """The log-odds of an object from both classifiers' votes, and from those of `dots` alone."""
    by_dots, by_outlines = _log_odds(dots), _log_odds(outlines)
    dots_share = 1 - trust * (1 - defaults.DOTS_SHARE)
    mixed = dots_share * by_dots + trust * by_outlines + defaults.OUTWARD_BIAS
    return np.stack([np.where(log_distance[0] < farthest, mixed, -defaults.MAX_LOG_ODDS), by_dots])


def _log_odds(logs: Array) -> Array:
    """logs[1] − logs[0], within ±MAX_LOG_ODDS."""
    return np.minimum(np.maximum(logs[1] - logs[0], -defaults.MAX_LOG_ODDS), defaults.MAX_LOG_ODDS)
