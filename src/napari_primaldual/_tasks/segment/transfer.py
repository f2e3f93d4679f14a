"""Whether a classifier suits an image, and at what scale it sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from typing import NamedTuple, Self

import numpy as np

from ..._convex.arrays import Spacing
from ..._estimation.classifier import Classifier, Training, channels_in_words
from ..._inputs.axes import spatial
from ..._inputs.description import Description
from ..._inputs.options import File
from ..._inputs.stack import Stack
from . import defaults


@dataclass(frozen=True)
class ClassifierOption(File):
    """A classifier, or the path of its file."""

    def check(self, value: object) -> Classifier | str:
        if isinstance(value, Classifier | str):
            return value
        if isinstance(value, PathLike):
            return str(fspath(value))
        raise self.refusal(value, "a Classifier, or the path of a file that one was saved to")


class Optics(NamedTuple):
    """What is known of how an image was taken."""

    pixel_size: float | None
    """The shortest side of a voxel."""
    channel_names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, spacing: float | Sequence[float] | None, description: Description | None = None
    ) -> "Optics":
        """A script's spacing is a size. That of a file or a layer may only give proportions."""
        size = None if spacing is None else float(np.min(spacing))
        if description is None:
            return cls(size)
        known = [description.sizes[a] for a in spatial(description.axes) if a in description.sizes]
        if not known or size in (None, 1):
            size = min(known, default=None)
        names = tuple(channel.name or "" for channel in description.channels)
        return cls(size, names if all(names) and description.kind != "rgb" else ())


class DescribedPath(str):
    """The path of a classifier, with the description of the file or layer that it is used on.

    It travels as the `classifier`, so that `segment` needs no keyword for a description.
    """

    description: Description | None = None

    @classmethod
    def of(cls, path: object, description: Description) -> Self:
        made = cls(path)
        made.description = description
        return made


def dimensions(image: Stack) -> int:
    return len(image.space.strip("_")) or 1


def check_alike(image: Stack, ndim: int, n_channels: int, name: str, other: str) -> None:
    """Refuse an image with other dimensions or channels than `other` has."""
    own = dimensions(image)
    if own != ndim:
        remedy = "Train one on images like it."
        if (own, ndim) == (3, 2):
            remedy = "To treat each plane by itself, call Z time in axes. Or train on volumes."
        raise ValueError(
            f"{name} has {own} spatial dimensions (axes {image.axes}), but {other} {ndim}. {remedy}"
        )
    if image.length("C") != n_channels:
        raise ValueError(
            f"{name} has {channels_in_words(image.length('C'))} (axes {image.axes}), but {other} "
            f"{channels_in_words(n_channels)}. Give the same channels, in the same order."
        )


def check_channel_names(own: Sequence[str], wanted: Sequence[str]) -> tuple[str, ...]:
    """Refuse channels that have changed places. Names that merely differ get a note."""
    if len(own) != len(wanted) or tuple(own) == tuple(wanted):
        return ()
    text = f"The channels are {', '.join(own)}, but those of the training were {', '.join(wanted)}."
    if any(name != there and name in wanted for name, there in zip(own, wanted, strict=True)):
        raise ValueError(f"{text} Put them in that order, or train on images like this one.")
    return (f"{text} They were taken to show the same.",)


def pixel_ratio(own: float | None, trained_on: float | None) -> float:
    """How many times larger an image's pixels are than those of the training, if both are known."""
    ratio = own / trained_on if own and trained_on else 1.0
    if not 1 / defaults.MOST_PIXEL_RATIO <= ratio <= defaults.MOST_PIXEL_RATIO:
        raise ValueError(
            f"The image's pixels measure {own:.4g}, but those of the training {trained_on:.4g}. "
            f"They may differ up to {defaults.MOST_PIXEL_RATIO:g} times. Check that spacing is in "
            "micrometres for both, or train on images like this one."
        )
    return ratio


def spacing_in_training_pixels(image: Stack, ratio: float) -> Spacing:
    return tuple(ratio * side for side in image.spacing_along(image.space))


def suited(training: Training, image: Stack, optics: Optics) -> tuple[float, tuple[str, ...]]:
    """The pixel ratio, and what the user should know. An image that does not suit is refused."""
    other = "the classifier was trained on"
    check_alike(image, training.ndim, len(training.exposures), "The image", other)
    notes = check_channel_names(optics.channel_names, training.channel_names)
    ratio = pixel_ratio(optics.pixel_size, training.pixel_size)
    if abs(ratio - 1) > defaults.NOTABLE_PIXEL_CHANGE:
        notes += (
            f"The pixels are {ratio:.3g} times the size of those that the classifier was trained "
            "on, and its scales were adapted.",
        )
    elif training.pixel_size not in (None, 1) and not optics.pixel_size:
        notes += (
            f"The pixel size is not known, and was taken as the {training.pixel_size:.4g} that "
            "the classifier was trained on.",
        )
    elif optics.pixel_size not in (None, 1) and not training.pixel_size:
        notes += ("The classifier does not know its pixel size, which was taken as this image's.",)
    return ratio, notes
