"""Runs a recipe on many files, and carries on past a bad one."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._solver.report import Cancelled, Progress
from .._storage.errors import explaining_full_disk
from .._storage.guard import check_not_input
from .._storage.systems import folded
from .batch_ending import end_with_report
from .batch_on_cluster import process_on_workers
from .batch_summary import Summary, explain
from .earlier_results import is_result
from .handling import Handling, as_part
from .read import stem
from .recipe_digest import recipe_digests
from .recipes import Recipe
from .run_recipe import check_classifier, further_files
from .run_workflow import Targets, process_workflow, result_paths, tabled_steps
from .workflows import Workflow

_SAME_STROKES = "The strokes may have been painted on another image."


def run_batch(
    recipe: Recipe | Workflow,
    sources: Sequence[Path],
    folder: Path,
    ending: str,
    handling: Handling,
    report: bool = True,
) -> Summary:
    """Write each step's result for each source into `folder`, and then the `report` on them all.

    One whose result is up to date is skipped, and one whose result is stale is done again. If
    something else has that name, the source counts as failed, and that is left alone.
    """
    sources = list({source.resolve(): source for source in sources}.values())
    workflow = Workflow.of(recipe)
    targets = {source: result_paths(workflow, source, folder, ending) for source in sources}
    _check_distinct(targets)
    for step in workflow.steps:
        check_classifier(step.recipe)
    seeds = [str(step.recipe.inputs.get("seeds", "{stem}")) for step in workflow.steps]
    remarks = []
    if len(sources) > 1 and not all("{stem}" in name for name in seeds):
        remarks.append(
            "The same strokes are laid on every image. If they were painted on one of them, train "
            "a classifier on that one, and name it in the recipe in place of the seeds."
        )
        handling.note(remarks[0])
    tabled_steps(workflow, handling)  # It refuses tables that no step can give.
    _make_folder(folder, sources)
    results, spared = _among_outputs(workflow, targets, folder)
    handling = replace(
        handling,
        skip_finished=True,
        spared=(*handling.spared, *spared),
        recipe_digests=recipe_digests(workflow),
    )
    summary = Summary(skipped=[source for source in sources if source in results], remarks=remarks)
    left = {source: paths for source, paths in targets.items() if source not in results}
    summary.notes = {source: [_SAME_STROKES] for source in left if remarks}
    _process_all(workflow, left, handling, summary)
    rank = {source: i for i, source in enumerate(sources)}
    summary.done.sort(key=rank.__getitem__)
    summary.skipped.sort(key=rank.__getitem__)
    if report:
        end_with_report(workflow, list(left), folder, ending, summary, handling)
    return summary


def _process_all(
    workflow: Workflow, targets: Targets, handling: Handling, summary: Summary
) -> None:
    """Each source into its target: on a cluster's workers if there are any, the rest in turn."""
    left = dict(targets)

    def note(source: Path, text: str) -> None:
        notes = summary.notes.setdefault(source, [])
        if text not in notes:
            notes.append(text)
            handling.note(f"{source.name}: {text}")

    def finish(source: Path, reports: list[str]) -> None:
        (summary.done if reports else summary.skipped).append(source)
        summary.reports[source] = reports

    def show_progress() -> None:
        handling.progress(Progress((len(targets) - len(left)) / len(targets), None))

    failed_on_workers = {}
    with closing(process_on_workers(workflow, targets, handling, show_progress)) as finished:
        for source, processed in finished:
            for text in processed.notes:
                note(source, text)
            for text in processed.said:
                handling.say(text)
            if processed.failure:  # It may need more than its share of one worker.
                failed_on_workers[source] = processed.failure
            else:
                finish(source, processed.reports)
                del left[source]
    for i, (source, target) in enumerate(left.items(), len(targets) - len(left)):
        each = replace(as_part(handling, i, len(targets)), note=partial(note, source))
        try:
            each.progress(Progress(0.0, None))
            finish(source, process_workflow(workflow, source, target, each))
            if failure := failed_on_workers.get(source):
                note(source, f"It was run a second time, since it failed on a worker: {failure}")
        except Cancelled:
            raise
        except Exception as error:
            summary.failed[source] = explain(error)
            handling.say(f"Failed: {summary.failed[source]}")


def _make_folder(folder: Path, sources: Sequence[Path]) -> None:
    for source in sources:
        if source.is_dir() and folder.resolve().is_relative_to(source.resolve()):
            check_not_input(folder, [source])
    with explaining_full_disk(folder):
        folder.mkdir(parents=True, exist_ok=True)


def _among_outputs(
    workflow: Workflow, targets: Targets, folder: Path
) -> tuple[set[Path], list[Path]]:
    """The sources that are this batch's own results, and the inputs that only have such a name.

    A pattern such as *.tif takes in the results of an earlier run into the same folder.
    """
    sources, recipes = list(targets), [step.recipe for step in workflow.steps]
    names = {folded(stem(path)) for paths in targets.values() for path in paths}
    further = "|".join(name for recipe in recipes for name in recipe.task.outputs)

    def named_as_output(path: Path) -> bool:
        real = path.resolve()
        name = re.sub(rf"(_\d+)?(_({further}))?$", "", folded(stem(real)))
        return name in names and real.exists() and real.parent.samefile(folder)

    results = {source for source in sources if named_as_output(source) and is_result(source)}
    others = (source for source in sources if source not in results)
    read = {
        path
        for source in others
        for recipe in recipes
        for path in (source, *further_files(recipe, source).values())
    }
    return results, list(filter(named_as_output, read))


def _check_distinct(targets: Targets) -> None:
    """Refuse two sources with one target, also on a file system that ignores case."""
    owners: dict[str, Path] = {}
    for source, target in ((s, path) for s, paths in targets.items() for path in paths):
        owner = owners.setdefault(folded(target.name), source)
        if owner != source:
            raise ValueError(
                f"{owner} and {source} would both be written to {target}. "
                "Rename one, or run them into different folders."
            )
