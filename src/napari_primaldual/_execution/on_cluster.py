"""Spreads the problems of a run over the workers of a cluster."""

import shutil
from contextlib import AbstractContextManager, closing
from pathlib import Path
from threading import Semaphore

from .._backends.cpu.limits import default_budget
from .._chunking.cluster.session import TASKS_PER_THREAD, Session
from .._chunking.cluster.survey import Cluster
from .._chunking.scheduler import tasks_on
from .._convex.arrays import ceil_div
from .._solver.parallel import ProgressSum, solve_each
from .._solver.workspace import ProgressFn
from .memory_budget import problems_at_once, state_bytes, task_bytes, threads_per_problem
from .resume import Solved
from .run import Run

_MOST_IN_CHUNKS = 256
"""Each problem that is being solved in chunks has a thread on the client."""


def session_for(run: Run, cluster: Cluster, folder: Path) -> AbstractContextManager[Session]:
    """A session whose workers see the run's folder and its inputs."""
    job = run.job
    inputs = {id(part.stack): part.stack for part in job.read(job.indices[0]) if part}
    gpu = run.settings.backend.name == "cupy"
    return Session.opened(cluster, folder, inputs.values(), task_bytes(job, run.plan), gpu)


def solve_on_cluster(
    run: Run, session: Session, progress: ProgressSum, folder: Path
) -> list[Solved]:
    """Each problem is a task, or has a task for each of its chunks."""
    if run.plan.count == 1:
        return _solve_whole(run, session, progress)
    return _solve_in_chunks(run, session, progress, folder)


def _solve_whole(run: Run, session: Session, progress: ProgressSum) -> list[Solved]:
    threads = threads_per_problem(session.cluster, run.job, run.plan)
    solve = run.with_threads(threads).solve_one
    indices, group = range(progress.count), problems_at_once(run.job)
    solved: dict[int, Solved] = {}
    for first in indices[::group]:
        with closing(session.each(solve, indices[first : first + group])) as batches:
            for batch in batches:
                solved |= batch
                for index in batch:
                    progress.add(index, 1.0, None)
                if not batch:
                    progress.wait()
                if progress.stopped:
                    session.stop_early()
    return [solved[index] for index in indices]


def _solve_in_chunks(
    run: Run, session: Session, progress: ProgressSum, folder: Path
) -> list[Solved]:
    """As many side by side as keep the workers busy while one waits for its last chunks."""
    job, plan = run.job, run.plan
    fit_on_disk = int(shutil.disk_usage(folder).free / 2 // max(state_bytes(job, plan), 1))
    most = max(1, min(problems_at_once(job), fit_on_disk, _MOST_IN_CHUNKS))
    # Between its tasks, a problem may use the memory of one chunk here, as for a coarse level.
    memory = min(default_budget(), session.cluster.memory)
    turns = Semaphore(max(1, int(memory // task_bytes(job, plan))))

    def solve(index: int, report_progress: ProgressFn) -> Solved:
        with tasks_on(session), session.taking_turns(turns):
            return run.solve_one(index, report_progress)

    def wanted() -> int:
        return 1 + ceil_div(TASKS_PER_THREAD * session.threads(), plan.count)

    return solve_each(solve, progress, most, wanted)
