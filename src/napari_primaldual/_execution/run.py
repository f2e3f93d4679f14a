"""Solves the independent problems of a job, and writes each result to its place in the outputs."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path

from .._chunking.plan import Plan
from .._chunking.workspace import ChunkedWorkspace
from .._inputs.stack import Part, Stack
from .._solver.device_workspace import DeviceWorkspace
from .._solver.iterate import Settings
from .._solver.parallel import ProgressSum, solve_each
from .._solver.window import Window
from .._solver.workspace import ProgressFn, Workspace
from .hooks import Preview
from .job import Job
from .resume import Solved, solve_or_resume

_PIXELS_AT_ONCE = 2**23
"""Problems run side by side only up to this total size; larger ones share the cores in turn."""


@dataclass(frozen=True)
class Run:
    """A job with its chunks and its outputs. Fields on disk and checkpoints go in `folder`."""

    job: Job
    settings: Settings
    plan: Plan
    targets: Sequence[Stack]
    folder: Path | None = None
    preview: Preview | None = None
    resumable: bool = False

    def solve_all(self, progress: ProgressSum) -> list[Solved]:
        """In this process: in turn where each has chunks to share out, and else side by side."""
        job, plan = self.job, self.plan
        if plan.count > 1 or job.in_order:
            return solve_each(self.solve_one, progress, 1)
        workers = max(1, min(progress.count, plan.workers, _PIXELS_AT_ONCE // prod(job.space)))
        side_by_side = self.with_threads(self.settings.backend.threads // workers)
        return solve_each(side_by_side.solve_one, progress, workers)

    def solve_one(self, index: int, report_progress: ProgressFn) -> Solved:
        """Solve a problem, or take up what an earlier run did of it."""
        folder = self.folder / f"part-{index}" if self.folder else None
        workspace = partial(self._workspace, index, report_progress, folder)
        solve = partial(self._solve, index)
        if folder and self.resumable:
            solved = solve_or_resume(self.job, index, self.targets, folder, workspace, solve)
        else:
            solved = solve(workspace())
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        report_progress(1.0, None)
        return solved

    def _solve(self, index: int, work: Workspace) -> Solved:
        job = self.job
        place = job.indices[index]
        earlier_results = self.targets if job.in_order else ()
        make = job.solve(work, place, *job.read(place), *earlier_results)
        targets = [Part(t, place, o.order) for t, o in zip(self.targets, job.outputs, strict=True)]

        def write(window: Window) -> None:
            made = make(window)
            arrays = made if isinstance(made, tuple) else (made,)
            for target, values in zip(targets, arrays, strict=True):
                target[window.index] = values

        work.collect(write, job.space)
        return Solved(work.outcomes, work.n_missing, work.notes)

    def _workspace(self, index: int, report_progress: ProgressFn, folder: Path | None) -> Workspace:
        ndim = len(self.job.solved_axes)
        if self.plan.count > 1:
            return ChunkedWorkspace(ndim, self.settings, report_progress, self.plan, folder)
        warm_starts = self.preview.states.setdefault(index, {}) if self.preview else None
        kind = DeviceWorkspace if self.settings.backend.on_gpu else Workspace
        return kind(ndim, self.settings, report_progress, warm_starts)

    def with_threads(self, threads: int) -> "Run":
        backend = replace(self.settings.backend, threads=max(1, threads))
        return replace(self, settings=replace(self.settings, backend=backend))
