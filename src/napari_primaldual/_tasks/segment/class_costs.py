"""What it costs to give a pixel each class: by a classifier, by class means, or as given."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster import vq

from ..._convex.arrays import Array, Floats
from ..._estimation.classifier import Classifier
from ..._estimation.tiles import tile_places, tile_sides
from ..._inputs.stack import Stack
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .features import IMPORTANCE, Scaling, features, plain_workspace, votes
from .problem import Potts
from .seeds import Strokes, spread

MAX_LOG_ODDS = 5.0
"""No cost exceeds the least by more: a few strokes cannot show odds above e⁵."""
_PER_CLASS = 1500
_TILE_PIXELS, _PIXELS, _CLUSTERED = 2**14, 2**16, 2**14
_ALTERNATIONS = 3
_LEAST_SPREAD = 0.02


@dataclass(frozen=True)
class ClassifierCosts:
    classifier: Classifier

    @classmethod
    def of(
        cls, image: Stack, scaling: Scaling, strokes: Strokes, values: list[int]
    ) -> "ClassifierCosts":
        samples, classes = painted_samples(image, scaling, strokes, values, with_features=True)
        return cls(Classifier.fit(samples, classes, IMPORTANCE * image.length("C")))

    def costs(self, work: Workspace, unit: Array, steps: tuple[float, ...]) -> Array:
        (logs,) = votes(work, [self.classifier], features(work, unit, steps), work.space_of(unit))
        return work.apply(_from_logs, logs)


def _from_logs(logs: Array) -> Array:
    return np.minimum(reduce(np.maximum, logs) - logs, MAX_LOG_ODDS)


def painted_samples(
    image: Stack, scaling: Scaling, strokes: Strokes, values: list[int], with_features: bool
) -> tuple[Floats, NDArray[np.intp]]:
    """A column for some painted pixels of each class, and the number of each one's class."""
    samples, classes = [], []
    work, steps = plain_workspace(len(image.space)), image.spacing_along(image.space)
    for tile in strokes.sample(image, scaling, values):
        marks = tile.marks[tile.inner]
        picks = [spread(marks == value, _PER_CLASS) for value in values]
        where = (..., *np.unravel_index(np.concatenate(picks), marks.shape))
        fields = features(work, tile.image, steps) if with_features else [tile.image]
        samples.append(np.concatenate([field[tile.inner][where] for field in fields]))
        classes.append(np.repeat(np.arange(len(values)), list(map(len, picks))))
    numbers = np.concatenate(classes)
    kept = np.concatenate([spread(numbers == i, _PER_CLASS) for i in range(len(values))])
    return np.concatenate(samples, 1)[:, kept].astype(float), numbers[kept]


@dataclass(frozen=True)
class MeanCosts:
    """The cost |g − mean|² / (2 spread²), in unit levels."""

    means: tuple[tuple[float, ...], ...]
    spread: float

    @classmethod
    def of(cls, samples: Floats, classes: NDArray[np.intp], before: Any = None) -> "MeanCosts":
        """`samples` has a row for each channel. An empty class keeps its mean from `before`."""
        count = classes.max() + 1 if before is None else len(before)
        means = [
            samples[:, classes == i].mean(1) if i in classes else before[i] for i in range(count)
        ]
        variance = np.mean(np.sum((samples.T - np.array(means)[classes]) ** 2, 1))
        return cls(
            tuple(map(tuple, np.array(means).tolist())), max(float(variance) ** 0.5, _LEAST_SPREAD)
        )

    @classmethod
    def clustered(cls, image: Stack, scaling: Scaling, count: int, potts: Potts) -> "MeanCosts":
        """From k-means, and then by turns from a segmentation of the sample. Darkest first."""
        solved_axes, steps = image.space, image.spacing_along(image.space)
        work = plain_workspace(len(solved_axes))
        places = tile_places(image, 0, tile_sides(image, solved_axes, _TILE_PIXELS), _PIXELS)
        parts = (image.read({**place, "C": slice(None)}, "C" + solved_axes) for place in places)
        tiles = np.concatenate([scaling.unit(work, part, steps) for part in parts], -1)
        samples = tiles.reshape(len(tiles), -1).astype(float)
        some = samples.T[spread(np.ones(samples.shape[1], bool), _CLUSTERED)]
        centres = _k_means(some, count)
        model = cls.of(samples, vq.vq(samples.T, centres)[0], centres)
        simple = Potts(potts.weight, "simple")
        for _ in range(_ALTERNATIONS):
            classes = simple.shares(work, model.costs(work, tiles, steps), 1.0, steps).argmax(0)
            model = cls.of(samples, classes.ravel(), model.means)
        return cls(tuple(sorted(model.means, key=sum)), model.spread)

    def costs(self, work: Workspace, unit: Array, steps: tuple[float, ...]) -> Array:
        return work.apply(_distances, unit, self.means, 0.5 / self.spread**2)


def _k_means(points: Floats, count: int) -> Floats:
    distinct = np.unique(points, axis=0)
    if len(distinct) <= count:
        # The classes beyond the image's few colours are placed where no pixel is.
        spare = distinct.max(0) + 10 * np.arange(1, count - len(distinct) + 1)[:, None]
        return np.concatenate([distinct, spare])
    best, least = distinct[:count], np.inf
    for seed in range(3):
        first = vq.kmeans2(points, count, 1, minit="++", rng=seed, missing="warn")[0]
        centres, distortion = vq.kmeans(points, first)
        if len(centres) == count and distortion < least:
            best, least = centres, distortion
    return best


def _distances(unit: Array, means: tuple[tuple[float, ...], ...], factor: float) -> Array:
    squares = np.stack(
        [sum((c - m) ** 2 for c, m in zip(unit, mean, strict=True)) for mean in means]
    )
    return factor * (squares - reduce(np.minimum, squares))


def from_probabilities(work: Workspace, maps: Array) -> Array:
    """Maps of shape (classes, *space) on any scale, such as 0 to 255."""

    def make(window: Window) -> Array:
        values = np.nan_to_num(window.read(maps)).astype(np.float32)
        if values.min() < 0:
            raise ValueError(
                f"probabilities must not be negative, but go down to {values.min():g}. "
                "If they are logits, take their softmax."
            )
        return _from_logs(np.log(np.maximum(values, 1e-30)))

    return work.build(make, work.space_of(maps))
