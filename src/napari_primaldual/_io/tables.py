"""The tables beside a segmentation's file, and those of a whole folder of results."""

import csv
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._execution.csv_file import ENCODING, cell_text, header_of, join_csv
from .._execution.object_table import CLASS_COUNT, ObjectTable, save_columns, table_of
from .._execution.results import LabelsResult, TaskResult
from .._inputs.stack import Stack
from .._storage.guard import check_file, guarded
from .._tasks.registry import MEASURE
from .image_file import Picture
from .motion_files import FLOW_TASKS
from .recipes import Recipe
from .write import ENDINGS, ending

_KINDS = ("objects", "summary")
_JOINED = "all"
"""The tables of a folder are all_objects.csv and all_summary.csv."""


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


def measurable(other: Picture, segmented: Picture) -> Picture:
    """The image in which objects are measured, calibrated as the `segmented` one."""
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
        return _table_paths(self.result)

    def are_current(self) -> bool:
        return _are_current(self.result)

    def check(self, inputs: Sequence[Path], overwrite: bool, renew: bool) -> None:
        """Refuse before the solve. With `renew`, a table of ours may be replaced."""
        for path in self.paths:
            check_file(path, inputs, overwrite=overwrite or (renew and _is_ours(path)))

    def measure(self, result: TaskResult, segmented: Picture, other: Picture | None) -> ObjectTable:
        assert isinstance(result, LabelsResult)
        picture = other or segmented
        image = Stack(picture.data, picture.description.axes, ())
        parameters = result.report.parameters
        return table_of(
            result.labels, result.classes, parameters, image, picture.description, self.names
        )

    def save(self, table: ObjectTable) -> str:
        """Write them, and give a sentence that says so."""
        for path, columns in zip(self.paths, (table.columns, table.summary), strict=True):
            save_columns(path, columns, overwrite=True)
        return f"Objects: {len(table)}, measured in {self.paths[0].name}."


def counts_of(results: Sequence[Path]) -> int | None:
    """The objects in the tables of these results together, or None if they have no tables."""
    if not results or not all(map(_are_current, results)):
        return None
    total = 0
    for result in results:
        with _table_paths(result)[0].open(encoding=ENCODING, errors="replace", newline="") as file:
            total += sum(1 for _ in csv.DictReader(file))
    return total


def joined_paths(folder: Path) -> list[Path]:
    return [folder / f"{_JOINED}_{kind}.csv" for kind in _KINDS]


def join_tables(folder: Path, left_out: Iterable[Path], overwrite: bool) -> bool:
    """Join the tables of all results in a folder but those `left_out`. False if there are none."""
    barred = set(map(_name_of, left_out))
    parts = [_table_paths(path) for path in _measured_in(folder) if not _is_among(path, barred)]
    if not parts:
        return False
    for path, sources in zip(joined_paths(folder), zip(*parts, strict=True), strict=True):
        if changed := [source.name for source in sources if not _is_ours(source)]:
            raise ValueError(
                f"{changed[0]} was changed by another program. Move it away, and run again."
            )
        with guarded(path, sources, overwrite=overwrite or _is_ours(path)) as draft:
            join_csv(draft, sources, lambda column: "0" if column.startswith(CLASS_COUNT) else "")
    return True


def superseded(folder: Path, targets: Mapping[Path, Sequence[Path]]) -> dict[Path, Path]:
    """The results with tables that these sources have beside their targets, each with its source.

    Joined with those of the targets, their rows would count each object twice.
    """
    sources = {cell_text(source.name): source for source in targets}
    wanted = {_name_of(path) for paths in targets.values() for path in paths}
    found = {}
    for result in _measured_in(folder):
        if not _is_among(result, wanted):
            summary = _table_paths(result)[1]
            with summary.open(encoding=ENCODING, errors="replace", newline="") as file:
                name = next(csv.DictReader(file), {}).get("file")
            if name in sources:
                found[result] = sources[name]
    return found


def _measured_in(folder: Path) -> Iterable[Path]:
    """A result for each pair of tables that is up to date."""
    results = (path for path in sorted(folder.iterdir()) if path.name.lower().endswith(ENDINGS))
    return {_name_of(path): path for path in results if _are_current(path)}.values()


def _is_among(result: Path, names: Container[str]) -> bool:
    """The results of a file with several images have a number after the name."""
    name = _name_of(result)
    before, _, number = name.rpartition("_")
    return name in names or (number.isdigit() and before in names)


def _name_of(result: Path) -> str:
    return result.name.removesuffix(ending(result))


def _table_paths(result: Path) -> list[Path]:
    return [result.with_name(f"{_name_of(result)}_{kind}.csv") for kind in _KINDS]


def _are_current(result: Path) -> bool:
    paths = _table_paths(result)
    if not all(path.exists() for path in (result, *paths)):
        return False
    return all(path.stat().st_mtime_ns >= result.stat().st_mtime_ns for path in paths)


def _is_ours(path: Path) -> bool:
    header = header_of(path)
    return header[:1] == ["file"] and "frame" in header
