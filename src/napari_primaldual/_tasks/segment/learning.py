"""Checks the seeds, and learns from them what the caller left unset."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._estimation.classifier import Classifier, training_of
from ..._inputs.stack import Stack
from . import defaults
from .class_costs import ClassifierCosts, MeanCosts, painted_samples
from .clustering import cluster
from .features import Scaling
from .frame_scalings import FrameScalings, Meter, Scalings, typical
from .object_costs import Objects
from .options import SegmentOptions
from .problem import MOST_LABELS, Potts
from .seeds import Strokes
from .training import PaintedImage, corrected, trained
from .transfer import DescribedPath, Optics, spacing_in_training_pixels, suited

_MOST_LISTED = 8
"""A message lists so many labels."""


@dataclass(frozen=True)
class Learned:
    """What was fitted to the whole input, and holds for each frame and for a preview."""

    scaling: Scalings
    values: list[int]
    """The labels, in ascending order."""
    model: ClassifierCosts | MeanCosts | Objects | None
    """What gives the costs, or None if the caller's probabilities do."""
    method: str
    """Where the costs come from, in a sentence for a paper."""
    notes: tuple[str, ...] = ()
    first_frame: int = 0
    """Of the whole input, the frame that a preview starts with."""
    doubts: tuple[str, ...] = ()
    """Further notes, which are no part of a checkpoint's identity."""

    @property
    def classifier(self) -> Classifier | None:
        return self.model.classifier if isinstance(self.model, ClassifierCosts) else None

    def seen_from(self, corner: Mapping[str, int]) -> "Learned":
        """For the part of the input that starts at `corner`."""
        model = self.model.seen_from(corner) if isinstance(self.model, MeanCosts) else self.model
        return replace(self, model=model, first_frame=self.first_frame + corner.get("T", 0))


def learn(
    image: Stack, seeds: Stack | None, maps: Stack | None, potts: Potts, options: SegmentOptions
) -> Learned:
    """The model that the options ask for, or an error that says what to paint."""
    strokes = Strokes.of(seeds, image.space) if seeds else None
    values = painted_labels(strokes)
    if options.classifier is not None:
        if options.mode == "objects" or options.data_term == "mean" or maps:
            raise ValueError(
                "A classifier does not go with mode='objects', data_term='mean' or probabilities. "
                "Leave out either the classifier or these."
            )
        return _from_classifier(image, strokes, values, options)
    if options.mode == "objects":
        if maps or options.n_classes:
            raise ValueError(
                "n_classes and probabilities go with mode='classes'. Leave them unset."
            )
        return _from_dots(image, strokes, values, options)
    if maps:
        return _from_probabilities(image, maps, values)
    if options.n_classes and options.n_classes > 1 and not values:
        return _from_clusters(image, options.n_classes, potts, options.match_exposure)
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
        background = standing_out(strokes.counts) or values[0]
        notes = (f"Label {background} is the background.",)
    scaling = Scaling.of(image)
    model = Objects.of(image, scaling, strokes, background, options.radius)
    return Learned(scaling, values, model, "Each object was grown from a painted seed.", notes)


def _from_probabilities(image: Stack, maps: Stack, values: list[int]) -> Learned:
    classes = list(range(1, maps.length("C") + 1))
    if not 2 <= len(classes) <= MOST_LABELS or not set(values) <= set(classes):
        raise ValueError(
            f"probabilities must have 2 to {MOST_LABELS} maps, one for each of the labels "
            f"1, 2, … There are {len(classes)}, and the seeds hold {_described(values)}."
        )
    method = "The class probabilities were given as an image."
    return Learned(Scaling.of(image), classes, None, method)


def _from_clusters(image: Stack, n_classes: int, potts: Potts, match_exposure: bool) -> Learned:
    scalings, notes = _scalings_for_means(image, [0], n_classes, match_exposure)
    model, doubts = cluster(image, scalings, n_classes, potts)
    if model.shading:
        notes += (
            "The background is uneven, so classes are told apart by how far they lie above it.",
        )
    method = f"The {n_classes} classes were found by clustering the intensities"
    method += " above an uneven background." if model.shading else "."
    return Learned(scalings, list(range(1, n_classes + 1)), model, method, notes, doubts=doubts)


def _from_strokes(
    image: Stack, strokes: Strokes | None, values: list[int], options: SegmentOptions
) -> Learned:
    check_classes(values, options.n_classes)
    assert strokes
    if options.data_term == "mean":
        frames = [tile.frame for tile in strokes.spread(defaults.STROKE_TILES, values)]
        scalings, notes = _scalings_for_means(image, frames, len(values), options.match_exposure)
        model = MeanCosts.of(*painted_samples(image, scalings, strokes, values))
        method = "The classes were told apart by the mean intensity under painted strokes."
        return Learned(scalings, values, model, method, notes)
    meter = Meter(image, image.spacing_along(image.space))
    classifier = trained(
        [PaintedImage(meter, strokes)], options.match_exposure, Optics.of(options.spacing)
    )
    return _with_classifier(ClassifierCosts(classifier), meter, options, _left_out(strokes))


def _from_classifier(
    image: Stack, strokes: Strokes | None, values: list[int], options: SegmentOptions
) -> Learned:
    """The caller's classifier, which learns any strokes as well."""
    given = options.classifier
    assert given is not None
    classifier = given if isinstance(given, Classifier) else Classifier.load(given)
    description = given.description if isinstance(given, DescribedPath) else None
    ratio, notes = suited(training_of(classifier), image, Optics.of(options.spacing, description))
    check_classes(sorted({*values, *classifier.labels}), options.n_classes)
    meter = Meter(image, spacing_in_training_pixels(image, ratio))
    if strokes and values:
        painted = [PaintedImage(meter, strokes)]
        classifier = corrected(classifier, painted, options.match_exposure)
        notes += _left_out(strokes)
    return _with_classifier(ClassifierCosts(classifier, ratio), meter, options, notes)


def _with_classifier(
    model: ClassifierCosts, meter: Meter, options: SegmentOptions, notes: tuple[str, ...]
) -> Learned:
    training = training_of(model.classifier)
    scalings = FrameScalings(
        meter, training.exposures, len(training.labels), options.match_exposure
    )
    method = (
        "The class probabilities came from a neural network with one hidden layer, which was "
        "trained on the intensity and texture under painted strokes."
    )
    return Learned(scalings, list(training.labels), model, method, notes + scalings.notes())


def _scalings_for_means(
    image: Stack, frames: list[int], n_classes: int, match_exposure: bool
) -> tuple[Scalings, tuple[str, ...]]:
    """One scaling for a single frame, and for a series one that matches each to these frames."""
    if image.length("T") == 1 or not match_exposure:
        return Scaling.of(image), ()
    meter = Meter(image, image.spacing_along(image.space))
    scalings = FrameScalings(
        meter, typical([meter[frame] for frame in frames]), n_classes, matched=True
    )
    return scalings, scalings.notes()


def _left_out(strokes: Strokes) -> tuple[str, ...]:
    if len(strokes.tiles) <= defaults.TRAINING_TILES:
        return ()
    return (
        f"The strokes lie in {len(strokes.tiles)} frames or regions. The classes were learned from "
        f"{defaults.TRAINING_TILES} of them, spread evenly.",
    )


def painted_labels(strokes: Strokes | None) -> list[int]:
    """In ascending order."""
    values = sorted(strokes.counts) if strokes else []
    if values and values[0] < 0:
        raise ValueError(
            f"seeds must not be negative, but hold {values[0]}. Use 0 where nothing is painted."
        )
    return values


def check_classes(values: list[int], n_classes: int | None = None) -> None:
    """Refuse too few labels to tell apart, too many, or another number than was asked for."""
    if len(values) < 2:
        raise ValueError(
            f"The seeds hold {_described(values)}. Paint strokes with two labels or more, such as "
            "1 on the background and 2 on the cells, or paint none and set n_classes to 2 or more."
        )
    if len(values) > MOST_LABELS or n_classes not in (None, len(values)):
        allowed = n_classes or f"at most {MOST_LABELS}"
        raise ValueError(
            f"The seeds hold {len(values)} labels, but there can be {allowed} classes. "
            "Leave n_classes unset, or use mode='objects' if each label is one object."
        )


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


def standing_out(counts: Counter[int]) -> int | None:
    """The label that is painted far more than the others, if there is one."""
    (label, most), *others = counts.most_common()
    if most >= defaults.BACKGROUND_LEAD * np.median([count for _, count in others]):
        return label
    return None
