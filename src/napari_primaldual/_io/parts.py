"""The part of its files that one step of a workflow works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np

from .._convex.arrays import DType
from .._inputs.stack import as_sliceable
from .image_file import Picture


@dataclass(frozen=True)
class Part:
    index: int
    images: Sequence[str | None]
    """The names of the images in the workflow's `source`, of which it is the one at `index`."""
    names: Mapping[str, str]
    """The first columns of its tables."""
    source: Path
    dtype: DType
    """That of the source's image."""
    channels: Sequence[int | str] = ()

    def among(self, pictures: list[Picture]) -> list[Picture]:
        """Its own, where a file has one for each image of the source."""
        if len(pictures) != len(self.images):
            return pictures
        return [in_order_of(self.images, pictures)[self.index]]

    def channel_numbers(self, picture: Picture) -> list[int]:
        return [channel_number(channel, channel_names(picture)) for channel in self.channels]


def in_order_of(names: Sequence[str | None], pictures: list[Picture]) -> list[Picture]:
    """As they are, unless they have just these names."""
    by_name = {one.description.name: one for one in pictures}
    if len(by_name) == len(pictures) and set(by_name) == set(names):
        return [by_name[name] for name in names]
    return pictures


def channel_count(picture: Picture) -> int:
    return dict(zip(picture.description.axes, picture.data.shape, strict=True)).get("C", 1)


def only_channels(picture: Picture, numbers: Sequence[int]) -> Picture:
    """One channel alone has no axis of channels, as its layer has none."""
    described = picture.description
    if not numbers or "C" not in described.axes:
        return picture
    before, single = (slice(None),) * described.axes.index("C"), len(numbers) == 1
    data = as_sliceable(picture.data)[(*before, numbers[0] if single else np.array(numbers))]
    return Picture(data, described).changed(
        axes=described.axes.replace("C", "") if single else described.axes,
        kind="labels" if described.kind == "labels" else "intensity",
        channels=tuple(map(described.channel_alone, numbers)),
    )


def channel_names(picture: Picture) -> list[str | None]:
    """One for each channel, which is None where it has no name."""
    return [one.name for one in picture.description.channels] or [None] * channel_count(picture)


def channel_number(channel: int | str, names: Sequence[str | None]) -> int:
    if isinstance(channel, int) and channel < len(names):
        return channel
    composed = [name and normalize("NFC", name) for name in names]
    if isinstance(channel, str) and composed.count(wanted := normalize("NFC", channel)) == 1:
        return composed.index(wanted)
    known = f"named {', '.join(map(repr, names))}" if any(names) else "without names"
    raise ValueError(
        f"The recipe asks for the channel {channel!r}, but the image has {len(names)}, {known}. "
        "Ask for one of them by its name, or by its number from 0."
    )
