"""The tables of a whole folder: the rows of all results that one recipe made."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path

from .._execution.csv_file import CsvPart, cell_text, header_of, join_csv, rows_of
from .._execution.object_table import CLASS_COUNT
from .._storage.guard import guarded
from .earlier_results import maker_of
from .origin import Origin
from .tables import KINDS, are_current, is_our_table, table_paths
from .write import ENDINGS, name_of

_INTENSITY = re.compile(r"(mean|sum)_ch\d+_(.+)")
"""Matches the column of a channel that has a name."""


def joined_paths(folder: Path) -> list[Path]:
    return [folder / f"all_{kind}.csv" for kind in KINDS]


@dataclass
class Selection:
    """The results in a folder that have tables, by what becomes of those."""

    steps: dict[Path, str] = field(default_factory=dict)
    """Those that are joined, each with the name of its step."""
    earlier: list[Path] = field(default_factory=list)
    """Those among them whose files are not in this run."""
    foreign: dict[Path, str] = field(default_factory=dict)
    """Those of another recipe, each with the cell that names its file."""
    outdated: list[Path] = field(default_factory=list)
    """Those that were changed or copied after their tables were written."""

    @classmethod
    def of(
        cls,
        folder: Path,
        own: Mapping[Path, str],
        failed: Iterable[Path],
        recipes: Iterable[tuple[str, str]],
    ) -> "Selection":
        """`own` has the step of each result of this run, which could not make the `failed`.

        Another result is joined if its step and its digest are among `recipes`, or those of `own`.
        """
        wanted = {name_of(path): step for path, step in own.items()}
        barred = set(map(name_of, failed))
        same = {*recipes, *((step, _recipe_of(path)) for path, step in own.items())}
        found = cls()
        for result in _measured_in(folder):
            names = {name := name_of(result), re.sub(r"_\d+$", "", name)}  # Images are numbered.
            if names & barred:
                continue
            if not are_current(result):
                found.outdated.append(result)
            elif step := wanted.get(name) or _step_of(result, names, same):
                found.steps[result] = step
                found.earlier += [result] * (name not in wanted)
            else:
                found.foreign[result] = _file_of(result)
        found.steps = dict(sorted(found.steps.items()))
        return found


def _step_of(result: Path, names: Set[str], recipes: Set[tuple[str, str]]) -> str | None:
    digest = _recipe_of(result)
    steps = (step for step, known in recipes if digest and known == digest)
    return next((step for step in steps if any(n.endswith(f"_{step}") for n in names)), None)


def join_tables(folder: Path, steps: Mapping[Path, str], overwrite: bool) -> bool:
    """Join the tables of these results. If there are none, older ones go, and it gives False."""
    if not steps:
        for path in filter(is_our_table, joined_paths(folder)):
            path.unlink()
        return False
    every = zip(*map(table_paths, steps), strict=True)
    for path, sources in zip(joined_paths(folder), every, strict=True):
        if changed := [source.name for source in sources if not is_our_table(source)]:
            raise ValueError(
                f"{changed[0]} was changed by another program. Move it away, and run again."
            )
        with guarded(path, sources, overwrite=overwrite or is_our_table(path)) as draft:
            parts = _parts(sources, list(steps.values()))
            join_csv(draft, parts, lambda column: "0" if column.startswith(CLASS_COUNT) else "")
    return True


def _parts(sources: Sequence[Path], steps: Sequence[str]) -> list[CsvPart]:
    """A named channel keeps the column that it had first, wherever a file has that channel."""
    first: dict[tuple[str, ...], str] = {}
    parts = []
    for source, step in zip(sources, steps, strict=True):
        header = header_of(source)
        dyes = {name: found.groups() for name in header if (found := _INTENSITY.fullmatch(name))}
        distinct = len(set(dyes.values())) == len(dyes)
        columns = [first.setdefault(dyes[n], n) if distinct and n in dyes else n for n in header]
        parts.append(
            CsvPart(source, columns, {"step": cell_text(step)} if len(set(steps)) > 1 else {})
        )
    return parts


def _measured_in(folder: Path) -> Iterable[Path]:
    """A result for each pair of tables. Of one in several formats, it is one that they fit."""
    results = (path for path in sorted(folder.iterdir()) if path.name.lower().endswith(ENDINGS))
    tabled = [path for path in results if all(map(Path.exists, table_paths(path)))]
    return {name_of(path): path for path in sorted(tabled, key=are_current)}.values()


def _recipe_of(result: Path) -> str:
    maker = maker_of(result)
    return Origin.parse(maker).recipe if isinstance(maker, str) else ""


def _file_of(result: Path) -> str:
    try:
        return next(rows_of(table_paths(result)[1]), {}).get("file", "")
    except csv.Error:
        return ""
