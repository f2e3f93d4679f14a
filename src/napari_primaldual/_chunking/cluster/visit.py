"""A worker's side of one call: it proves itself, and then runs as many tasks at once as fit."""

import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from pathlib import Path
from threading import Condition, Lock
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast
from uuid import uuid4

from ..._backends.cuda.detect import probe
from ..._solver.report import Cancelled, Check, Stopped
from ..._solver.workspace import ProgressFn
from .capacity import Capacity, capacity_of, memory_limit
from .evidence import Evidence
from .parcels import Parcel

if TYPE_CHECKING:
    from distributed import Worker

TaskFn: TypeAlias = Callable[[int, ProgressFn], object]
"""Takes a task's index, and what to report to in order to hear of a request to stop or cancel."""

_CACHED_FUNCTIONS = 2
_DRAIN_SECONDS = 20
"""How long a call that ends waits for its running tasks. SLURM kills 30 s after its SIGTERM."""


@dataclass(frozen=True)
class Terms:
    """What a call asks of each worker."""

    surveyed: Mapping[str, Capacity]
    """The workers that the plan was made for, by their addresses."""
    task_bytes: float
    evidence: Parcel
    gpu: bool = False
    memory: float = inf
    """The caller's limit for each worker."""


class Receipt(NamedTuple):
    """A file that a worker wrote, which the client has to see."""

    address: str
    path: Path


class _Visit:
    """The state of one call on one worker. Making it is the worker's proof."""

    def __init__(self, worker: "Worker", invitation: Parcel) -> None:
        self.stopped = False
        self.folder = invitation.path.parent
        self.receipt = Receipt(worker.address, self.folder / f"{uuid4().hex}.receipt")
        self._name = f"The Dask worker at {worker.address} on {socket.gethostname()}"
        self._terms = self._prove(invitation)
        self._at_once = self._tasks_that_fit(worker)
        self._function = lru_cache(_CACHED_FUNCTIONS)(Parcel.open)
        self._running = 0
        self._ended = False
        self._changed = Condition()

    def run(self, parcel: Parcel, index: int) -> object:
        if self._terms.gpu and probe().fault:  # Only within a task is the worker's GPU known.
            raise RuntimeError(f"{self._name} cannot use backend='cupy'. {probe().fault}")
        with self._turn():
            return cast("TaskFn", self._function(parcel))(index, self._report)

    def end(self, patience: float | None) -> bool:
        """Start no more tasks, and tell whether the running ones ended within so many seconds."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()
            return self._changed.wait_for(lambda: not self._running, patience)

    def _prove(self, invitation: Parcel) -> Terms:
        try:
            terms = cast("Terms", invitation.open())
            self.receipt.path.write_text(self._name, "utf-8")
        except OSError as error:
            raise unshared(self._name, self.folder, error.strerror or str(error)) from error
        try:
            cast("Evidence", terms.evidence.open()).check()
        except Exception as error:  # Readers raise all kinds.
            raise RuntimeError(
                f"{self._name} does not see the input ({error}). Keep the input where every "
                "worker finds it under the same absolute path."
            ) from error
        return terms

    def _tasks_that_fit(self, worker: "Worker") -> int:
        terms = self._terms
        if terms.task_bytes > memory_limit(worker):
            raise RuntimeError(
                f"{self._name} has a memory limit of {memory_limit(worker) / 1e6:.3g} MB, but a "
                f"task needs {terms.task_bytes / 1e6:.3g} MB. Give it more, or set memory or "
                "chunks lower."
            )
        if terms.gpu:
            return 1
        capacity = terms.surveyed.get(worker.address) or capacity_of(worker, terms.memory)
        return capacity.at_once(terms.task_bytes)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Dask gives a task to each thread, whether or not there is memory for all of them."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended or self._running < self._at_once)
            if self._ended:
                raise Cancelled
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def _report(self, share: float, check: Check | None) -> None:
        if self._ended:
            raise Cancelled
        if self.stopped and check:
            raise Stopped


_visits: dict[str, dict[Parcel, _Visit]] = {}
"""By the worker's address, since several workers may share a process, and by the invitation."""
_admissions: dict[str, Lock] = {}


def unshared(worker_name: str, folder: Path, cause: str) -> RuntimeError:
    """The error for a worker that does not share the folder of a visit."""
    return RuntimeError(
        f"{worker_name} does not share the folder {folder.parent} ({cause}). Choose an output "
        "on a file system that every worker can write to under the same path, and set "
        "DASK_TEMPORARY_DIRECTORY to a folder there."
    )


def join(worker: "Worker", invitation: Parcel) -> Receipt:
    """Prove that this worker can take part."""
    return _visit(worker, invitation).receipt


def run_task(
    worker: "Worker", index: int, *, invitation: Parcel, function: Parcel, stopped: bool
) -> tuple[Receipt, object]:
    """A worker that has joined since the call began proves itself first."""
    visit = _visit(worker, invitation)
    visit.stopped |= stopped
    return visit.receipt, visit.run(function, index)


def stop_early(worker: "Worker", invitation: Parcel) -> None:
    """Have the solves that are running end at their next check."""
    if visit := _visits.get(worker.address, {}).get(invitation):
        visit.stopped = True


def leave(worker: "Worker", invitation: Parcel) -> None:
    """End a visit. One whose tasks go on is kept, for the next run in its folder to wait for."""
    with _admissions.setdefault(worker.address, Lock()):
        visits = _visits.get(worker.address, {})
        visit = visits.get(invitation)
    if visit and visit.end(_DRAIN_SECONDS):
        visits.pop(invitation, None)


def _visit(worker: "Worker", invitation: Parcel) -> _Visit:
    with _admissions.setdefault(worker.address, Lock()):
        visits = _visits.setdefault(worker.address, {})
        if invitation not in visits:
            visit = _Visit(worker, invitation)
            # The tasks of a client that was killed must not write into the run that resumes it.
            for earlier in [key for key in list(visits) if key.path.parent == visit.folder]:
                visits.pop(earlier).end(None)
            visits[invitation] = visit
        return visits[invitation]
