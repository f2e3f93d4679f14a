"""The measurements of a segmentation: a row for each object, and one for each image."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._convex.arrays import Array, Floats, Sliceable
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._storage.guard import guarded
from .csv_file import Cell, write_csv
from .history import fills_a_border
from .measuring import Sums, sums_by_frame

Columns: TypeAlias = dict[str, Array]
CLASS_COUNT = "count_class_"
"""With a class's label after it, the name of a column of the summary."""
_ROWS_AT_ONCE = 4096
_MOST_COVERED = 0.6
"""Round objects that are strewn at random, and do not overlap, cover at most 55% of a plane."""


@dataclass(frozen=True, eq=False)
class ObjectTable:
    """Columns by name, as `pandas.DataFrame` takes them. `len` of it is the number of objects."""

    columns: Columns
    """A row for each object."""
    summary: Columns
    """A row for each frame, also for one without objects."""
    notes: tuple[str, ...] = ()
    """Why some of its numbers may be wrong."""

    def __len__(self) -> int:
        return len(self.columns["label"])

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the objects' rows as CSV."""
        save_columns(Path(path), self.columns, overwrite)

    def save_summary(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary's rows as CSV."""
        save_columns(Path(path), self.summary, overwrite)


def save_columns(path: Path, columns: Columns, overwrite: bool) -> None:
    if path.suffix.lower() != ".csv":
        raise ValueError(f"The name of a table must end in .csv, but is {path.name}.")
    with guarded(path.expanduser(), overwrite=overwrite) as draft:
        write_csv(draft, list(columns), _rows(columns))


def _rows(columns: Columns) -> Iterator[tuple[Cell, ...]]:
    for start in range(0, len(columns["frame"]), _ROWS_AT_ONCE):
        parts = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values())
        yield from zip(*parts, strict=True)


def label_axes(labels: Sliceable, axes: str) -> str:
    """Those of the labels of a call with these `axes`, which may also name an image's channels."""
    return axes if len(axes) == len(labels.shape) else axes.replace("C", "")


def table_of(
    labels: Sliceable,
    classes: Sliceable | None,
    parameters: Keywords,
    image: Stack,
    description: Description,
    names: Mapping[str, str],
    report: Callable[[float], None] = lambda share: None,
) -> ObjectTable:
    """That of the result of a call with these `parameters`.

    `description` is that of `image`, and `names` are the first columns, such as the file.
    """
    axes = label_axes(labels, parameters["axes"])
    background = parameters["background"] if parameters.get("mode") == "objects" else 0
    kinds = None if classes is None else Stack(classes, axes, ())
    frames = list(sums_by_frame(Stack(labels, axes, ()), image, kinds, background, report))
    counts = np.array([len(frame.labels) for frame in frames])
    sums = Sums(*(np.concatenate(parts, -1) for parts in zip(*frames, strict=True)))
    size_name, pixel_size = _pixel_size(image, description)
    frame_of = np.repeat(np.arange(len(frames)), counts)
    columns: Columns = {
        **_repeated(names, len(frame_of)),
        "frame": frame_of,
        "label": sums.labels,
        "class": sums.classes,
        size_name: sums.pixels * pixel_size,
    }
    for a, total in zip(spatial(image.axes), sums.positions, strict=True):
        unit = "um" if a in description.sizes else "px"
        columns[f"centroid_{a.lower()}_{unit}"] = total / sums.pixels * description.sizes.get(a, 1)
    channels = _channel_names(description, image.length("C"))
    for name, total, known in zip(channels, sums.intensities, sums.known, strict=True):
        columns[f"mean_{name}"] = _ratio(total, known)
        # A sum without its missing pixels would pass for that of a dimmer object.
        columns[f"sum_{name}"] = np.where(known == sums.pixels, total, np.nan)

    def by_frame(values: Array) -> Floats:
        return np.bincount(frame_of, values, len(frames)).astype(float)

    summary: Columns = {
        **_repeated(names, len(frames)),
        "frame": np.arange(len(frames)),
        "count": counts,
    }
    for kind in np.unique(sums.classes):
        summary[f"{CLASS_COUNT}{kind}"] = by_frame(sums.classes == kind).astype(int)
    summary[f"total_{size_name}"] = by_frame(columns[size_name])
    for name in (size_name, *(f"mean_{channel}" for channel in channels)):
        known = ~np.isnan(columns[name])
        mean = _ratio(by_frame(np.where(known, columns[name], 0)), by_frame(known))
        summary[f"mean_{name.removeprefix('mean_')}"] = mean
    covered = sums.pixels.sum() / prod(labels.shape)
    doubts = (*_doubts(sums, description.history), *_doubts_about_field(covered, parameters))
    return ObjectTable(columns, summary, doubts)


def _doubts_about_field(covered: float, parameters: Keywords) -> tuple[str, ...]:
    """Without strokes the darkest class is the background, which is wrong for dark objects."""
    classes = parameters.get("n_classes")
    if not classes or parameters.get("background") != 1 or covered <= _MOST_COVERED:
        return ()
    return (
        f"The objects cover {covered:.0%} of the image. If yours are dark on a bright field, the "
        f"field was counted in their place. Then run with background={classes}.",
    )


def _doubts(sums: Sums, history: Sequence[str]) -> tuple[str, ...]:
    """Missing pixels are labelled like their neighbours, so objects grow into an empty border."""
    remedy = "After drift correction, crop to the field that all frames share."
    if count := np.count_nonzero((sums.known < sums.pixels).any(0)):
        return (
            f"Pixels that were not recorded lie within {count} of the objects. Their sizes and "
            f"positions are guesses, and their sums are left empty. {remedy}",
        )
    if len(sums.labels) and fills_a_border(history):
        return (
            "The border that moving the frames uncovered was filled with a guess, so objects "
            f"there may be too large, or not real. {remedy}",
        )
    return ()


def _repeated(names: Mapping[str, str], count: int) -> Columns:
    return {column: np.full(count, text, object) for column, text in names.items()}


def _ratio(total: Floats, count: Floats) -> Floats:
    return np.divide(total, count, np.full(len(total), np.nan), where=count > 0)


def _pixel_size(image: Stack, description: Description) -> tuple[str, float]:
    """The name of the column of sizes, and a pixel's size in its unit. One plane has areas."""
    space = spatial(image.axes)
    if len(space) == 3 and 1 in image.shape(space):
        space = space.replace(min(space, key=image.length), "")
    word, power = (("length", ""), ("area", "2"), ("volume", "3"))[len(space) - 1]
    if set(space) <= set(description.sizes):
        return f"{word}_um{power}", prod(description.sizes[a] for a in space)
    return f"{word}_px", 1.0


def _channel_names(description: Description, count: int) -> list[str]:
    """Each has its number, so that two of one name stay apart, and its name where it has one."""
    names = [channel.name for channel in description.channels]
    if description.kind == "rgb" and count in (3, 4):
        names = list(("red", "green", "blue", "alpha")[:count])
    if len(names) != count:
        names = [None] * count
    numbers = [channel.number for channel in description.channels]
    if len(numbers) != count or not all(numbers):
        numbers = list(range(1, count + 1))
    pairs = zip(numbers, names, strict=True)
    return ["_".join([f"ch{number}", *(name or "").split()]) for number, name in pairs]
