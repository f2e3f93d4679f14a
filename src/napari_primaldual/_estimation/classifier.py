"""What was learned from strokes, in a form that can be stored and used on other images."""

import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from .._storage.guard import write_text
from .classifier_format import (
    FEATURES_PER_CHANNEL,
    Fields,
    as_text,
    checksum,
    encoded,
    read_content,
)
from .examples import Examples
from .exposure import HISTOGRAM_BINS, Exposure
from .network import Network

_MOST_CLASSES = 24
_MOST_UNITS = 256
_MOST_WEIGHT = 100.0
_LARGEST_LABEL = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False, kw_only=True)
class Training:
    """All that a classifier holds."""

    labels: tuple[int, ...]
    """In ascending order."""
    ndim: int
    pixel_size: float | None
    """The shortest side of a voxel, if it was known. Scales and the weight are in this length."""
    channel_names: tuple[str, ...]
    """One for each channel, or none."""
    exposures: tuple[Exposure, ...]
    """For each channel, the one that other frames are matched to."""
    weight: float
    network: Network
    painted: Examples
    rims: Examples
    """Unpainted pixels, most near outlines. Both kinds are kept, for strokes to add to."""


class Classifier:
    """What the painted classes look like. `segment` takes it in place of strokes.

    It comes from `train_classifier`, from a result's `classifier`, or from `Classifier.load`.
    """

    def __init__(self, training: Training) -> None:
        self._training = training

    @property
    def labels(self) -> tuple[int, ...]:
        """The labels of its classes, as they were painted, in ascending order."""
        return self._training.labels

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as a JSON file, which replaces any file of that name once it is whole."""
        save_classifier(self, Path(path).expanduser())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Classifier":
        """Read a file that `save` wrote. A ValueError says what is wrong with any other."""
        try:
            return cls(_parsed(read_content(Path(path).expanduser())))
        except OSError as error:
            cause = f"{error.strerror}. Check the path"
        except (ValueError, RecursionError) as error:
            cause = str(error)
            if "Upgrade" not in cause:
                cause += ". Choose another file, or train and save the classifier again"
        raise ValueError(f"{path} cannot be used as a classifier. {cause}.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Classifier) and self._checksum == other._checksum

    def __hash__(self) -> int:
        return hash(self._checksum)

    def __repr__(self) -> str:
        training = self._training
        return (
            f"<Classifier {self._checksum[:12]}: labels {list(self.labels)}, {training.ndim}D, "
            f"{channels_in_words(len(training.exposures))}>"
        )

    @cached_property
    def _checksum(self) -> str:
        return checksum(_content(self._training))


def training_of(classifier: Classifier) -> Training:
    """For the package's own use: none of it is public."""
    return classifier._training


def checksum_of(classifier: Classifier) -> str:
    return classifier._checksum


def save_classifier(
    classifier: Classifier, path: Path, inputs: Iterable[Path] = (), *, overwrite: bool = True
) -> None:
    """It never replaces one of `inputs`."""
    write_text(path, as_text(_content(training_of(classifier))), inputs, overwrite=overwrite)


def channels_in_words(count: int) -> str:
    return "1 channel" if count == 1 else f"{count} channels"


def _content(training: Training) -> dict[str, object]:
    def examples(some: Examples) -> dict[str, object]:
        return {
            "labels": encoded(some.labels, "<i8"),
            "sources": encoded(some.sources, "<i8"),
            "features": encoded(some.features, "<f2"),
        }

    return {
        "labels": training.labels,
        "ndim": training.ndim,
        "pixel_size": training.pixel_size,
        "channel_names": training.channel_names,
        "weight": training.weight,
        "exposures": [asdict(exposure) for exposure in training.exposures],
        "hidden": encoded(training.network.hidden, "<f4"),
        "output": encoded(training.network.output, "<f4"),
        "painted": examples(training.painted),
        "rims": examples(training.rims),
    }


def _parsed(content: Fields) -> Training:
    labels = [item.whole(1, _LARGEST_LABEL) for item in content["labels"].items()]
    content["labels"].require(2 <= len(labels) <= _MOST_CLASSES and labels == sorted(set(labels)))
    exposures = tuple(map(_exposure, content["exposures"].items()))
    content["exposures"].require(bool(exposures))
    names = tuple(item.text() for item in content["channel_names"].items())
    content["channel_names"].require(len(names) in (0, len(exposures)))
    n_features = FEATURES_PER_CHANNEL * len(exposures)
    hidden = content["hidden"].array("<f4", None, n_features + 1)
    content["hidden"].require(len(hidden) <= _MOST_UNITS)
    output = content["output"].array("<f4", len(labels), len(hidden) + n_features + 1)
    painted, rims = (_examples(content[key], n_features) for key in ("painted", "rims"))
    content["painted"].require(np.unique(painted.labels).tolist() == labels)
    content["rims"].require(bool(np.isin(rims.labels, labels).all()))
    size = content["pixel_size"]
    return Training(
        labels=tuple(labels),
        ndim=content["ndim"].whole(1, 3),
        pixel_size=None if size.value is None else size.number(sys.float_info.min),
        channel_names=names,
        exposures=exposures,
        weight=content["weight"].number(0, _MOST_WEIGHT),
        network=Network(hidden, output),
        painted=painted,
        rims=rims,
    )


def _exposure(fields: Fields) -> Exposure:
    histogram = tuple(item.number(0, 1) for item in fields["histogram"].items())
    fields["histogram"].require(len(histogram) == HISTOGRAM_BINS)
    return Exposure(
        low=fields["low"].number(),
        span=fields["span"].number(sys.float_info.min),
        median=fields["median"].number(),
        noise=fields["noise"].number(0),
        steepness=fields["steepness"].number(0),
        histogram=histogram,
    )


def _examples(fields: Fields, n_features: int) -> Examples:
    labels = fields["labels"].array("<i8", None)
    features = fields["features"].array("<f2", n_features, len(labels))
    return Examples(features, labels, fields["sources"].array("<i8", len(labels)))
