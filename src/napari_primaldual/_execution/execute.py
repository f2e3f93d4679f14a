"""Carries out a job: in memory or in chunks, here or on a cluster, into arrays or onto disk."""

import hashlib
import shutil
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._backends.cuda.runner import DeviceMemoryError, to_device
from .._backends.dispatch import Backend
from .._chunking import checkpoint, partial_output
from .._chunking.plan import Plan
from .._chunking.scheduler import active_client, run_tasks
from .._chunking.scratch_arrays import check_room
from .._chunking.workspace import ChunkedWorkspace
from .._convex.device import is_on_device
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Part, Stack
from .._solver.algorithms import check_algorithm
from .._solver.iterate import Settings
from .._solver.parallel import ProgressSum, solve_each
from .._solver.report import Outcome, summarize
from .._solver.window import Window
from .._solver.workspace import ProgressFn, Workspace
from .hooks import JobObserver, Preview
from .job import Job, Shared
from .memory_budget import Layout, disk_bytes
from .outputs import DiskTargets, MemoryTargets

_Result = TypeVar("_Result")
_PIXELS_AT_ONCE = 2**23
"""Problems run side by side only up to this total size; larger ones share the cores in turn."""
_RETRIES = 4
"""When the GPU runs out of memory, with chunks of half the size each time."""


class _Done(NamedTuple):
    outcomes: list[Outcome]
    n_missing: int


def execute(job: Job, shared: Shared, result: Callable[..., _Result]) -> _Result:
    """`result` of the job's outputs, by their names, and of the report."""
    check_algorithm(shared["algorithm"], job.obstacles)
    if isinstance(shared["callback"], JobObserver):
        shared["callback"].see(job)
    on_gpu = job.on_device or is_on_device(job.stack.data)
    backend = Backend("cpu", reason="A cluster uses GPUs only when asked to.")
    if shared["backend"] != "auto" or not active_client():
        backend = Backend.choose(shared["backend"], prod(job.space), on_gpu)
    settings = Settings(shared["tol"], shared["max_iter"], shared["algorithm"], backend)
    parameters = {**job.parameters, "tol": settings.tol, "max_iter": settings.max_iter}
    parameters |= {} if settings.algorithm == "auto" else {"algorithm": settings.algorithm}
    layout = Layout.of(job, shared, backend)
    for retries_left in range(_RETRIES, -1, -1):
        try:
            done, arrays = _attempt(job, shared, settings, layout, parameters)
            break
        except DeviceMemoryError:
            if not retries_left:
                raise
            layout = layout.halved(job, shared)
            if shared["out"]:
                shutil.rmtree(partial_output.draft_of(Path(shared["out"])))
    report = summarize(
        [outcome for part in done for outcome in part.outcomes],
        parameters,
        n_chunks=layout.plan.count,
        n_missing=sum(part.n_missing for part in done),
        notes=tuple(job.notes),
        backend_reason=backend.reason,
    )
    if on_gpu and layout.result_fits:
        arrays = to_device(arrays)
    return result(**{o.name: a for o, a in zip(job.outputs, arrays, strict=True)}, report=report)


def _attempt(
    job: Job, shared: Shared, settings: Settings, layout: Layout, parameters: dict[str, Any]
) -> tuple[list[_Done], list[Any]]:
    out, plan, callback = shared["out"], layout.plan, shared["callback"]
    preview = callback if isinstance(callback, Preview) else None
    # A preview or a single small image is not worth the way to a cluster.
    remote = bool(active_client()) and (plan.count > 1 or (len(job.indices) > 1 and not preview))
    progress = ProgressSum(len(job.indices), callback)
    if layout.result_fits and not (remote or plan.on_disk):
        in_memory = MemoryTargets(job)
        done = _Run(job, settings, plan, in_memory.stacks, None, preview).all(progress, False)
        return done, in_memory.finish()
    path = None if out is None else Path(out)
    if path:
        read = [part.stack.data for part in job.read(job.indices[0]) if part]
        partial_output.check_out(
            path,
            shared["overwrite"],
            [f for data in read for f in partial_output.folders_read_by(data)],
        )
    recipe = as_recipe(job.name, {**job.arguments, **parameters})
    identity = repr(
        (recipe, job.outputs, shared["chunks"], shared["memory"], getattr(out, "dtype", None))
    )
    identity += job.fingerprint
    with partial_output.working_folder(
        path, hashlib.sha256(identity.encode()).hexdigest()
    ) as folder:
        plan = checkpoint.first_plan(folder, plan)
        check_room(folder, disk_bytes(job, plan))
        targets: Any = DiskTargets(job, plan, folder, out, recipe, layout.result_fits)
        if layout.result_fits and not remote:
            targets = MemoryTargets(job, folder)
        run = _Run(job, settings, plan, targets.stacks, folder, None, resumable=bool(path))
        return run.all(progress, remote), targets.finish()


@dataclass(frozen=True)
class _Run:
    job: Job
    settings: Settings
    plan: Plan
    targets: Sequence[Stack]
    folder: Path | None
    preview: Preview | None
    resumable: bool = False

    def all(self, progress: ProgressSum, remote: bool) -> list[_Done]:
        job, plan = self.job, self.plan
        if plan.count > 1 or job.in_order:
            return solve_each(self.one, progress, 1)
        if remote:
            alone = self._with_threads(1)

            def tick(finished: range) -> None:
                for index in finished:
                    progress.add(index, 1.0, None)

            return run_tasks(
                lambda index: alone.one(index, lambda *_: None), range(progress.count), 1, tick
            )
        workers = max(1, min(progress.count, plan.workers, _PIXELS_AT_ONCE // prod(job.space)))
        side_by_side = self._with_threads(self.settings.backend.threads // workers)
        return solve_each(side_by_side.one, progress, workers)

    def one(self, index: int, report_progress: ProgressFn) -> _Done:
        """Solve one independent problem, unless an earlier run has."""
        job, place = self.job, self.job.indices[index]
        parts = job.read(place)
        folder = self.folder and self.folder / f"part-{index}"
        work = self._workspace(index, report_progress, folder)
        if folder and self.resumable:
            space = work.space_of(parts[0])
            sums = work.collect(
                lambda window: checkpoint.checksum(filter(None, parts), window), space
            )
            checksum = zlib.crc32(np.array(sums, "<u4").data)
            record = checkpoint.load(folder.with_suffix(".json"))
            if not record or record["checksum"] != checksum:
                shutil.rmtree(folder, ignore_errors=True)
                checkpoint.save(folder.with_suffix(".json"), {"checksum": checksum})
            elif "outcomes" in record:
                report_progress(1.0, None)
                return _Done(
                    list(map(checkpoint.outcome_from, record["outcomes"])), record["missing"]
                )
        make = job.solve(work, place, *parts, *self.targets[: job.in_order])
        orders = (output.order for output in job.outputs)
        targets = [Part(t, place, order) for t, order in zip(self.targets, orders, strict=True)]

        def write(window: Window) -> None:
            made = make(window)
            for target, values in zip(targets, made if len(targets) > 1 else [made], strict=True):
                target[window.index] = values

        work.collect(write, job.space)
        if folder and self.resumable and all(o.stop_reason != "stopped" for o in work.outcomes):
            record = {"checksum": checksum, "outcomes": work.outcomes, "missing": work.n_missing}
            checkpoint.save(folder.with_suffix(".json"), record)
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        report_progress(1.0, None)
        return _Done(work.outcomes, work.n_missing)

    def _workspace(self, index: int, report_progress: ProgressFn, folder: Path | None) -> Workspace:
        ndim = len(self.job.solved_axes)
        if self.plan.count > 1:
            return ChunkedWorkspace(ndim, self.settings, report_progress, self.plan, folder)
        memory = self.preview.states.setdefault(index, {}) if self.preview else None
        return Workspace(ndim, self.settings, report_progress, memory)

    def _with_threads(self, threads: int) -> "_Run":
        backend = replace(self.settings.backend, threads=max(1, threads))
        return replace(self, settings=replace(self.settings, backend=backend))
