"""Runs a recipe on many files, and carries on past a bad one."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from .._solver.report import Cancelled, Progress
from .._storage.errors import explaining_full_disk
from .._storage.guard import check_not_input
from .._storage.systems import folded
from .batch_on_cluster import process_on_workers
from .earlier_results import is_result
from .read import stem
from .recipes import Recipe
from .run_recipe import Handling, as_part, check_classifier, further_files, process
from .tables import has_tables, join_tables, joined_paths


@dataclass
class Summary:
    """What became of each file of a batch. One that failed has its cause."""

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)
    notes: dict[Path, list[str]] = field(default_factory=dict)
    """What had to be assumed about a file."""

    def __str__(self) -> str:
        done, skipped, failed = map(len, (self.done, self.skipped, self.failed))
        counts = f"{done} done, {skipped} skipped as finished, {failed} failed."
        return "\n".join(
            [counts, *(f"{path.name}: {cause}" for path, cause in self.failed.items())]
        )

    def listing(self) -> list[str]:
        """A line for each file with what became of it and its notes. Failures come first."""
        fates = {path: f"failed. {cause}" for path, cause in self.failed.items()}
        fates |= dict.fromkeys(self.done, "done.") | dict.fromkeys(self.skipped, "skipped.")
        return [
            " ".join([f"{path.name}: {fate}", *self.notes.get(path, ())])
            for path, fate in fates.items()
        ]


def explain(error: BaseException) -> str:
    """One line for a user. Our own errors are sentences; another's needs its kind to make sense."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) and "Raise memory" not in text:
        return f"There is not enough memory. Set a lower memory limit, to work in chunks. {text}"
    plain = isinstance(error, ValueError | TypeError | OSError | MemoryError | RuntimeError)
    return text if plain and text else f"{type(error).__name__}: {text}"


def run_batch(
    recipe: Recipe, sources: Sequence[Path], folder: Path, ending: str, handling: Handling
) -> Summary:
    """Write a result for each source into `folder`.

    One whose result is up to date is skipped, and one whose result is stale is done again. If
    something else has that name, the source counts as failed, and that is left alone.
    """
    sources = list({source.resolve(): source for source in sources}.values())
    targets = [folder / f"{stem(source)}_{recipe.task.suffix}{ending}" for source in sources]
    _check_distinct(sources, targets)
    check_classifier(recipe)
    if len(sources) > 1 and "{stem}" not in str(recipe.inputs.get("seeds", "{stem}")):
        handling.note(
            "The same strokes are laid on every image. If they were painted on one of them, train "
            "a classifier on that one, and name it in the recipe in place of the seeds."
        )
    tabled = has_tables(recipe, handling.tables)
    _make_folder(folder, sources)
    results, spared = _among_outputs(recipe, sources, targets)
    handling = replace(handling, skip_finished=True, spared=(*handling.spared, *spared))
    summary = Summary(skipped=[source for source in sources if source in results])
    left = {s: target for s, target in zip(sources, targets, strict=True) if s not in results}
    _process_all(recipe, left, handling, summary)
    rank = {source: i for i, source in enumerate(sources)}
    summary.done.sort(key=rank.__getitem__)
    summary.skipped.sort(key=rank.__getitem__)
    if tabled:
        failed = [t for source, t in zip(sources, targets, strict=True) if source in summary.failed]
        _join(folder, failed, summary, handling)
    return summary


def _process_all(
    recipe: Recipe, targets: Mapping[Path, Path], handling: Handling, summary: Summary
) -> None:
    """Each source into its target: on a cluster's workers if there are any, the rest in turn."""
    left = dict(targets)

    def note(source: Path, text: str) -> None:
        notes = summary.notes.setdefault(source, [])
        if text not in notes:
            notes.append(text)
            handling.note(f"{source.name}: {text}")

    def show_progress() -> None:
        handling.progress(Progress((len(targets) - len(left)) / len(targets), None))

    failed_on_workers = {}
    with closing(process_on_workers(recipe, targets, handling, show_progress)) as finished:
        for source, processed in finished:
            for text in processed.notes:
                note(source, text)
            for text in processed.said:
                handling.say(text)
            if processed.failure:  # It may need more than its share of one worker.
                failed_on_workers[source] = processed.failure
            else:
                (summary.done if processed.written else summary.skipped).append(source)
                del left[source]
    for i, (source, target) in enumerate(left.items(), len(targets) - len(left)):
        each = replace(as_part(handling, i, len(targets)), note=partial(note, source))
        try:
            each.progress(Progress(0.0, None))
            written = process(recipe, source, target, each)
            (summary.done if written else summary.skipped).append(source)
            if failure := failed_on_workers.get(source):
                note(source, f"It was run a second time, since it failed on a worker: {failure}")
        except Cancelled:
            raise
        except Exception as error:
            summary.failed[source] = explain(error)
            handling.say(f"Failed: {summary.failed[source]}")


def _join(folder: Path, failed: Sequence[Path], summary: Summary, handling: Handling) -> None:
    """Write the folder's tables. What an earlier run made of a file that has failed is left out."""
    objects, counts = joined_paths(folder)
    try:
        if join_tables(folder, failed, handling.overwrite):
            handling.say(f"Wrote {objects} and {counts}.")
    except (OSError, ValueError, RuntimeError) as error:
        summary.failed[objects] = explain(error)


def _make_folder(folder: Path, sources: Sequence[Path]) -> None:
    for source in sources:
        if source.is_dir() and folder.resolve().is_relative_to(source.resolve()):
            check_not_input(folder, [source])
    with explaining_full_disk(folder):
        folder.mkdir(parents=True, exist_ok=True)


def _among_outputs(
    recipe: Recipe, sources: Sequence[Path], targets: Sequence[Path]
) -> tuple[set[Path], list[Path]]:
    """The sources that are this batch's own results, and the inputs that only have such a name.

    A pattern such as *.tif takes in the results of an earlier run into the same folder.
    """
    names = {folded(stem(target)) for target in targets}
    further = "|".join(recipe.task.outputs)

    def named_as_output(path: Path) -> bool:
        real = path.resolve()
        name = re.sub(rf"(_\d+)?(_({further}))?$", "", folded(stem(real)))
        return name in names and real.exists() and real.parent.samefile(targets[0].parent)

    results = {source for source in sources if named_as_output(source) and is_result(source)}
    others = (source for source in sources if source not in results)
    read = {path for one in others for path in (one, *further_files(recipe, one).values())}
    return results, list(filter(named_as_output, read))


def _check_distinct(sources: Sequence[Path], targets: Sequence[Path]) -> None:
    """Refuse two sources with one target, also on a file system that ignores case."""
    owners: dict[str, Path] = {}
    for source, target in zip(sources, targets, strict=True):
        owner = owners.setdefault(folded(target.name), source)
        if owner != source:
            raise ValueError(
                f"{owner} and {source} would both be written to {target}. "
                "Rename one, or run them into different folders."
            )
