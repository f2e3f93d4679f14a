"""How a job is cut up, given the memory of the machine and of its GPU."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._backends.cpu.limits import default_budget
from .._backends.cuda import detect
from .._backends.dispatch import Backend
from .._chunking.cluster.survey import Cluster
from .._chunking.plan import Plan, make_plan
from .._convex.arrays import Shape, ceil_div
from .._inputs.axes import spatial
from .._solver.fista_admm import METHODS
from .job import Job, Shared

_COPIES_ON_DISK = 2.5
"""Fields on disk, checkpoint and all, take this much more than a solve in memory."""
_LEAST_TASK_PIXELS = 2**22
"""Chunks are not made smaller than this for the sake of idle workers."""
_COST_OF_CHUNKS = 2.0
"""A pixel of a chunk takes about so many times as long as one of a whole problem."""
_WITH_PYRAMID = 1.4
"""The coarser levels of an OME-Zarr image add a third, and their metadata a little more."""


@dataclass(frozen=True)
class Layout:
    """The chunks of a job, and where its result is kept."""

    plan: Plan
    result_fits: bool
    """Whether the result is returned in memory."""
    room: float
    """The memory that is left for solving."""

    @classmethod
    def of(cls, job: Job, shared: Shared, backend: Backend, memory: float | None) -> "Layout":
        """The layout that fits `memory`, or else what is free, in this process and on its GPU."""
        budget = int(memory or default_budget())
        result_fits = _result_fits(job, shared, budget)
        room: float = budget - _result_bytes(job) if result_fits else budget
        if backend.name == "cupy":
            return cls._planned(
                job, shared, result_fits, room, detect.free_bytes(), 1, _chunks(job, shared)
            )
        return cls._planned(
            job, shared, result_fits, room, room, backend.threads, _chunks(job, shared)
        )

    @classmethod
    def on(cls, cluster: Cluster, job: Job, shared: Shared, gpu_bytes: int | None) -> "Layout":
        """The layout that fits the smallest worker, with smaller chunks if threads would idle."""
        result_fits = _result_fits(job, shared, memory_given(shared) or default_budget())
        threads, room = cluster.smallest
        chunks = _chunks(job, shared)
        if gpu_bytes:
            threads = 1
        try:
            layout = cls._planned(
                job, shared, result_fits, room, gpu_bytes or room, threads, chunks
            )
        except (ValueError, MemoryError) as error:
            note = f"The smallest Dask worker has {room / 1e6:.3g} MB to solve in."
            raise type(error)(f"{error} {note}") from None
        if chunks or gpu_bytes:
            return layout
        choices = [layout]
        with suppress(ValueError, MemoryError):  # Smaller chunks are not possible.
            while problems_at_once(job) * choices[-1].plan.count < cluster.threads:
                smaller = task_bytes(job, choices[-1].plan) / 2
                if smaller < _LEAST_TASK_PIXELS * _pixel_bytes(job):
                    break
                choices.append(cls._planned(job, shared, result_fits, smaller, smaller, 1, None))
        return min(choices, key=lambda choice: _duration(cluster, job, choice.plan))

    def halved(self, job: Job, shared: Shared) -> "Layout":
        """With chunks that need half as much."""
        working = task_bytes(job, self.plan) / 2
        return self._planned(job, shared, self.result_fits, self.room, working, 1, None)

    @classmethod
    def _planned(
        cls,
        job: Job,
        shared: Shared,
        result_fits: bool,
        room: float,
        working: float,
        threads: int,
        chunks: Shape | None,
    ) -> "Layout":
        """`working` is the memory of the device that solves, and `room` that of the machine."""
        whole = _pixel_bytes(job) * prod(job.space)
        plan = make_plan(
            job.space, _pixel_bytes(job), min(room, working), threads, chunks, job.reach
        )
        reason = job.unchunkable_reason
        if not reason and shared["algorithm"] in METHODS:
            reason = f"algorithm={shared['algorithm']!r} cannot be chunked."
        if plan.count > 1 and reason:
            raise ValueError(
                f"{reason} Leave chunks unset, with memory of at least {2 * whole / 1e9:.2g} GB, "
                "or choose another."
            )
        if 2 * whole + working < room:  # Only the GPU is too small.
            plan = replace(plan, on_disk=False)
        return cls(plan, result_fits, room)


def memory_given(shared: Shared) -> int | None:
    """The caller's limit. The check of the options has turned a text such as "2GB" into bytes."""
    return int(shared["memory"]) if shared["memory"] else None


def problems_at_once(job: Job) -> int:
    """How many of a job's problems could be solved side by side."""
    return 1 if job.in_order else len(job.indices)


def task_bytes(job: Job, plan: Plan) -> float:
    """The memory in which one chunk, or one whole problem, is solved."""
    return _pixel_bytes(job) * plan.window_pixels


def threads_per_problem(cluster: Cluster, job: Job, plan: Plan) -> int:
    """Whole problems share out the threads that a worker has no memory or no problem for."""
    at_once = min(
        cluster.smallest.at_once(task_bytes(job, plan)),
        ceil_div(problems_at_once(job), len(cluster.workers)),
    )
    return cluster.smallest.share(at_once).threads


def _duration(cluster: Cluster, job: Job, plan: Plan) -> float:
    """About how long the cluster takes, in a unit that serves to compare plans."""
    size = task_bytes(job, plan)
    slots = sum(worker.at_once(size) for worker in cluster.workers.values())
    waves = ceil_div(problems_at_once(job) * plan.count, slots)
    if plan.count == 1:
        return waves * size / threads_per_problem(cluster, job, plan)
    return waves * size * _COST_OF_CHUNKS


def _result_fits(job: Job, shared: Shared, budget: int) -> bool:
    return shared["out"] is None and _result_bytes(job) <= budget / 2


def disk_bytes(job: Job, plan: Plan) -> float:
    """About how much a run writes: its result, and in chunks also the state of its solves."""
    return _WITH_PYRAMID * _result_bytes(job) + state_bytes(job, plan)


def state_bytes(job: Job, plan: Plan) -> float:
    """About how much disk one problem takes while it is being solved."""
    return _COPIES_ON_DISK * _pixel_bytes(job) * prod(job.space) if plan.count > 1 else 0


def _pixel_bytes(job: Job) -> float:
    return job.floats_per_pixel * job.stack.dtype.itemsize


def _result_bytes(job: Job) -> int:
    return sum(prod(o.lengths.values()) * np.dtype(o.dtype).itemsize for o in job.outputs)


def _chunks(job: Job, shared: Shared) -> Shape | None:
    """The chunk shape that the caller asked for, along the axes that are solved."""
    chunks, axes = shared["chunks"], job.stack.axes
    if chunks is None:
        return None
    given = tuple(chunks) if isinstance(chunks, Sequence) else (chunks,) * len(axes)
    given_axes = axes if len(given) == len(axes) else spatial(axes)
    if len(given) != len(given_axes):
        raise ValueError(
            f"chunks must have one length for each spatial axis ({', '.join(given_axes)}), "
            f"but got {chunks!r}."
        )
    sides = dict(zip(given_axes, given, strict=True))
    return tuple(sides.get(a, n) for a, n in zip(job.solved_axes, job.space, strict=True))
