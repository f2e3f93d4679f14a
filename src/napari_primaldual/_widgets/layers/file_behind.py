"""The description of a layer that another reader opened, from the file that it came from."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from itertools import islice, permutations
from pathlib import Path
from threading import Thread

import numpy as np
from napari.layers import Layer

from ..._convex.arrays import Shape, Sliceable
from ..._inputs.axes import LETTERS
from ..._inputs.description import Description
from ..._inputs.stack import Stack
from ..._io.image_file import Picture
from ..._io.read import read_pictures
from .parts import along, axes_are_guessed, of_channel
from .records import Record
from .traits import Traits

_MOST_PROBES = 256
"""Of so many ways in which a layer could be a part of its file, the pixels are compared."""
_PROBE_SIDE = 64


@dataclass(frozen=True)
class _Match:
    """One way in which a layer's array could be a part of a file."""

    image: int
    channel: int | None
    axes: str
    """The layer's, by the file's letters."""
    stacked: bool = False
    """The layer's first axis runs over several files or images, of which this is the first."""
    doubtful: bool = False
    """Only its shape is that of a channel. It could as well be a projection."""


def file_to_ask(layer: Layer) -> Path | None:
    """The file behind a layer, unless the layer already holds what is known of it."""
    if record := Record.within(layer.metadata):
        # Split Stack copies the metadata to each part, which may be a channel of that file.
        outdated = record.path and record.traits.shape != tuple(layer.data.shape)
        return Path(record.path) if outdated else None
    source = layer.source
    while source.path is None and source.parent and (parent := source.parent()):
        source = parent.source
    return Path(source.path) if source.path and "://" not in source.path else None


def ask_in_background(layer: Layer, path: Path) -> Future[Record]:
    data = layer.data[0] if layer.multiscale else layer.data
    traits = Traits.of(layer)
    future: Future[Record] = Future()

    def ask() -> None:
        future.set_result(record_from_file(path, data, traits))

    Thread(target=ask, name="primaldual-widget", daemon=True).start()
    return future


def record_from_file(path: Path, data: Sliceable, traits: Traits) -> Record:
    """What the file says of these pixels. It has no description if they are not found there."""
    blank = Record(description=None, traits=traits.untouched(), basis="file", path=str(path))
    try:
        pictures = read_pictures(path)
        matches = _likeliest(pictures, data, traits)
    except Exception:  # Another plugin may read what we cannot, and decoders raise all kinds.
        return blank
    if not matches:
        return blank
    found = [_described(pictures[match.image].description, match) for match in matches]
    description, first = found[0], matches[0]
    if any(other.sizes != description.sizes for other in found):
        return blank
    if any(other.channels != description.channels for other in found):
        description = replace(description, channels=())
    if any(other.origin != description.origin or other.name != description.name for other in found):
        description = replace(description, origin={}, name=None)
    filed, channel = pictures[first.image].description, None
    if first.channel is not None and all(match.channel == first.channel for match in matches):
        channel = first.channel, int(pictures[first.image].data.shape[filed.axes.index("C")])
    return replace(
        blank,
        description=description,
        guessed=first.stacked
        or (first.doubtful and len(first.axes) > 2)
        or axes_are_guessed(filed)
        or any(match.axes != first.axes for match in matches),
        image=first.image,
        channel=channel,
        file_axes=filed.axes,
        colormap="gray",
    )


def record_of_whole(picture: Picture, layer: Layer) -> Record:
    """That of a layer which holds a picture just as it was read."""
    description, traits = picture.description, Traits.of(layer)
    return Record(
        description=description,
        traits=traits,
        basis="file",
        guessed=axes_are_guessed(description),
        file_axes=description.axes,
    )


def _described(description: Description, match: _Match) -> Description:
    if match.channel is not None:
        description = of_channel(description, match.channel)
    if match.stacked:
        description = replace(description, name=None)
    return along(description, match.axes)


def _likeliest(pictures: Sequence[Picture], data: Sliceable, traits: Traits) -> list[_Match]:
    """The matches by shape. Among several, those whose pixels agree are preferred."""
    matches = list(_by_shape(pictures, traits.shape, traits.rgb))
    if not matches and traits.ndim > 2:
        # Positions must not be smoothed into each other, and frames never are unasked.
        letters = "TZC" if len(pictures) == traits.shape[0] else "ZTC"
        for match in _by_shape(pictures[:1], traits.shape[1:], traits.rgb):
            free = [a for a in letters if a not in match.axes]
            if free and match.channel is None:
                return [replace(match, axes=free[0] + match.axes, stacked=True)]
    if len(matches) < 2:
        return matches
    probed = islice(matches, _MOST_PROBES)
    agreeing = [one for one in probed if _agrees(pictures[one.image], one, data)]
    return agreeing or [replace(one, doubtful=one.channel is not None) for one in matches]


def _by_shape(pictures: Sequence[Picture], shape: Shape, rgb: bool) -> Iterator[_Match]:
    for image, picture in enumerate(pictures):
        lengths = dict(zip(picture.description.axes, picture.data.shape, strict=True))
        for axes in _namings(lengths, shape, rgb):
            yield _Match(image, None, axes)
        count = lengths.pop("C", 1)
        if count > 1 and not rgb:
            for axes in _namings(lengths, shape, rgb, spare="TZ"):
                yield from (_Match(image, channel, axes) for channel in range(count))


def _namings(
    lengths: Mapping[str, int], shape: Shape, rgb: bool, spare: str = "TCZ"
) -> Iterator[str]:
    """Each way to give `shape` these letters. Readers add and drop axes of length one."""
    long = [a for a, n in lengths.items() if n > 1]
    wanted = [n for n in shape if n > 1]
    if len(long) != len(wanted) or len(shape) > len(LETTERS):
        return
    for order in permutations(long):
        if [lengths[a] for a in order] != wanted:
            continue
        if [a for a in order if a in "YX"] != [a for a in long if a in "YX"]:
            continue
        named = iter(order)
        free = iter([a for a in dict.fromkeys([*lengths, *spare]) if a not in long])
        if len(shape) == len(lengths) and tuple(lengths.values()) != shape:
            free = iter([a for a in LETTERS if a in lengths and a not in long])
        axes = "".join(next(named) if n > 1 else next(free, "") for n in shape)
        if len(axes) == len(shape) and (not rgb or axes.endswith("C")):
            yield axes


def _agrees(picture: Picture, match: _Match, data: Sliceable) -> bool:
    """Whether the middles of one plane are equal, at a place that tells the axes apart."""
    ours, theirs = Stack(picture.data, picture.description.axes, ()), Stack(data, match.axes, ())
    place: dict[str, int | slice] = {}
    for rank, a in enumerate(a for a in "TCZ" if theirs.length(a) > 1):
        place[a] = (rank + 1) % theirs.length(a)
    for a in "YX":
        start = max(theirs.length(a) - _PROBE_SIDE, 0) // 2
        place[a] = slice(start, start + _PROBE_SIDE)
    channel = {} if match.channel is None else {"C": match.channel}
    return np.array_equal(ours.view(place | channel, "YX"), theirs.view(place, "YX"), True)
