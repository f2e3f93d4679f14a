"""How a job is cut up, given the memory of the machine and of its GPU."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._backends.cpu.limits import default_budget
from .._backends.cuda import detect
from .._backends.dispatch import Backend
from .._chunking.plan import Plan, make_plan
from .._chunking.scheduler import active_client, memory_per_worker, threads_per_worker
from .._convex.arrays import Shape
from .._inputs.axes import spatial
from .._solver.fista_admm import METHODS
from .job import Job, Shared

_COPIES_ON_DISK = 2.5
"""Fields on disk, checkpoint and all, take this much more than a solve in memory."""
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
    def of(cls, job: Job, shared: Shared, backend: Backend) -> "Layout":
        """The layout that fits `memory`, or what is free here, on each worker or on the GPU."""
        client = active_client()
        budget = int(shared["memory"] or default_budget())
        result_fits = shared["out"] is None and _result_bytes(job) <= budget / 2
        room: float = budget - _result_bytes(job) if result_fits else budget
        threads = threads_per_worker(client) if client else backend.threads
        if client and not shared["memory"]:
            room = min(room, memory_per_worker(client))
        if backend.name == "cupy":
            return cls._planned(
                job, shared, result_fits, room, detect.free_bytes(), 1, _chunks(job, shared)
            )
        return cls._planned(job, shared, result_fits, room, room, threads, _chunks(job, shared))

    def halved(self, job: Job, shared: Shared) -> "Layout":
        """With chunks that need half as much."""
        plan = self.plan
        window = prod(np.minimum(job.space, np.add(plan.tile, np.multiply(plan.halo, 2))).tolist())
        return self._planned(
            job, shared, self.result_fits, self.room, window * _pixel_bytes(job) / 2, 1, None
        )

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


def disk_bytes(job: Job, plan: Plan) -> float:
    """About how much a run writes: its result, and in chunks also the state of its solves."""
    needed = _WITH_PYRAMID * _result_bytes(job)
    if plan.count > 1:
        needed += _COPIES_ON_DISK * _pixel_bytes(job) * prod(job.space)
    return needed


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
