"""What a batch ends with: a table and a page, each with an entry for each file."""

import csv
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from .._chunking.partial_output import tidy
from .._execution.csv_file import cell_text, header_of, rows_of, write_csv
from .._storage.guard import guarded
from .._tasks.registry import MEASURE
from .batch_page import Entry, is_our_page, page_text, remarks_text, section
from .batch_summary import Summary
from .earlier_results import MADE_AGAIN
from .image_file import Picture
from .methods.text import methods_text
from .read import read_pictures
from .run_workflow import said_of
from .tables import Count, counts_of
from .workflows import INPUT, Workflow
from .written_results import Written

_Rows: TypeAlias = Mapping[str, Mapping[str, str]]
"""Those of the table, by the cell that names the file."""
_MOST_SHOWN = 4
"""Of the images in one file."""


def report_paths(folder: Path) -> tuple[Path, Path]:
    return folder / "all_files.csv", folder / "all_report.html"


def write_report(
    folder: Path,
    summary: Summary,
    written: Mapping[Path, Written],
    workflow: Workflow,
    overwrite: bool,
) -> None:
    """`written` has the results of each source. Failures come first."""
    table, page = report_paths(folder)
    tidy(table)
    tidy(page)
    earlier, entries, sections = _earlier_rows(table), [], []
    newer = _newer_than(table, written)  # A run may have been stopped before its report.
    sources = sorted(written, key=lambda source: source not in summary.failed)
    titles = [INPUT, *(step.name for step in workflow.steps)]
    for number, source in enumerate(sources):
        results = [] if source in summary.failed else written[source].steps
        shown = [_pictures(paths[:_MOST_SHOWN]) for paths in ([source], *results)]
        cause = summary.failed.get(source, "")
        entry = Entry(source.name, "failed", "", None, None, None, cause, "", "")
        if results:
            made = dict(zip(titles[1:], results, strict=True))
            counts = {name: found for name, paths in made.items() if (found := counts_of(paths))}
            methods = _methods(workflow, dict(zip(titles, shown, strict=True)), set(counts))
            before = earlier.get(cell_text(source.name))
            if source in summary.skipped and (before or {}).get("methods") != cell_text(methods):
                newer.update(path for paths in results for path in paths)  # Copies have any dates.
            entry = _entry(source, results, counts, methods, summary, before, newer)
        entries.append(entry)
        sections.append(section(number, entry, shown, titles))
    if not (newer or summary.done or summary.failed) and _say_all(page, earlier, entries, summary):
        return
    with guarded(page, sources, overwrite=overwrite or is_our_page(page)) as draft:
        text = page_text(summary.counts, summary.remarks, entries, sections)
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
    with guarded(table, sources, overwrite=overwrite or _is_our_table(table)) as draft:
        write_csv(draft, Entry._fields, entries)


def _say_all(page: Path, earlier: _Rows, entries: Sequence[Entry], summary: Summary) -> bool:
    """Whether the page and the table of an earlier run hold all that there is to say."""
    stated = {name: (row["results"], row.get("objects")) for name, row in earlier.items()}
    now = {cell_text(one.file): (cell_text(one.results), cell_text(one.objects)) for one in entries}
    if stated != now or not is_our_page(page):
        return False
    return remarks_text(summary.remarks) in page.read_text("utf-8", "replace")


def _newer_than(table: Path, written: Mapping[Path, Written]) -> set[Path]:
    """The results of which the table knows nothing."""
    then = table.stat().st_mtime_ns if table.exists() else 0
    results = (path for found in written.values() for paths in found.steps for path in paths)
    return {path for path in results if path.stat().st_mtime_ns > then}


def _pictures(paths: Sequence[Path]) -> list[Picture]:
    with suppress(ValueError, OSError):  # The entry says why.
        return [picture for path in paths for picture in read_pictures(path)][:_MOST_SHOWN]
    return []


def _entry(
    source: Path,
    results: Sequence[Sequence[Path]],
    counts: Mapping[str, Count],
    methods: str,
    summary: Summary,
    before: Mapping[str, str] | None,
    newer: Set[Path],
) -> Entry:
    """`before` is its row in the table of an earlier run."""
    reports, notes = (texts.get(source, []) for texts in (summary.reports, summary.notes))
    if before and before["status"] != "failed":
        old_reports, old_notes = (_lines(before[key]) for key in ("report", "notes"))
        every = [path for paths in results for path in paths]
        if source not in summary.skipped or not newer.isdisjoint(every):
            starts = (said_of(path, "") for path in every if path not in newer)
            kept = tuple(one for one in starts if not any(r.startswith(one) for r in reports))
            old_reports = [line for line in old_reports if line.startswith(kept)]
            old_notes = [line for line in old_notes if line.startswith(kept)]
        reports, notes = [*old_reports, *reports], [*dict.fromkeys([*old_notes, *notes])]
    last = list(counts.values())[-1] if counts else None
    each = "; ".join(f"{name}: {count.objects}" for name, count in counts.items())
    return Entry(
        file=source.name,
        status="skipped" if source in summary.skipped else "done",
        results="; ".join(path.name for paths in results for path in paths),
        objects=each if len(counts) > 1 else last.objects if last else None,
        frames=last.frames if last else None,
        images=last.images if last else None,
        report="\n".join(reports),
        notes="\n".join(text for text in notes if not text.endswith(MADE_AGAIN)),
        methods=methods,
    )


def _methods(workflow: Workflow, shown: Mapping[str, Sequence[Picture]], counted: Set[str]) -> str:
    """A paragraph for each branch of the workflow, from the first image of each result."""
    histories = {name: some[0].description.history for name, some in shown.items() if some}
    texts = {}
    for step in workflow.ends:
        if any(one.takes.get(MEASURE) == step.name for one in workflow.steps):
            continue  # The paragraph of the measurement tells how it was made.
        counting = next((one for one in workflow.way_to(step) if one.name in counted), None)
        measured = histories.get(counting.takes.get(MEASURE, counting.image)) if counting else None
        elsewhere = bool(counting and MEASURE in counting.recipe.inputs)
        texts[step.name] = methods_text(histories.get(step.name, ()), measured, elsewhere)
    named = len(texts) > 1
    return "\n".join(f"{name}: {text}" if named else text for name, text in texts.items())


def _lines(cell: str) -> list[str]:
    """Without the mark that keeps a spreadsheet from taking a name for a formula."""
    return (cell[1:] if cell and cell_text(cell[1:]) == cell else cell).splitlines()


def _is_our_table(table: Path) -> bool:
    return {"file", "status", "results", "report", "notes", "methods"} <= set(header_of(table))


def _earlier_rows(table: Path) -> _Rows:
    """A file or a step that is skipped keeps the report and the notes of the run that made it."""
    with suppress(OSError, csv.Error):
        if _is_our_table(table):
            return {row["file"]: row for row in rows_of(table)}
    return {}
