"""The tables beside a segmentation's file."""

import csv
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .._execution.csv_file import header_of, rows_of
from .._execution.history import was_aligned
from .._execution.object_table import ObjectTable, save_columns, table_of
from .._execution.results import LabelsResult, TaskResult
from .._inputs.stack import Stack
from .._storage.guard import check_file
from .._tasks.registry import MEASURE
from .handling import Handling
from .image_file import Picture
from .motion_files import FLOW_TASKS
from .recipes import Recipe
from .write import table_beside

KINDS = ("objects", "summary")


def has_tables(recipe: Recipe, asked: bool) -> bool:
    """Split objects always have them, and dotted ones if they are `asked` for."""
    if recipe.task.name in (*FLOW_TASKS, "correct_drift"):  # Theirs are `MotionFiles`.
        return False
    mode = recipe.parameters.get("mode") if recipe.task.name == "segment" else None
    if MEASURE in recipe.inputs:
        if mode not in ("objects", "instances"):
            raise ValueError("--measure is for objects. Use it with --mode instances or objects.")
        return True
    if asked and mode not in ("objects", "instances"):
        raise ValueError(
            "--tables measures objects or flow. Use it with segment --mode objects, or with a flow."
        )
    return asked or mode == "instances"


def measurable(other: Picture, segmented: Picture, note: Callable[[str], object]) -> Picture:
    """The image in which objects are measured, calibrated as the `segmented` one."""
    if was_aligned(other.description.history) != was_aligned(segmented.description.history):
        note(
            "Of the segmented image and the one that is measured, only one is known to have been "
            "corrected for drift. Unless both were, the intensities are from the wrong places."
        )
    own, wanted = _long_axes(other), _long_axes(segmented)
    axes = other.description.axes
    if set(own) != set(wanted) and list(own.values()) == list(wanted.values()):
        # The recipe has said what the other's planes are, and this file does not.
        axes = axes.translate(str.maketrans("".join(own), "".join(wanted)))
    elif own != wanted:
        first, second = (" × ".join(map(str, lengths.values())) for lengths in (own, wanted))
        raise ValueError(
            f"The image to measure in has {first} pixels, but the one that is segmented has "
            f"{second}. They must lie over each other."
        )
    channels, kind = other.description.channels, other.description.kind
    described = replace(segmented.description, axes=axes, channels=channels, kind=kind)
    return Picture(other.data, described)


def _long_axes(picture: Picture) -> dict[str, int]:
    lengths = zip(picture.description.axes, picture.data.shape, strict=True)
    return {axis: n for axis, n in lengths if axis != "C" and n > 1}


@dataclass(frozen=True)
class Tables:
    """Those of one result. They are written after it, so older ones are of an earlier result."""

    result: Path
    names: Mapping[str, str]
    """The first columns, which say where the image is from."""

    @property
    def paths(self) -> list[Path]:
        return table_paths(self.result)

    def are_current(self) -> bool:
        return are_current(self.result)

    def check(self, inputs: Sequence[Path], overwrite: bool, renew: bool) -> None:
        """Refuse before the solve. With `renew`, a table of ours may be replaced."""
        for path in self.paths:
            check_file(path, inputs, overwrite=overwrite or (renew and is_our_table(path)))

    def measure(self, result: TaskResult, segmented: Picture, other: Picture | None) -> ObjectTable:
        assert isinstance(result, LabelsResult)
        picture = other or segmented
        image = Stack(picture.data, picture.description.axes, ())
        parameters = result.report.parameters
        return table_of(
            result.labels, result.classes, parameters, image, picture.description, self.names
        )

    def save(self, table: ObjectTable, handling: Handling) -> None:
        for path, columns in zip(self.paths, (table.columns, table.summary), strict=True):
            save_columns(path, columns, overwrite=True)
        count = in_frames(len(table), len(table.summary["frame"]))
        handling.say(f"Objects: {count}, measured in {self.paths[0].name}.")
        for text in table.notes:
            handling.note(text)


class Count(NamedTuple):
    objects: int
    frames: int
    """Those of all images together."""
    images: int


def counts_of(results: Sequence[Path]) -> Count | None:
    """That in the tables of these results together, or None if they have no tables of ours."""
    summaries = [table_paths(result)[1] for result in results]
    if not (results and all(map(are_current, results)) and all(map(is_our_table, summaries))):
        return None
    with suppress(KeyError, ValueError, csv.Error):
        counts = [int(row["count"]) for path in summaries for row in rows_of(path)]
        return Count(sum(counts), len(counts), len(results))
    return None


def in_frames(objects: int | str, frames: int, images: int = 1) -> str:
    """An object of a movie counts once in each frame."""
    places = [f"{frames} frames"] * (frames > images) + [f"{images} images"] * (images > 1)
    return f"{objects} in {' of '.join(places)}" if places else str(objects)


def table_paths(result: Path) -> list[Path]:
    return [table_beside(result, kind) for kind in KINDS]


def are_current(result: Path) -> bool:
    paths = table_paths(result)
    if not all(path.exists() for path in (result, *paths)):
        return False
    return all(path.stat().st_mtime_ns >= result.stat().st_mtime_ns for path in paths)


def drop_tables(results: Iterable[Path]) -> None:
    for result in results:
        for path in filter(is_our_table, table_paths(result)):
            path.unlink()


def is_our_table(path: Path) -> bool:
    header = header_of(path)
    return header[:1] == ["file"] and "frame" in header
