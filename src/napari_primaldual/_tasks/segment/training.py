"""Trains a classifier on the strokes of any number of images, or adds strokes to one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Array, Floats, Integers, Spacing, ceil_div
from ..._estimation.classifier import Classifier, Training, training_of
from ..._estimation.classifier_format import FEATURES_PER_CHANNEL
from ..._estimation.examples import Examples, evenly
from ..._estimation.network import Network
from ..._solver.window import Window
from . import defaults, held_out
from .class_costs import costs_from_logs
from .class_features import ScaleSpace
from .features import plain_workspace
from .frame_scalings import Exposures, FrameScalings, Meter, typical
from .rims import outline_classes
from .seeds import PaintedTile, Strokes, subsample
from .transfer import Optics, dimensions


@dataclass(frozen=True)
class PaintedImage:
    meter: Meter
    """It has the image, and its spacing in the classifier's pixels."""
    strokes: Strokes


class _Source(NamedTuple):
    painted: PaintedImage
    tile: PaintedTile


class _Seen(NamedTuple):
    """A painted tile, with what is known at each of its pixels."""

    features: Floats
    marks: Integers
    lengths: Floats
    spacing: Spacing
    pieces: list[held_out.Piece]
    halves: Integers


class _Lesson:
    """The painted tiles of some images, looked at under one exposure."""

    def __init__(
        self, sources: list[_Source], scalings: Callable[[Meter], FrameScalings], first_number: int
    ) -> None:
        self._count, self._first_number = len(sources), first_number

        @lru_cache(maxsize=defaults.KEPT_TILES)
        def seen(i: int) -> _Seen:
            return _look_at(sources[i], scalings(sources[i].painted.meter), turn=i % 2)

        self._seen = seen

    def painted(self) -> tuple[Examples, Integers]:
        """The painted examples, and the half of the strokes that each is in."""
        found = [
            _painted_examples(self._seen(i), self._first_number + i) for i in range(self._count)
        ]
        return Examples.joined([some for some, _ in found]), np.concatenate([h for _, h in found])

    def studied(self) -> Iterator[tuple[_Seen, int]]:
        """A few tiles and their numbers, from the last, whose features are still at hand."""
        spread = np.linspace(self._count - 1, 0, self.n_studied).round().astype(int)
        return ((self._seen(i), self._first_number + i) for i in spread.tolist())

    @property
    def n_studied(self) -> int:
        return min(self._count, defaults.STROKE_TILES)


def trained(images: Sequence[PaintedImage], match_exposure: bool, optics: Optics) -> Classifier:
    """A first network learns the strokes, and finds the rims that the final one learns as well."""
    sources = _chosen(images)
    reference = typical([source.painted.meter[source.tile.frame] for source in sources])
    n_classes = len(_labels_in(images))
    lesson = _Lesson(sources, lambda m: FrameScalings(m, reference, n_classes, match_exposure), 0)
    painted, halves = lesson.painted()
    kept = _few_of_each(painted)
    painted, halves = painted[kept], halves[kept]
    labels = np.unique(painted.labels)
    first, linear = _first_network(painted, reference)
    by_half = [
        _fitted(_other_half(painted, halves, half), None, reference, linear) for half in (0, 1)
    ]

    rims, patches = [], []
    spacing = images[-1].meter.spacing
    most = ceil_div(held_out.patches_allowed(spacing, len(labels)), lesson.n_studied)
    for seen, number in lesson.studied():
        rims.append(_rim_examples(seen, first, labels, number))
        if seen.spacing == spacing:
            patches += _patches(seen, by_half, labels, most)
    few_rims = _few_rims(rims)
    training = Training(
        labels=tuple(labels.tolist()),
        ndim=dimensions(images[0].meter.image),
        pixel_size=optics.pixel_size,
        channel_names=optics.channel_names if len(optics.channel_names) == len(reference) else (),
        exposures=reference,
        weight=held_out.best_weight(patches, spacing),
        network=_fitted(painted, few_rims, reference),
        painted=painted,
        rims=few_rims,
    )
    return Classifier(training)


def corrected(
    classifier: Classifier, images: Sequence[PaintedImage], match_exposure: bool
) -> Classifier:
    """One that has learned these strokes too. It keeps the exposure, the scale and the weight."""
    before = training_of(classifier)
    reference = before.exposures
    first_number = int(before.painted.sources.max()) + 1
    n_classes = len(_labels_in(images).union(before.labels))
    lesson = _Lesson(
        _chosen(images),
        lambda m: FrameScalings(m, reference, n_classes, match_exposure),
        first_number,
    )
    painted = Examples.joined([before.painted, lesson.painted()[0]])
    painted = painted[_few_of_each(painted)]
    labels = np.unique(painted.labels)
    first, _ = _first_network(painted, reference)
    added = [_rim_examples(seen, first, labels, number) for seen, number in lesson.studied()]
    # The earlier rims were labelled without any new class, and may lie in it.
    rims = _few_rims([before.rims, *added] if len(labels) == len(before.labels) else added)
    network = _fitted(painted, rims, reference)
    return Classifier(
        replace(before, labels=tuple(labels.tolist()), network=network, painted=painted, rims=rims)
    )


def _labels_in(images: Sequence[PaintedImage]) -> set[int]:
    return {label for image in images for label in image.strokes.counts}


def _chosen(images: Sequence[PaintedImage]) -> list[_Source]:
    """The painted tiles, or where they are many some of each image's, with every label in them."""
    most = max(defaults.STROKE_TILES, ceil_div(defaults.TRAINING_TILES, len(images)))
    return [
        _Source(image, tile)
        for image in images
        for tile in image.strokes.spread(most, list(image.strokes.counts))
    ]


def _look_at(source: _Source, scalings: FrameScalings, turn: int) -> _Seen:
    meter, (frame, window, _) = source.painted.meter, source.tile
    spacing = meter.spacing
    scaling = scalings.at(frame)
    outer = window.grown(np.ceil(defaults.TRAINING_REACH / np.array(spacing)))
    unit, marks = source.painted.strokes.read(meter.image, scaling, frame, outer)
    work = plain_workspace(len(spacing))
    starts, stops = np.subtract([window.starts, window.stops], outer.starts)
    inner = Window.clipped(starts, stops, outer.shape)
    features = ScaleSpace.of(work, unit, spacing).features(inner)
    lengths = inner.read(np.asarray(scaling.lengths(work, unit, 1.0, spacing)))
    marks = inner.read(marks)
    return _Seen(features, marks, lengths, spacing, *held_out.cut_up(marks, spacing, turn))


def _columns(features: Floats, where: Integers) -> Array:
    return features.reshape(len(features), -1)[:, where]


def _painted_examples(seen: _Seen, source: int) -> tuple[Examples, Integers]:
    """Some painted pixels of each label, and the half of the strokes that each is in."""
    labels = sorted({piece.label for piece in seen.pieces})
    where = np.concatenate([subsample(seen.marks == v, defaults.PIXELS_PER_CLASS) for v in labels])
    examples = Examples.of(_columns(seen.features, where), seen.marks.flat[where], source)
    return examples, seen.halves.flat[where]


def _few_rims(parts: Sequence[Examples]) -> Examples:
    rims = Examples.joined(parts)
    return rims[evenly(rims.sources, defaults.RIM_EXAMPLES)]


def _few_of_each(painted: Examples) -> Integers:
    labels = np.unique(painted.labels)
    most = min(defaults.PIXELS_PER_CLASS, defaults.PAINTED_EXAMPLES // len(labels))
    members = (np.flatnonzero(painted.labels == label) for label in labels)
    return np.concatenate([some[evenly(painted.sources[some], most)] for some in members])


def _other_half(painted: Examples, halves: Integers, half: int) -> Examples:
    """The examples outside one half, and all those of a label that has none outside it."""
    outside = halves != half
    return painted[outside | ~np.isin(painted.labels, painted.labels[outside])]


def _rim_examples(seen: _Seen, first: Network, labels: Integers, source: int) -> Examples:
    """Unpainted pixels near outlines, and as many from all over, which show what is common."""
    intensities = seen.features[::FEATURES_PER_CHANNEL]
    painted = np.equal.outer(labels, seen.marks)
    classes, near = outline_classes(first.logs(seen.features), intensities, painted, seen.spacing)
    unpainted, half = seen.marks == 0, defaults.RIM_EXAMPLES // 2
    where = np.union1d(subsample(near & unpainted, half), subsample(unpainted, half))
    return Examples.of(_columns(seen.features, where), labels[classes.flat[where]], source)


def _patches(
    seen: _Seen, by_half: Sequence[Network], labels: Integers, most: int
) -> list[held_out.Patch]:
    patches = []
    for piece in held_out.some_pieces(seen.pieces, most):
        window = held_out.patch_around(piece.block, seen.spacing)
        hidden = np.zeros(window.shape, bool)
        hidden[piece.block.within(window)] = piece.block.read(seen.marks) == piece.label
        costs = costs_from_logs(by_half[piece.half].logs(window.read(seen.features)))
        number = int(np.searchsorted(labels, piece.label))
        patches.append(held_out.Patch(costs, window.read(seen.lengths), hidden, number))
    return patches


def _first_network(painted: Examples, reference: Exposures) -> tuple[Network, bool]:
    """One of the strokes alone, and whether it is linear."""
    network = _fitted(painted, None, reference, linear=True)
    classes = np.unique(painted.labels, return_inverse=True)[1]
    right = network.logs(painted.features.astype(np.float32)).argmax(0) == classes
    if np.mean(np.bincount(classes, right) / np.bincount(classes)) >= defaults.LINEAR_ENOUGH:
        return network, True
    return _fitted(painted, None, reference), False


def _fitted(
    painted: Examples, rims: Examples | None, reference: Exposures, linear: bool = False
) -> Network:
    """All classes count alike among the strokes, and the rims as much as all the strokes."""
    samples = painted.features.astype(np.float32)
    labels, classes = np.unique(painted.labels, return_inverse=True)
    weights = 1 / (len(labels) * np.bincount(classes)[classes])
    ridge = defaults.RIDGE if rims else defaults.FIRST_RIDGE
    ridge += defaults.RIDGE_PIXELS / int(np.bincount(classes).min())
    if rims:
        samples = np.hstack([samples, _at_other_contrasts(rims, reference)])
        classes = np.append(classes, np.searchsorted(labels, rims.labels))
        weights = np.append(weights, np.full(len(rims), defaults.RIM_SHARE / len(rims)))
    importance = np.tile(defaults.CLASS_IMPORTANCE, len(reference))
    return Network.fit(samples, classes, weights, importance, ridge=ridge, linear=linear)


def _at_other_contrasts(examples: Examples, reference: Exposures) -> Floats:
    """The features as if each object stood out more, or less, from the image's median."""
    pivots = np.zeros((len(reference), FEATURES_PER_CHANNEL), np.float32)
    # The first two features are intensities. All the others are differences.
    pivots[:, :2] = [[(one.median - one.low) / one.span] for one in reference]
    pivot = pivots.reshape(-1, 1)
    gains = np.random.default_rng(0).lognormal(0, defaults.CONTRAST_SPREAD, len(examples))
    return pivot + (examples.features - pivot) * gains.astype(np.float32)
