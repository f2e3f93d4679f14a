"""What it costs to give a pixel each class: by a classifier, by class means, or as given."""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.cluster import vq

from ..._convex.arrays import Array, Field, Floats, Spacing
from ..._estimation.classifier import Classifier
from ..._estimation.tiles import tile_places, tile_sides
from ..._inputs.stack import Stack
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .features import Scaling, features, plain_workspace, votes
from .problem import Potts
from .seeds import Strokes, subsample

Means: TypeAlias = tuple[tuple[float, ...], ...]
"""For each class, its mean in each channel."""
_FAR_AWAY = 10
"""So many intensity ranges from the brightest pixel, a class attracts none."""
_LEAST_PROBABILITY = 1e-30
"""Keeps the logarithm finite."""


@dataclass(frozen=True)
class ClassifierCosts:
    """The cost −log of the probability that a classifier of the features gives."""

    classifier: Classifier

    @classmethod
    def of(
        cls, image: Stack, scaling: Scaling, strokes: Strokes, values: list[int]
    ) -> "ClassifierCosts":
        samples, classes = painted_samples(image, scaling, strokes, values, with_features=True)
        return cls(Classifier.fit(samples, classes, defaults.STROKE_IMPORTANCE * image.length("C")))

    def costs(self, work: Workspace, unit: Array, spacing: Spacing) -> Array:
        (logs,) = votes(work, [self.classifier], features(work, unit, spacing), work.space_of(unit))
        return work.apply(_from_logs, logs)


def _from_logs(logs: Array) -> Array:
    """Costs from log-probabilities: min(max(logs) − logs, MAX_LOG_ODDS)."""
    return np.minimum(reduce(np.maximum, logs) - logs, defaults.MAX_LOG_ODDS)


def painted_samples(
    image: Stack, scaling: Scaling, strokes: Strokes, values: list[int], with_features: bool
) -> tuple[Floats, NDArray[np.intp]]:
    """A column for some painted pixels of each class, and the number of each one's class."""
    samples, classes = [], []
    work = plain_workspace(len(image.space))
    spacing = image.spacing_along(image.space)
    for tile in strokes.sample(image, scaling, values):
        marks = tile.marks[tile.inner]
        picks = [subsample(marks == value, defaults.PIXELS_PER_CLASS) for value in values]
        where = np.concatenate(picks)
        fields = features(work, tile.image, spacing) if with_features else [tile.image]
        rows = [field[tile.inner].reshape(len(field), -1)[:, where] for field in fields]
        samples.append(np.concatenate(rows))
        classes.append(np.repeat(np.arange(len(values)), list(map(len, picks))))
    numbers = np.concatenate(classes)
    kept = np.concatenate(
        [subsample(numbers == i, defaults.PIXELS_PER_CLASS) for i in range(len(values))]
    )
    return np.concatenate(samples, 1)[:, kept].astype(float), numbers[kept]


@dataclass(frozen=True)
class MeanCosts:
    """The cost |g − mean|² / (2 spread²), in the unit range."""

    means: Means
    spread: float

    @classmethod
    def of(
        cls, samples: Floats, classes: NDArray[np.intp], before: Means | Floats | None = None
    ) -> "MeanCosts":
        """`samples` has a row for each channel. An empty class keeps its mean from `before`."""
        count = classes.max() + 1 if before is None else len(before)
        means = np.empty((count, len(samples)))
        for i in range(count):
            if before is None or i in classes:
                means[i] = samples[:, classes == i].mean(1)
            else:
                means[i] = before[i]
        variance = float(np.mean(np.sum((samples.T - means[classes]) ** 2, 1)))
        spread = max(variance**0.5, defaults.LEAST_SPREAD)
        return cls(tuple(map(tuple, means.tolist())), spread)

    @classmethod
    def clustered(cls, image: Stack, scaling: Scaling, count: int, potts: Potts) -> "MeanCosts":
        """From k-means, and then by turns from a segmentation of the sample. Darkest first."""
        solved_axes = image.space
        spacing = image.spacing_along(solved_axes)
        work = plain_workspace(len(solved_axes))
        sides = tile_sides(image, solved_axes, defaults.SAMPLE_TILE_PIXELS)
        places = tile_places(image, 0, sides, defaults.CLUSTERING_PIXELS)
        parts = (image.read({**place, "C": slice(None)}, "C" + solved_axes) for place in places)
        tiles = np.concatenate([scaling.unit(work, part, spacing) for part in parts], -1)
        samples = tiles.reshape(len(tiles), -1).astype(float)
        some = samples.T[subsample(np.ones(samples.shape[1], bool), defaults.K_MEANS_PIXELS)]
        centers = _k_means(some, count)
        model = cls.of(samples, vq.vq(samples.T, centers)[0], centers)
        simple = Potts(potts.weight, "simple")
        for _ in range(defaults.ALTERNATIONS):
            costs = model.costs(work, tiles, spacing)
            classes = simple.shares(work, costs, 1.0, spacing).argmax(0)
            model = cls.of(samples, classes.ravel(), model.means)
        return cls(tuple(sorted(model.means, key=sum)), model.spread)

    def costs(self, work: Workspace, unit: Array, spacing: Spacing) -> Array:
        return work.apply(_distances, unit, self.means, 0.5 / self.spread**2)


def _k_means(points: Floats, count: int) -> Floats:
    """The centres of so many clusters, with a row for each, as `points` has."""
    distinct = np.unique(points, axis=0)
    if len(distinct) <= count:
        # The classes beyond the image's few colours are placed where no pixel is.
        spare = distinct.max(0) + _FAR_AWAY * np.arange(1, count - len(distinct) + 1)[:, None]
        return np.concatenate([distinct, spare])
    best = distinct[:count]
    least = np.inf
    for seed in range(defaults.K_MEANS_STARTS):
        first = vq.kmeans2(points, count, 1, minit="++", rng=seed, missing="warn")[0]
        centers, distortion = vq.kmeans(points, first)
        if len(centers) == count and distortion < least:
            best, least = centers, distortion
    return best


def _distances(unit: Array, means: Means, factor: float) -> Array:
    """factor · |unit − mean|² for each class, less the least of them."""
    squares = np.stack(
        [sum((c - m) ** 2 for c, m in zip(unit, mean, strict=True)) for mean in means]
    )
    return factor * (squares - reduce(np.minimum, squares))


def from_probabilities(work: Workspace, maps: Field) -> Array:
    """The costs −log(maps), for maps of shape (classes, *space) on any scale, such as 0 to 255."""

    def make(window: Window) -> Array:
        values = np.nan_to_num(window.read(maps)).astype(np.float32)
        if values.min() < 0:
            raise ValueError(
                f"probabilities must not be negative, but go down to {values.min():g}. "
                "If they are logits, take their softmax."
            )
        return _from_logs(np.log(np.maximum(values, _LEAST_PROBABILITY)))

    return work.build(make, work.space_of(maps))
