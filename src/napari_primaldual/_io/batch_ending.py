"""Ends a batch: joins the tables of the folder, says what they lack, and writes the report."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from .._execution.csv_file import cell_text
from .batch_report import report_paths, write_report
from .batch_summary import Summary, explain
from .handling import Handling
from .joined_tables import Selection, join_tables, joined_paths
from .recipe_digest import recipe_digests
from .run_workflow import result_paths, tabled_steps
from .tables import drop_tables, is_our_table
from .workflows import Step, Workflow
from .written_results import Written, written_for

_MOST_NAMED = 5


def end_with_report(
    workflow: Workflow,
    sources: Sequence[Path],
    folder: Path,
    ending: str,
    summary: Summary,
    handling: Handling,
) -> None:
    """Join the tables of objects, if there are any, and write the report."""
    axes = workflow.steps[0].recipe.parameters.get("axes") or ""
    targets = {source: result_paths(workflow, source, folder, ending) for source in sources}
    written = {source: written_for(source, paths, axes) for source, paths in targets.items()}
    objects, counts = joined_paths(folder)
    had_tables = is_our_table(objects)

    def remark(text: str) -> None:
        summary.remarks.append(text)
        handling.note(text)

    if tabled := tabled_steps(workflow, handling):
        failed = [path for source in summary.failed for path in targets[source]]
        finished = {source: one for source, one in written.items() if source not in summary.failed}
        try:
            found = _selection(folder, workflow, tabled, finished, failed)
            for text in (*_differences(found, sources, objects), *_changed_later(workflow, tabled)):
                remark(text)
            if join_tables(folder, found.steps, handling.overwrite):
                handling.say(f"Wrote {objects} and {counts}.")
            elif had_tables:
                remark(
                    f"{objects.name} and {counts.name} were removed, as this run has no rows for "
                    "them. Each file's own tables are kept, and the next good run joins them."
                )
        except (OSError, ValueError, RuntimeError) as error:
            summary.failed[objects] = explain(error)
    elif had_tables:
        remark(
            f"{objects.name} and {counts.name} are from an earlier run, and do not describe "
            "these results. This recipe measures no objects."
        )
    table, page = report_paths(folder)
    try:
        write_report(folder, summary, written, workflow, handling.overwrite)
    except (OSError, ValueError, RuntimeError) as error:
        summary.failed[page] = explain(error)
    else:
        handling.say(f"Wrote {table} and {page}.")


def _selection(
    folder: Path,
    workflow: Workflow,
    tabled: Sequence[Step],
    finished: Mapping[Path, Written],
    failed: Sequence[Path],
) -> Selection:
    """The tables of images that a file no longer holds go first, or a later run would join them."""
    names = {step.name for step in tabled}
    own: dict[Path, str] = {}
    for written in finished.values():
        drop_tables(written.surplus)
        for step, paths in zip(workflow.steps, written.steps, strict=True):
            own |= dict.fromkeys(paths if step.name in names else (), step.name)
    recipes = []
    with suppress(OSError):  # A widget removes a classifier with which nothing had to be run.
        recipes = [item for item in recipe_digests(workflow).items() if item[0] in names]
    return Selection.of(folder, own, failed, recipes)


def _differences(found: Selection, sources: Sequence[Path], table: Path) -> Iterator[str]:
    """Between the files of this run, and those in the table."""
    again = " Run this recipe on those files too."
    if found.earlier:
        yield (
            f"{table.name} also holds the rows of earlier runs, from {_some(found.earlier)}. If "
            "such an image was renamed or withdrawn, delete its results and run again."
        )
    if found.foreign:
        absent = set(found.foreign.values()) - {cell_text(source.name) for source in sources}
        text = f"{table.name} leaves out what another recipe made: {_some(found.foreign)}."
        yield text + again * bool(absent)
    if found.outdated:
        yield (
            f"{table.name} leaves out results that were changed or copied after their tables were "
            f"written: {_some(found.outdated)}.{again}"
        )


def _some(results: Collection[Path]) -> str:
    names = ", ".join(path.name for path in list(results)[:_MOST_NAMED])
    return names + f" and {len(results) - _MOST_NAMED} more" * (len(results) > _MOST_NAMED)


def _changed_later(workflow: Workflow, tabled: Sequence[Step]) -> Iterator[str]:
    for step in workflow.steps:
        if step.gives == "labels" and any(step.image == one.name for one in tabled):
            yield f"The tables are of the labels of {step.image!r}, and not those of {step.name!r}."
