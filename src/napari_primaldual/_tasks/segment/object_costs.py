"""From a dot in each object: how likely each pixel is to be inside one, and whose it would be."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Array
from ..._estimation.classifier import Classifier
from ..._inputs.stack import Stack
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .class_costs import MAX_LOG_ODDS
from .features import IMPORTANCE, Scaling, features, plain_workspace, steepness, votes
from .seeds import Strokes, Tile, spread

_IMPORTANCE = (1.0, 1.0, 0.5, 0.5, 0.5, 0.5, 0.3, 0.3)
_OF_DISTANCE = 0.5
_SAMPLES = 4000
_RIM = 12
"""The background is learned from within this distance of the objects, where it is hard to tell."""
_DOTS_SHARE, _OUTWARDS = 0.4, 0.7
"""How much the dots' own classifier counts, and a lean outwards: the steepest line of a blurred,
rounded object lies inside its outline."""
_NECK = 5.0
"""Paths are slower near the outline, so touching objects part at the neck between them."""
_UNLIKE = 10.0
"""They are also slower where the image looks like the background strokes, as a membrane does."""
_FLOODED = (0.15, 0.35)
"""The watershed is trusted as its share of background rises between these."""
_MARGIN = 3.0
_TILE_PIXELS = 2**20


@dataclass(frozen=True)
class Objects:
    background: int
    radius: float
    dots: Classifier
    """Learned from the painted pixels alone."""
    outlines: Classifier
    """Learned from the watershed of the image's steepness, which also labels the objects' rims."""
    trust: float
    """In `outlines`. A thin background, as between packed cells, floods too little."""

    @classmethod
    def of(
        cls, image: Stack, scaling: Scaling, strokes: Strokes, background: int, radius: float | None
    ) -> "Objects":
        steps, channels = image.spacing_along(image.space), image.length("C")
        needed = [background, next(value for value in strokes.counts if value != background)]
        found = [
            _examples(tile, background, steps) for tile in strokes.sample(image, scaling, needed)
        ]
        painted, kinds, flooded, inside = (
            np.concatenate(parts, -1) for parts in zip(*found, strict=True)
        )
        if radius is None:
            radius = float(np.ceil(1.5 * np.percentile(flooded[-1, inside == 1], 99.5) + 8))
        flooded[-1] = _nearness(flooded[-1], radius)
        few = spread(np.ones(len(inside), bool), 2 * _SAMPLES)
        importance = (*_IMPORTANCE * channels, _OF_DISTANCE)
        outlines = Classifier.fit(flooded[:, few], inside[few], importance, balanced=False)
        dots = Classifier.fit(painted, kinds, IMPORTANCE * channels)
        trust = float(np.interp(1 - inside.mean(), _FLOODED, (0, 1)))
        return cls(background, radius, dots, outlines, trust)

    def odds(self, work: Workspace, unit: Array, seeds: Array, steps: tuple[float, ...]) -> Array:
        """The log-odds that a pixel is inside some object: in all, and by the dots' classifier."""
        space, halo = work.space_of(unit), np.ceil(self.radius / np.array(steps))

        def distances(window: Window) -> Array:
            outer = window.grown(halo)
            distance = _distance_to(self._dots(outer.read(seeds)), steps)[window.within(outer)]
            return _nearness(distance, self.radius)[None].astype(np.float32)

        nearness = work.build(distances, space)
        fields = chain(features(work, unit, steps), [nearness])
        both = votes(work, [self.dots, self.outlines], fields, space)
        return work.apply(
            _combined,
            *both,
            nearness,
            float(_nearness(0.999 * self.radius, self.radius)),
            self.trust,
        )

    def owners(self, work: Workspace, odds: Array, seeds: Array, steps: tuple[float, ...]) -> Array:
        """The label that each pixel in or just beside an object would have, and else 0.

        Paths are followed within fixed tiles and their surroundings, which no chunking changes.
        """
        space = work.space_of(odds)
        halo = np.ceil(2 * self.radius / np.array(steps))
        side = np.maximum(_TILE_PIXELS ** (1 / len(space)), 2 * halo).astype(int)

        def make(window: Window) -> Array:
            result = np.zeros(window.shape, np.int64)
            near = Window.clipped(
                window.starts // side * side, -(np.negative(window.stops) // side) * side, space
            )
            for tile in near.tiles(side.tolist()):
                outer, part = tile.grown(halo), tile.overlap(window)
                assert part
                found = self._split(outer.read(odds), outer.read(seeds), steps)
                result[part.within(window)] = found[part.within(outer)]
            return result

        return work.build(make, space)

    def _dots(self, marks: Array) -> Array:
        return (marks != 0) & (marks != self.background)

    def _split(self, odds: Array, marks: Array, steps: tuple[float, ...]) -> Array:
        from skimage.graph import MCP_Geometric
        from skimage.segmentation import expand_labels

        dots = self._dots(marks)
        if not dots.any():
            return np.zeros_like(marks)
        # A dot may have hit a dark speck, so the pixels beside it count as inside too.
        inside = ((odds[0] > 0) | ndimage.binary_dilation(dots)) & (marks != self.background)
        slowness = (
            1 + _NECK / (_distance_to(~inside, steps) + 0.1) + _UNLIKE / (1 + np.exp(odds[1]))
        )
        paths = MCP_Geometric(np.where(inside, slowness, np.inf), sampling=steps)
        came_by = paths.find_costs(np.argwhere(dots))[1].ravel()
        moves = np.dot(paths.offsets, np.cumprod([1, *marks.shape[:0:-1]])[::-1])
        reached = np.flatnonzero((came_by >= 0) & ~dots.ravel())
        source = np.arange(marks.size)
        source[reached] -= moves[came_by[reached]]
        while not np.array_equal(further := source[source[reached]], source[reached]):
            source[reached] = further
        return expand_labels((marks * dots).ravel()[source].reshape(marks.shape), _MARGIN, steps)


def _examples(tile: Tile, background: int, steps: tuple[float, ...]) -> tuple[Any, ...]:
    """Features and classes of painted pixels, and of flooded ones with their distance to a dot."""
    from skimage.segmentation import watershed

    work, marks = plain_workspace(len(steps)), tile.marks
    kinds = np.where(marks == background, 1, 2 * (marks != 0))
    slopes = work.apply(steepness, blur(work, tile.image, 1.0, steps), steps)
    inside = watershed(np.sqrt((slopes**2).sum(0)), kinds) == 2
    inner = np.zeros(marks.shape, bool)
    inner[tile.inner] = True
    painted = np.concatenate([spread(inner & (kinds == kind), _SAMPLES // 4) for kind in (1, 2)])
    near = inner & (_distance_to(inside, steps) < _RIM) & bool((kinds == 1).any())
    flooded = np.concatenate(
        [spread(near | (inner & (kinds == 1)), _SAMPLES), painted[-1:], painted[:1]]
    )
    both = np.concatenate([painted, flooded])
    rows = [field.reshape(len(field), -1)[:, both] for field in features(work, tile.image, steps)]
    first, second = np.split(np.concatenate(rows).astype(float), [len(painted)], 1)
    second = np.concatenate([second, _distance_to(kinds == 2, steps).flat[flooded][None]])
    return first, kinds.flat[painted] - 1, second, inside.flat[flooded].astype(np.intp)


def _distance_to(chosen: Array, steps: tuple[float, ...]) -> Array:
    return (
        ndimage.distance_transform_edt(~chosen, steps)
        if chosen.any()
        else np.full(chosen.shape, 1e9)
    )


def _nearness(distance: Array, radius: float) -> Array:
    return np.log(2 + np.minimum(distance, radius))


def _combined(
    dots: Array, outlines: Array, nearness: Array, farthest: float, trust: float
) -> Array:
    first, second = (
        np.minimum(np.maximum(v[1] - v[0], -MAX_LOG_ODDS), MAX_LOG_ODDS) for v in (dots, outlines)
    )
    mixed = (1 - trust * (1 - _DOTS_SHARE)) * first + trust * second + _OUTWARDS
    return np.stack([np.where(nearness[0] < farthest, mixed, -MAX_LOG_ODDS), first])
