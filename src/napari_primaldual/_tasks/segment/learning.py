"""Checks the seeds, and learns from them what the caller left unset."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..._inputs.stack import Stack
from . import defaults
from .class_costs import ClassifierCosts, MeanCosts, painted_samples
from .features import Scaling
from .object_costs import Objects
from .options import SegmentOptions
from .problem import MOST_LABELS, Potts
from .seeds import Strokes

_MOST_LISTED = 8
"""A message lists so many labels."""


@dataclass(frozen=True)
class Learned:
    """What was fitted to the whole input, and holds for each frame and for a preview."""

    scaling: Scaling
    values: list[int]
    """The labels, in ascending order."""
    model: ClassifierCosts | MeanCosts | Objects | None
    """What gives the costs, or None if the caller's probabilities do."""
    notes: tuple[str, ...] = ()


def learn(
    image: Stack, seeds: Stack | None, maps: Stack | None, potts: Potts, options: SegmentOptions
) -> Learned:
    """The model that the options ask for, or an error that says what to paint."""
    strokes = Strokes.of(seeds, image.space) if seeds else None
    values = sorted(strokes.counts) if strokes else []
    if values and values[0] < 0:
        raise ValueError(
            f"seeds must not be negative, but hold {values[0]}. Use 0 where nothing is painted."
        )
    if options.mode == "objects":
        if maps or options.n_classes:
            raise ValueError(
                "n_classes and probabilities go with mode='classes'. Leave them unset."
            )
        return _from_dots(image, strokes, values, options)
    if maps:
        return _from_probabilities(image, maps, values)
    if options.n_classes and options.n_classes > 1 and not values:
        return _from_clusters(image, options.n_classes, potts)
    return _from_strokes(image, strokes, values, options)


def _from_dots(
    image: Stack, strokes: Strokes | None, values: list[int], options: SegmentOptions
) -> Learned:
    background = options.background
    if not strokes or len(values) < 2 or (background and background not in values):
        label = f"label {background}" if background else "one label"
        raise ValueError(
            f"The seeds hold {_described(values)}. Paint some strokes on the background with "
            f"{label}, and a dot in each object, each with a label of its own."
        )
    notes: tuple[str, ...] = ()
    if not background:
        background = _likely_background(strokes.counts)
        notes = (f"Label {background} is the background.",)
    scaling = Scaling.of(image)
    model = Objects.of(image, scaling, strokes, background, options.radius)
    return Learned(scaling, values, model, notes)


def _from_probabilities(image: Stack, maps: Stack, values: list[int]) -> Learned:
    classes = list(range(1, maps.length("C") + 1))
    if not 2 <= len(classes) <= MOST_LABELS or not set(values) <= set(classes):
        raise ValueError(
            f"probabilities must have 2 to {MOST_LABELS} maps, one for each of the labels "
            f"1, 2, … There are {len(classes)}, and the seeds hold {_described(values)}."
        )
    return Learned(Scaling.of(image), classes, model=None)


def _from_clusters(image: Stack, n_classes: int, potts: Potts) -> Learned:
    scaling = Scaling.of(image)
    model = MeanCosts.clustered(image, scaling, n_classes, potts)
    return Learned(scaling, list(range(1, n_classes + 1)), model)


def _from_strokes(
    image: Stack, strokes: Strokes | None, values: list[int], options: SegmentOptions
) -> Learned:
    if not strokes or len(values) < 2:
        raise ValueError(
            f"The seeds hold {_described(values)}. Paint strokes with two labels or more, such as "
            "1 on the background and 2 on the cells, or paint none and set n_classes to 2 or more."
        )
    if len(values) > MOST_LABELS or options.n_classes not in (None, len(values)):
        allowed = options.n_classes or f"at most {MOST_LABELS}"
        raise ValueError(
            f"The seeds hold {len(values)} labels, but there can be {allowed} classes. "
            "Leave n_classes unset, or use mode='objects' if each label is one object."
        )
    scaling = Scaling.of(image)
    if options.data_term == "mean":
        samples, classes = painted_samples(image, scaling, strokes, values, with_features=False)
        return Learned(scaling, values, MeanCosts.of(samples, classes))
    return Learned(scaling, values, ClassifierCosts.of(image, scaling, strokes, values))


def _described(values: list[int]) -> str:
    """The labels, in words for a message."""
    if not values:
        return "no label"
    if len(values) == 1:
        return f"only label {values[0]}"
    text = "the labels " + ", ".join(map(str, values[:_MOST_LISTED]))
    if len(values) > _MOST_LISTED:
        text += " and more"
    return text


def _likely_background(counts: Counter[int]) -> int:
    """The label that is painted most, or the lowest if none stands out."""
    (label, most), *others = counts.most_common()
    if most >= defaults.BACKGROUND_LEAD * np.median([count for _, count in others]):
        return label
    return min(counts)
