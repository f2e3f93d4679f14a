"""How many threads and how much memory a Dask worker has for our tasks."""

import socket
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import psutil

from ..._backends.cpu.limits import default_budget, free_memory

if TYPE_CHECKING:
    from distributed import Worker

_SHARE_OF_LIMIT = 0.6
"""Dask pauses a worker at 0.8 of its limit, and a solve may pass its budget by a fifth."""
_LEAST_SHARE = 0.05
"""A process seems fuller than it is, since freed memory is not always handed back."""


class Capacity(NamedTuple):
    """The threads of a process, and the bytes that they may use together."""

    threads: int
    memory: float

    def at_once(self, task_bytes: float) -> int:
        """How many tasks of that size it can run at a time."""
        return int(max(1, min(self.threads, self.memory / max(task_bytes, 1))))

    def share(self, tasks: int) -> "Capacity":
        """That of one of so many tasks."""
        return Capacity(max(1, self.threads // tasks), self.memory // tasks)


class Reading(NamedTuple):
    """What a worker knows of itself."""

    threads: int
    within_limit: float
    """The bytes that Dask's memory limit leaves."""
    of_machine: float
    """The budget of its machine, container or batch job, which other workers may share."""
    machine: str


def read_worker(worker: "Worker") -> Reading:
    """Called in the worker's own process."""
    limit = memory_limit(worker)
    left = _SHARE_OF_LIMIT * limit - psutil.Process().memory_info().rss
    machine = f"{socket.gethostname()} {free_memory().owner}"
    return Reading(
        worker.state.nthreads, max(left, _LEAST_SHARE * limit), default_budget(), machine
    )


def memory_limit(worker: "Worker") -> float:
    return float(worker.memory_manager.memory_limit or inf)


def is_held_back(worker: "Worker") -> bool:
    """Whether Dask has paused it for its memory, and no running task is left to free any."""
    return worker.status.name == "paused" and not worker.state.executing_count


def capacities(readings: Mapping[str, Reading], memory: float) -> dict[str, Capacity]:
    """That of each worker by its address, with at most `memory`."""
    neighbors = Counter(reading.machine for reading in readings.values())
    return {
        address: Capacity(threads, min(memory, within_limit, of_machine / neighbors[machine]))
        for address, (threads, within_limit, of_machine, machine) in readings.items()
    }


def capacity_of(worker: "Worker", memory: float) -> Capacity:
    """As far as a worker can tell by itself, with at most `memory`."""
    return capacities({worker.address: read_worker(worker)}, memory)[worker.address]


def current_worker() -> "Worker | None":
    """The worker whose task this thread is running, if any."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_worker()
    except ValueError:
        return None


_ALLOTTED: ContextVar[Capacity | None] = ContextVar("allotted", default=None)


@contextmanager
def allotted(share: Capacity) -> Iterator[None]:
    """Give the calls within this task that part of their worker."""
    token = _ALLOTTED.set(share)
    try:
        yield
    finally:
        _ALLOTTED.reset(token)


def share_of_task(memory: float | None) -> Capacity | None:
    """What a call may use that is made within a Dask task, with that limit. Elsewhere, None."""
    worker = current_worker()
    if worker is None:
        return None
    if share := _ALLOTTED.get():
        return share
    whole = capacity_of(worker, inf)
    return Capacity(1, memory or whole.share(whole.threads).memory)
