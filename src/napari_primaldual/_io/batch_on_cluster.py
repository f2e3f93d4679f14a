"""Gives each file of a batch to one worker of a cluster."""

import shutil
import tempfile
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice
from math import inf
from pathlib import Path

from .._chunking.cluster.capacity import Capacity, allotted
from .._chunking.cluster.session import Session
from .._chunking.cluster.survey import Cluster
from .._chunking.scheduler import active_client
from .._convex.arrays import ceil_div
from .._solver.report import Cancelled
from .._solver.workspace import ProgressFn
from .handling import Handling
from .recipes import Recipe
from .run_recipe import further_files
from .run_workflow import Targets, process_workflow
from .workflows import Workflow

_SMALL_BYTES = 2**28
"""A file of this size is not worth sharing out among workers."""
_MOST_FILES = 10_000
"""A folder of more files counts as huge, and is not measured."""
_MEMORY_PER_BYTE = 40
"""About what solving a file whole takes for each of its bytes, if they are 16-bit pixels."""


@dataclass
class Processed:
    """What a worker has to tell of one file."""

    reports: list[str] = field(default_factory=list)
    """It is empty if the results were up to date."""
    failure: str | None = None
    said: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def process_on_workers(
    workflow: Workflow, targets: Targets, handling: Handling, waiting: Callable[[], object]
) -> Generator[tuple[Path, Processed], None, None]:
    """Each source of `targets` as it is finished. Without a cluster there are none.

    A source that would keep one worker busy long after the others is left to the caller, who has
    its frames and chunks shared out.
    """
    client = active_client()
    if client is None or len(targets) < 2:
        return
    cluster = Cluster.survey(client, handling.keywords.get("memory"), waiting)
    sizes = _fit_for_one_worker(targets, len(cluster.workers))
    if not sizes:
        return
    sources = list(sizes)
    gpu = handling.keywords.get("backend") == "cupy"
    at_once = min(
        cluster.smallest.at_once(_MEMORY_PER_BYTE * max(sizes.values())),
        1 if gpu else ceil_div(len(sources), len(cluster.workers)),
    )
    share = cluster.smallest.share(at_once)
    task = _FileTask.of(
        workflow, [(source, targets[source]) for source in sources], handling, share
    )
    further = (further_files(step.recipe, one) for step in workflow.steps for one in sources)
    inputs = [*sources, *(path for files in further for path in files.values())]
    folder = Path(tempfile.mkdtemp(prefix=".primaldual-", dir=targets[sources[0]][0].parent))
    try:
        with (
            Session.opened(cluster, folder, inputs, share.memory, gpu) as session,
            closing(session.each(task, range(len(sources)))) as batches,
        ):
            for batch in batches:
                yield from ((sources[index], processed) for index, processed in batch.items())
                waiting()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class _FileTask:
    """Processes one of several files, within a share of a worker."""

    workflow: Workflow
    files: Sequence[tuple[Path, Sequence[Path]]]
    """Each source with its targets."""
    handling: Handling
    share: Capacity

    @classmethod
    def of(
        cls,
        workflow: Workflow,
        files: Iterable[tuple[Path, Sequence[Path]]],
        handling: Handling,
        share: Capacity,
    ) -> "_FileTask":
        """With absolute paths, and without the caller's callbacks."""
        silent = Handling()
        return cls(
            Workflow([replace(step, recipe=_absolute(step.recipe)) for step in workflow.steps]),
            [(source.absolute(), [path.absolute() for path in paths]) for source, paths in files],
            replace(
                handling,
                spared=[path.absolute() for path in handling.spared],
                progress=silent.progress,
                say=silent.say,
                note=silent.note,
            ),
            share,
        )

    def __call__(self, index: int, report_progress: ProgressFn) -> Processed:
        processed = Processed()
        handling = replace(
            self.handling,
            progress=lambda now: report_progress(now.fraction, now.check),
            say=processed.said.append,
            note=processed.notes.append,
        )
        try:
            with allotted(self.share):
                processed.reports = process_workflow(self.workflow, *self.files[index], handling)
        except Cancelled:
            raise
        except Exception as error:
            processed.failure = str(error) or type(error).__name__
        return processed


def _absolute(recipe: Recipe) -> Recipe:
    named = {name: str(path.absolute()) for name, path in recipe.named_files.items()}
    inputs = {name: path.absolute() for name, path in recipe.inputs.items()}
    return Recipe(recipe.task, {**recipe.parameters, **named}, inputs)


def _fit_for_one_worker(sources: Iterable[Path], workers: int) -> dict[Path, float]:
    """The size of each source that is small, or at most twice a worker's part of all."""
    sizes = {source: _size(source) for source in sources}
    total = sum(size for size in sizes.values() if size < inf)
    largest = max(_SMALL_BYTES, 2 * total / workers)
    return {source: size for source, size in sizes.items() if size <= largest}


def _size(source: Path) -> float:
    """The bytes of a file or a folder, or infinity if they are not known."""
    try:
        files = list(islice(source.rglob("*"), _MOST_FILES)) if source.is_dir() else [source]
        return sum(file.stat().st_size for file in files) if len(files) < _MOST_FILES else inf
    except OSError:
        return inf
