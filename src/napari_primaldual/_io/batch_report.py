"""What a batch ends with: a table and a page, each with an entry for each file."""

import csv
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from .._chunking.partial_output import tidy
from .._execution.csv_file import ENCODING, cell_text, header_of, write_csv
from .._storage.guard import guarded
from .batch_page import Entry, is_our_page, page_text, section
from .batch_summary import Summary
from .image_file import Picture
from .methods.text import methods_text
from .read import read_pictures
from .run_workflow import Targets, said_of
from .tables import counts_of
from .write import beside

_COLUMNS = ["file", "status", "results", "objects", "report", "notes", "methods"]
_MOST_SHOWN = 4
"""Of the images in one file."""


def report_paths(folder: Path) -> tuple[Path, Path]:
    return folder / "all_files.csv", folder / "all_report.html"


def write_report(
    folder: Path,
    summary: Summary,
    targets: Targets,
    step_names: Sequence[str],
    overwrite: bool,
) -> None:
    """`targets` has the result of each step, for each source. Failures come first."""
    table, page = report_paths(folder)
    tidy(table)
    tidy(page)
    earlier, entries = _earlier_rows(table), []
    newer = _newer_than(table, targets)  # A run may have been stopped before its report.
    for source in filter(targets.__contains__, summary.skipped):  # A copy has other dates.
        paths = [path for target in targets[source] for path in _written(target)]
        stated = earlier.get(cell_text(source.name), {}).get("methods")
        if stated != _methods(_pictures(_written(targets[source][-1])[:1])):
            newer.update(paths)
    unchanged = {cell_text(source.name) for source in targets} == set(earlier) and not any(
        row["status"] == "failed" for row in earlier.values()
    )
    if unchanged and not (newer or summary.done or summary.failed) and is_our_page(page):
        return  # They say all that there is to say.
    sources = sorted(targets, key=lambda source: source not in summary.failed)
    sections = []
    with guarded(page, sources, overwrite=overwrite or is_our_page(page)) as draft:
        for number, source in enumerate(sources):
            results = [] if source in summary.failed else list(map(_written, targets[source]))
            shown = [_pictures(paths[:_MOST_SHOWN]) for paths in ([source], *results)]
            entries.append(_entry(source, results, shown[-1], summary, earlier, newer))
            sections.append(section(number, entries[-1], shown, ["input", *step_names]))
        text = page_text(summary.counts, entries, sections)
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    with guarded(table, sources, overwrite=overwrite or header_of(table) == _COLUMNS) as draft:
        write_csv(draft, _COLUMNS, entries)


def _written(target: Path) -> list[Path]:
    """The result, or one for each image of a file that holds several."""
    numbered = (beside(target, str(number)) for number in count(1))
    return [target] if target.exists() else list(takewhile(Path.exists, numbered))


def _newer_than(table: Path, targets: Targets) -> set[Path]:
    """The results of which the table knows nothing."""
    written = table.stat().st_mtime_ns if table.exists() else 0
    results = (path for paths in targets.values() for one in paths for path in _written(one))
    return {path for path in results if path.stat().st_mtime_ns > written}


def _pictures(paths: Sequence[Path]) -> list[Picture]:
    with suppress(ValueError, OSError):  # The entry says why.
        return [picture for path in paths for picture in read_pictures(path)][:_MOST_SHOWN]
    return []


def _entry(
    source: Path,
    results: Sequence[Sequence[Path]],
    last: Sequence[Picture],
    summary: Summary,
    earlier: Mapping[str, Mapping[str, str]],
    newer: Set[Path],
) -> Entry:
    if source in summary.failed:
        return Entry(source.name, "failed", "", None, summary.failed[source], "", "")
    reports, notes = (texts.get(source, []) for texts in (summary.reports, summary.notes))
    before = earlier.get(cell_text(source.name))
    if before and before["status"] != "failed":
        old_reports, old_notes = (_lines(before[key]) for key in ("report", "notes"))
        every = [path for paths in results for path in paths]
        if source not in summary.skipped or not newer.isdisjoint(every):
            starts = (said_of(path, "") for path in every if path not in newer)
            kept = tuple(one for one in starts if not any(r.startswith(one) for r in reports))
            old_reports = [line for line in old_reports if line.startswith(kept)]
            old_notes = [line for line in old_notes if line.startswith(kept)]
        reports, notes = [*old_reports, *reports], [*dict.fromkeys([*old_notes, *notes])]
    counted = [counts for paths in results if (counts := counts_of(paths)) is not None]
    return Entry(
        file=source.name,
        status="skipped" if source in summary.skipped else "done",
        results="; ".join(path.name for paths in results for path in paths),
        objects=counted[-1] if counted else None,
        report="\n".join(reports),
        notes="\n".join(notes),
        methods=_methods(last),
    )


def _methods(last: Sequence[Picture]) -> str:
    return methods_text(last[0].description.history) if last else ""


def _lines(cell: str) -> list[str]:
    """Without the mark that keeps a spreadsheet from taking a name for a formula."""
    return (cell[1:] if cell and cell_text(cell[1:]) == cell else cell).splitlines()


def _earlier_rows(table: Path) -> dict[str, Mapping[str, str]]:
    """A file or a step that is skipped keeps the report and the notes of the run that made it."""
    with suppress(OSError, ValueError, csv.Error):
        if header_of(table) == _COLUMNS:
            with table.open(encoding=ENCODING, newline="") as file:
                rows = csv.DictReader(file, restval="")
                return {row["file"]: row for row in rows}
    return {}
