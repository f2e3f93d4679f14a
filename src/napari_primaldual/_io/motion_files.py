"""The files beside a result of drift or flow: its table, and a further image that was moved too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._execution.csv_file import header_of
from .._execution.descriptions import describe_output
from .._execution.history import of_follower
from .._execution.hooks import JobObserver
from .._execution.motion_tables import named
from .._execution.object_table import save_columns
from .._execution.results import DriftResult, FlowResult, StableResult, TaskResult
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._storage.guard import check_file
from .._tasks.correct_drift.api import apply_motion
from .image_file import Picture
from .recipes import Recipe
from .write import beside, check_output, table_beside, write_picture

FLOW_TASKS = ("optical_flow", "optical_flow_series")


@dataclass(frozen=True)
class MotionFiles:
    table: Path | None
    names: Mapping[str, str]
    """The table's first columns, which say where the image is from."""
    moved: Path | None
    also: Picture | None
    """What is moved, into that file."""

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        result: Path,
        names: Mapping[str, str],
        others: Mapping[str, Picture],
        asked: bool,
    ) -> "MotionFiles":
        """Drift always has a table, and flow has one if it is `asked` for or has regions."""
        table = None
        if recipe.task.name == "correct_drift":
            table = table_beside(result, "shifts")
        elif recipe.task.name in FLOW_TASKS and (asked or "regions" in others):
            table = table_beside(result, "motion")
        also = others.get("also")
        return cls(table, names, beside(result, "also") if also else None, also)

    def exist(self) -> bool:
        return all(path.exists() for path in (self.table, self.moved) if path)

    def check(self, inputs: Sequence[Path], overwrite: bool, renew: bool) -> None:
        """Refuse before the solve. With `renew`, what an earlier run left may be replaced."""
        if self.table:
            ours = renew and _is_ours(self.table)
            check_file(self.table, inputs, overwrite=overwrite or ours)
        if self.moved:
            check_output(self.moved, inputs, overwrite or renew)

    def write(
        self, result: TaskResult, series: Description, made: Description, keywords: Keywords
    ) -> list[Path]:
        """`made` describes the result. `keywords` are the run's, with its further arrays."""
        if self.table:
            if isinstance(result, FlowResult):
                columns = result._table(series, keywords.get("regions"))
            else:
                assert isinstance(result, DriftResult)
                columns = result._table(series)
            save_columns(self.table, named(self.names, columns), overwrite=True)
        if self.moved and self.also:
            assert isinstance(result, DriftResult | StableResult)
            history = of_follower(self.also.description, made)
            moved = _moved(self.also, result, series, keywords)
            write_picture(self.moved, moved.changed(history=history))
        return [path for path in (self.table, self.moved) if path]


def drop_flow_table(result: Path) -> None:
    if _is_ours(table := table_beside(result, "motion")):
        table.unlink()


def _is_ours(table: Path) -> bool:
    return {"file", "frame"} <= set(header_of(table))


def _moved(
    also: Picture, result: DriftResult | StableResult, series: Description, keywords: Keywords
) -> Picture:
    own, observer = also.description, JobObserver()
    axes = own.axes
    if "T" not in axes and "Z" not in series.axes:  # The file does not say what its planes are.
        axes = axes.replace("Z", "T")
    data = apply_motion(
        also.data,
        result,
        axes=axes,
        labels=own.kind == "labels" or None,
        memory=keywords.get("memory"),
        callback=observer,
    )
    given = replace(series, axes=axes, kind=own.kind, channels=own.channels, name=own.name)
    return Picture(data, describe_output(observer.job, observer.job.outputs[0], given))
