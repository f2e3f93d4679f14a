"""Reads a folder of files that are the planes, frames or channels of one image or of several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._convex.arrays import Array
from ..._inputs.description import Channel, Description
from ..image_file import COLOR, UNNAMED, Picture, Refused, pictures_in, unnamed_note
from ..lazy_planes import by_plane
from .ome_xml import files_of_set
from .recognize import format_of
from .series_names import Series, channel_in_name, series_in

_Reader = Callable[[Path], list[Picture]]
_AXES = {"T": "frame", "Z": "plane", "C": "channel"}
_APART = "Put each series in a folder of its own."


def read_folder(files: Sequence[Path], read: _Reader, axes: str = "") -> list[Picture]:
    """Each channel's first file is opened now. The others are checked as they are read.

    Files whose names set each apart are stacked after all, if `axes` has a letter more than they.
    """
    lossless = [path for path in files if format_of(path) != "jpeg"] or list(files)
    sets = [path for path in lossless if files_of_set(path)]
    groups = [(path.name.partition(".")[0], read(path)) for path in sets]
    every = list(series_in([path for path in lossless if path not in sets]))
    singles = len(every) == len(lossless) > 1
    if singles and axes and len(axes) == len(read(lossless[0])[0].data.shape) + 1:
        every = [Series("", UNNAMED, lossless, np.arange(len(lossless)), ())]
    for series in every:
        groups.append((series.name, list(_stacked(series, read))))
    notes = []
    if len(lossless) < len(files):
        notes.append("The folder's JPEG files were taken for previews, and left out.")
    if len(groups) > 1:
        notes.append(f"By the names of its files, the folder holds {len(groups)} separate series.")
        if singles and groups[0][1]:
            own = groups[0][1][0].description.axes
            if free := [a for a in "ZTC" if a not in own]:
                notes.append(f"To stack its files instead, give --axes {free[0]}{own}.")
    pictures = []
    for title, found in groups:
        for picture in found:
            if len(groups) > 1:
                name = picture.description.name if len(found) > 1 else None
                picture = picture.changed(name=f"{title} {name}" if name else title)
            pictures.append(picture.noting(*notes))
    return pictures


def _stacked(series: Series, read: _Reader) -> Iterator[Picture]:
    """One picture for each that the files hold."""
    if not series.roles:
        yield from read(series.files[0])
        return
    by_channel = series.numbers.reshape(-1, series.numbers.shape[-1] if "C" in series.roles else 1)
    leads = [series.files[column[column >= 0][0]] for column in by_channel.T]
    opened = [read(path) for path in leads]
    for number in range(len(opened[0])):
        yield from _stacked_one(series, read, leads, opened, number)


def _stacked_one(
    series: Series,
    read: _Reader,
    leads: Sequence[Path],
    opened: Sequence[list[Picture]],
    number: int,
) -> Iterator[Picture]:
    """The picture of this number in each file. `opened` has those of the channels' first files."""
    count, first = len(opened[0]), opened[0][number]
    shape, described = tuple(first.data.shape), first.description
    dtype = np.result_type(*(found[number].data.dtype for found in opened if len(found) == count))
    summary = f"{leads[0].name} is {first.data.dtype} of shape {shape}"

    def checked(path: Path, found: list[Picture]) -> Picture:
        if len(found) != count:
            raise Refused(
                f"{path.name} holds {len(found)} images, but {leads[0].name} {count}. {_APART}"
            )
        data, own = found[number].data, found[number].description
        if tuple(data.shape) != shape or own.axes != described.axes:
            raise Refused(
                f"{path.name} is {data.dtype} of shape {data.shape} with axes {own.axes}, but "
                f"{summary} with axes {described.axes}. {_APART}"
            )
        for a in set(own.sizes) & set(described.sizes) - {"T"}:
            if not np.isclose(own.sizes[a], described.sizes[a], rtol=1e-3, atol=0):
                raise Refused(
                    f"{path.name} has a step of {own.sizes[a]:g} µm along {a}, but "
                    f"{leads[0].name} one of {described.sizes[a]:g} µm. {_APART}"
                )
        return found[number]

    models = [checked(path, found) for path, found in zip(leads, opened, strict=True)]
    dtypes = [model.data.dtype.name for model in models]

    def block(at: tuple[int, ...]) -> Array:
        path, channel = series.files[series.numbers[at]], at[-1] if "C" in series.roles else 0
        data = checked(path, read(path)).data
        if data.dtype.name != dtypes[channel]:
            raise Refused(
                f"{path.name} is {data.dtype}, but {leads[channel].name} is {dtypes[channel]}. "
                f"{_APART}"
            )
        return np.asarray(data[...])

    # A file's unnamed axis is guessed again, now that the names have their say.
    guessed = {a: unnamed_note(n, a) for a, n in zip(described.axes, shape, strict=True)}
    inner = [UNNAMED if guessed[a] in described.guesses else a for a in described.axes]
    if described.kind == "rgb":
        inner[described.axes.index("C")] = COLOR
    outer = [_AXES[a] if a in _AXES and a in inner else a for a in series.roles]
    notes = [note for note in described.guesses if note not in guessed.values()]
    stated = replace(described, guesses=(*notes, *series.notes))
    if "C" in outer:
        stated = replace(stated, channels=tuple(map(_channel, leads, models)))
    data = by_plane(block, series.numbers.shape, shape, dtype)
    recorded = (series.numbers >= 0).reshape(series.numbers.shape + (1,) * len(shape))
    recorded = np.broadcast_to(recorded, series.numbers.shape + _without_plane(described, shape))
    yield from pictures_in(data, [*outer, *inner], stated, recorded)


def _without_plane(described: Description, shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(1 if a in "YX" else n for a, n in zip(described.axes, shape, strict=True))


def _channel(path: Path, picture: Picture) -> Channel:
    (channel,) = picture.description.channels or (Channel(),)
    return replace(channel, name=channel.name or channel_in_name(path))
