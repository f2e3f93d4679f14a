"""What segmentation sees of an image: its channels in unit levels, their features and edges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._convex.arrays import Array
from ..._convex.filters import slope
from ..._convex.operators.gradient import Gradient
from ..._estimation.classifier import Classifier, add_votes
from ..._estimation.tiles import read_tiles, tile_places, tile_sides
from ..._inputs.stack import Stack
from ..._models.pyramid import blur, count_missing, fill_holes
from ..._solver.iterate import Settings
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .problem import border_lengths, steepness_over

REACH = 56
"""Of the features, in units of the shortest voxel side."""
IMPORTANCE = (1.0, 1.0, 0.1, 0.5, 0.5, 0.5, 0.15, 0.15)
"""Of each feature of a channel. Borders stay sharp where the finest ones decide."""
_BLURS = ((0.7, 1), (1.33, 1), (2.6, 1), (5.2, 2), (10.4, 4))
"""One after the other, each with its stride, these blur by 0.7, 1.5, 3, 6 and 12."""
_TILE_PIXELS, _PIXELS = 2**14, 2**17
_EDGE = 2.0
"""An edge halves the length of a border once it is this many times the usual steepness."""


def plain_workspace(ndim: int) -> Workspace:
    """For work on a sample."""
    return Workspace(ndim, Settings(1e-3, 200), lambda *_: None)


@dataclass(frozen=True)
class Scaling:
    """The same for all frames, so that what was learned on one holds for the others."""

    zeros: tuple[float, ...]
    spans: tuple[float, ...]
    steepness: tuple[float, ...]

    @classmethod
    def of(cls, stack: Stack) -> "Scaling":
        found, work, steps = [], plain_workspace(len(stack.space)), stack.spacing_along(stack.space)
        for channel in range(stack.length("C")):
            places = tile_places(
                stack, channel, tile_sides(stack, stack.space, _TILE_PIXELS), _PIXELS
            )
            tiles = read_tiles(stack, places, stack.space)
            known = tiles[~np.isnan(tiles)]
            low, high = np.percentile(known, [0.1, 99.9]).tolist() if known.size else (0.0, 0.0)
            span = high - low or float(np.ptp(known) if known.size else 0) or abs(high) or 1.0
            unit = fill_holes(work, ((tiles - low) / span).astype(np.float32), steps)
            squares = [
                (Gradient(steps).forward(blur(work, tile, 1.0, steps)) ** 2).sum(0).mean()
                for tile in unit
            ]
            found.append((low, span, max(float(np.sqrt(np.mean(squares))), 1e-3)))
        return cls(*zip(*found, strict=True))

    def unit(self, work: Workspace, image: Array, steps: Sequence[float]) -> Array:
        """An image of shape (channels, *space) in unit levels, with its holes filled."""
        zeros, spans = (np.reshape(v, (-1, *[1] * work.ndim)) for v in (self.zeros, self.spans))

        def make(window: Window) -> Array:
            values = window.read(image)
            values = (values - zeros.astype(values.dtype)) / spans.astype(values.dtype)
            values[np.isinf(values)] = np.nan
            return values.astype(np.float32, copy=False)

        unit = work.build(make, work.space_of(image))
        work.n_missing = count_missing(work, unit)
        return fill_holes(work, unit, steps) if work.n_missing else unit

    def lengths(self, work: Workspace, unit: Array, edges: float, steps: Sequence[float]) -> Array:
        """What a border counts at each pixel."""
        if not edges:
            return 1.0
        limits = tuple(_EDGE * len(self.spans) ** 0.5 * s / edges for s in self.steepness)
        steep = work.apply(steepness_over, blur(work, unit, 1.0, steps), Gradient(steps), limits)
        return work.apply(border_lengths, steep, work.ndim)


def features(work: Workspace, unit: Array, steps: tuple[float, ...]) -> Iterator[Array]:
    """For each channel in turn, a field with a component for each feature."""
    for channel in range(unit.shape[0]):
        blurs = [work.build(lambda w, c=channel: w.read(unit)[c], work.space_of(unit))]  # type: ignore[misc]
        for sigma, stride in _BLURS:
            blurs.append(blur(work, blurs[-1], sigma, steps, stride))
        near = blur(work, work.apply(steepness, blurs[1], steps), 1.5, steps)
        yield work.apply(_gathered, near, blur(work, near, 3.7, steps, 2), *blurs[1:])


def steepness(image: Array, steps: tuple[float, ...]) -> Array:
    return np.sqrt(sum((slope(image, a) * (1 / h)) ** 2 for a, h in enumerate(steps, -len(steps))))


def _gathered(near: Array, far: Array, *blurs: Array) -> Array:
    bands = [finer - coarser for finer, coarser in pairwise(blurs)]
    return np.stack([blurs[0], blurs[1], *bands, near, far])


def votes(
    work: Workspace,
    classifiers: Sequence[Classifier],
    fields: Iterator[Array],
    space: tuple[int, ...],
) -> list[Array]:
    """Each classifier's log-probabilities. One that knows fewer features stops short."""

    def first(bias: tuple[float, ...]) -> Array:
        column = np.array(bias, np.float32).reshape(-1, *[1] * len(space))
        return work.build(lambda window: column * np.ones(window.shape, np.float32), space)

    totals, done = [first(classifier.bias) for classifier in classifiers], 0
    for field in fields:
        for i, classifier in enumerate(classifiers):
            if own := classifier.features[done : done + field.shape[0]]:
                totals[i] = work.apply(add_votes, field, totals[i], own)
        done += field.shape[0]
    return totals
