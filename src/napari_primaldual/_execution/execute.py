"""Carries out a job: in memory or in chunks, here or on a cluster, into arrays or onto disk."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TypeVar

from .._backends.cuda.context import DeviceMemoryError, on_device_of, release_on_worker
from .._backends.cuda.resident import to_device
from .._chunking import checkpoint, partial_output
from .._chunking.cluster.calls import on_each_worker
from .._chunking.cluster.survey import Cluster
from .._chunking.scheduler import tasks_on
from .._chunking.scratch_arrays import check_room
from .._convex.arrays import Sliceable
from .._convex.device import is_on_device
from .._inputs.options import Keywords
from .._inputs.recipe_format import as_recipe
from .._solver.algorithms import check_algorithm
from .._solver.iterate import Settings
from .._solver.parallel import ProgressSum
from .._solver.report import summarize
from .._solver.stopping import Stopping, tolerance_notes
from .hooks import JobObserver, Preview
from .job import Job, Shared
from .memory_budget import Layout, disk_bytes
from .on_cluster import session_for, solve_on_cluster
from .outputs import DiskTargets, MemoryTargets
from .placement import after_full_gpu, place
from .resume import Solved, identities
from .run import Run

_Result = TypeVar("_Result")
_RETRIES = 4
"""When the GPU runs out of memory, with chunks of half the size each time."""


def execute(job: Job, shared: Shared, result: Callable[..., _Result]) -> _Result:
    """`result` of the job's outputs, by their names, and of the report."""
    with on_device_of(job.stack.data):
        return _execute(job, shared, result)


def _execute(job: Job, shared: Shared, result: Callable[..., _Result]) -> _Result:
    check_algorithm(shared["algorithm"], job.obstacles)
    solver: dict[str, object] = {"tol": shared["tol"], "max_iter": shared["max_iter"]}
    if shared["algorithm"] != "auto":
        solver["algorithm"] = shared["algorithm"]
    job = replace(job, solver=solver)
    if isinstance(shared["callback"], JobObserver):
        shared["callback"].see(job)
    on_gpu = job.on_device or is_on_device(job.stack.data)
    progress = ProgressSum(len(job.indices), shared["callback"])
    placed = place(job, shared, on_gpu, progress.wait)
    stopping = Stopping(shared["tol"], shared["max_iter"])
    parameters = {**job.parameters, **solver}
    for retries in count():
        backend, layout, cluster = placed
        settings = Settings(stopping, shared["algorithm"], backend)
        try:
            with backend.borrowing():
                solved, arrays = _attempt(
                    job, shared, settings, layout, cluster, parameters, progress
                )
            break
        except DeviceMemoryError:
            if backend.name != "cupy":
                raise
            placed = after_full_gpu(placed, job, shared, may_halve=retries < _RETRIES)
            if shared["out"]:
                partial_output.discard(Path(shared["out"]))
    if cluster and backend.gpu_on_workers:
        on_each_worker(cluster.client, release_on_worker)
    report = summarize(
        [part.outcomes for part in solved],
        parameters,
        n_chunks=layout.plan.count,
        n_missing=sum(part.n_missing for part in solved),
        notes=(
            *job.notes,
            *dict.fromkeys(note for part in solved for note in part.notes),
            *tolerance_notes(shared["tol"], job.solved_in or job.stack.dtype),
        ),
        backend_reason=backend.reason,
    )
    if report.stop_reason == "early" and job.early_note:
        report = replace(report, notes=(job.early_note, *report.notes))
    if on_gpu and layout.result_fits:
        arrays = to_device(arrays)
    return result(**{o.name: a for o, a in zip(job.outputs, arrays, strict=True)}, report=report)


def _attempt(
    job: Job,
    shared: Shared,
    settings: Settings,
    layout: Layout,
    cluster: Cluster | None,
    parameters: Keywords,
    progress: ProgressSum,
) -> tuple[list[Solved], list[Sliceable]]:
    """Solve the job with one layout, and give how that went and the outputs."""
    out, plan, callback = shared["out"], layout.plan, shared["callback"]
    preview = callback if isinstance(callback, Preview) else None
    targets: MemoryTargets | DiskTargets
    if layout.result_fits and not (cluster or plan.on_disk):
        targets = MemoryTargets(job)
        run = Run(job, settings, plan, targets.stacks, preview=preview)
        with tasks_on(None):
            return _finished(run.solve_all(progress), targets)
    path = None if out is None else Path(out)
    known_as = identities(job, shared, parameters)
    with partial_output.working_folder(path, known_as, shared["overwrite"]) as folder:
        plan = checkpoint.first_plan(folder, plan)
        check_room(folder, disk_bytes(job, plan))
        if layout.result_fits and not cluster:
            targets = MemoryTargets(job, folder)
        else:
            recipe = as_recipe(job.name, {**job.arguments, **parameters})
            targets = DiskTargets(job, plan, folder, out, recipe, layout.result_fits)
        run = Run(job, settings, plan, targets.stacks, folder, resumable=bool(path))
        if cluster is None:
            with tasks_on(None):
                return _finished(run.solve_all(progress), targets)
        with session_for(run, cluster, folder) as session, tasks_on(session):
            return _finished(solve_on_cluster(run, session, progress, folder), targets)


def _finished(
    solved: list[Solved], targets: MemoryTargets | DiskTargets
) -> tuple[list[Solved], list[Sliceable]]:
    return solved, targets.finish(summarize([part.outcomes for part in solved], {}).stop_reason)
