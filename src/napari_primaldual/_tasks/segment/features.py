"""What segmentation sees of an image: its channels in the unit range, their features and edges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._backends.cuda.resident import on_present_side
from ..._convex.arrays import Array, Field, Floats, Shape, Spacing, Values
from ..._convex.filters import slope
from ..._convex.operators.gradient import Gradient
from ..._estimation.logistic import Logistic, add_votes
from ..._estimation.tiles import read_tiles, tile_places, tile_sides
from ..._inputs.stack import Stack
from ..._models.pyramid import blur, count_missing, fill_holes
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .problem import border_lengths, steepness_over


def plain_workspace(ndim: int) -> Workspace:
    """A workspace for a sample: in memory, with a loose tolerance and no report of progress."""
    stopping = Stopping(defaults.SAMPLE_TOL, defaults.SAMPLE_MAX_ITER, rough=True)
    return Workspace(ndim, Settings(stopping))


@dataclass(frozen=True)
class Scaling:
    """Each channel's intensity range, and the root mean square of its gradient in that range.

    `of` gives one for all frames. `FrameScalings` follows the exposure of each.
    """

    zeros: tuple[float, ...]
    spans: tuple[float, ...]
    steepness: tuple[float, ...]

    @classmethod
    def of(cls, stack: Stack) -> "Scaling":
        work = plain_workspace(len(stack.space))
        spacing = stack.spacing_along(stack.space)
        sides = tile_sides(stack, stack.space, defaults.SAMPLE_TILE_PIXELS)
        zeros, spans, usual_steepness = [], [], []
        for channel in range(stack.length("C")):
            places = tile_places(stack, channel, sides, defaults.SCALING_PIXELS)
            tiles = read_tiles(stack, places, stack.space)
            zero, span = _zero_and_span(tiles)
            unit = fill_holes(work, ((tiles - zero) / span).astype(np.float32), spacing)
            zeros.append(zero)
            spans.append(span)
            usual_steepness.append(_usual_steepness(work, unit, spacing))
        return cls(tuple(zeros), tuple(spans), tuple(usual_steepness))

    def at(self, frame: int) -> "Scaling":
        return self

    def unit(self, work: Workspace, image: Field, spacing: Spacing) -> Array:
        """An image of shape (channels, *space) in the unit range, with its holes filled."""
        zeros = along_components(np.array(self.zeros), work.ndim)
        spans = along_components(np.array(self.spans), work.ndim)

        def make(window: Window) -> Array:
            values = window.read(image)
            values = (values - zeros.astype(values.dtype)) / spans.astype(values.dtype)
            values[np.isinf(values)] = np.nan
            return values.astype(np.float32, copy=False)

        unit = work.build(make, work.space_of(image))
        work.n_missing = count_missing(work, unit)
        return fill_holes(work, unit, spacing) if work.n_missing else unit

    def lengths(self, work: Workspace, unit: Array, edges: float, spacing: Spacing) -> Values:
        """What a border counts at each pixel."""
        if not edges:
            return 1.0
        factor = defaults.EDGE_STEEPNESS * len(self.spans) ** 0.5
        limits = tuple(factor * usual / edges for usual in self.steepness)
        steep = work.apply(
            steepness_over, blur(work, unit, defaults.EDGE_BLUR, spacing), Gradient(spacing), limits
        )
        return work.apply(border_lengths, steep, work.ndim)


def along_components(values: Array, ndim: int) -> Array:
    """One value for each component, shaped to broadcast against (components, *space)."""
    return np.expand_dims(values, tuple(range(1, ndim + 1)))


def _zero_and_span(tiles: Floats) -> tuple[float, float]:
    """The intensity range without its rarest extremes. The span is never 0."""
    known = tiles[~np.isnan(tiles)]
    if not known.size:
        return 0.0, 1.0
    low, high = np.percentile(known, defaults.RANGE_PERCENTILES).tolist()
    return low, high - low or float(np.ptp(known)) or abs(high) or 1.0


def _usual_steepness(work: Workspace, tiles: Array, spacing: Spacing) -> float:
    """The root mean square of the gradient of the blurred tiles."""
    squares = []
    for tile in tiles:
        slopes = Gradient(spacing).forward(blur(work, tile, defaults.EDGE_BLUR, spacing))
        squares.append((slopes**2).sum(0).mean())
    return max(float(np.sqrt(np.mean(squares))), defaults.LEAST_STEEPNESS)


def features(work: Workspace, unit: Array, spacing: Spacing) -> Iterator[Array]:
    """For each channel in turn, a field with a component for each of `defaults.Importance`."""

    def blurred(field: Array, by: defaults.Blur) -> Array:
        return blur(work, field, by.sigma, spacing, by.stride)

    for channel in range(unit.shape[0]):
        blurs = [one_channel(work, unit, channel)]
        for by in defaults.BLURS:
            blurs.append(blurred(blurs[-1], by))
        near = blurred(work.apply(steepness, blurs[1], spacing), defaults.NEAR_STEEPNESS_BLUR)
        yield work.apply(_gathered, near, blurred(near, defaults.FAR_STEEPNESS_BLUR), *blurs[1:])


def one_channel(work: Workspace, image: Array, channel: int) -> Array:
    return work.build_portable(lambda window: window.read(image)[channel], work.space_of(image))


def steepness(image: Array, spacing: Spacing) -> Array:
    """|∇image|, from central differences."""
    squares = (
        (slope(image, axis) * (1 / side)) ** 2 for axis, side in enumerate(spacing, -len(spacing))
    )
    return np.sqrt(sum(squares))


def _gathered(near: Array, far: Array, *blurs: Array) -> Array:
    """The features: two intensities, the bands between the blurs, and two mean steepnesses."""
    bands = [finer - coarser for finer, coarser in pairwise(blurs)]
    return np.stack([blurs[0], blurs[1], *bands, near, far])


def votes(
    work: Workspace,
    classifiers: Sequence[Logistic],
    fields: Iterator[Array],
    space: Shape,
) -> list[Array]:
    """Each classifier's log-probabilities. One that knows fewer features stops short."""

    def everywhere(bias: tuple[float, ...]) -> Array:
        column = along_components(np.array(bias, np.float32), len(space))

        def make(window: Window) -> Array:
            there = on_present_side(column)
            return there * np.ones_like(there, shape=window.shape)

        return work.build_portable(make, space)

    totals = [everywhere(classifier.bias) for classifier in classifiers]
    done = 0
    for field in fields:
        for i, classifier in enumerate(classifiers):
            fits = classifier.features[done : done + field.shape[0]]
            if fits:
                totals[i] = work.apply(add_votes, field, totals[i], fits)
        done += field.shape[0]
    return totals
