"""The client's side of one call on a cluster."""

import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from math import inf
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Semaphore, local
from time import monotonic
from typing import TYPE_CHECKING, TypeVar, cast
from uuid import uuid4

from ..._inputs.stack import Stack
from ..._solver.workspace import ProgressFn
from ..._storage.sources import files_read_by
from ..._storage.systems import delete
from . import visit
from .calls import PATIENCE_SECONDS, explaining_losses, on_each_worker
from .capacity import is_held_back
from .evidence import Evidence
from .parcels import Packer, Parcel
from .release import guarded
from .survey import Cluster

if TYPE_CHECKING:
    from distributed import Future

_Answer = TypeVar("_Answer")
TASKS_PER_THREAD = 2
"""One runs and one waits, so that no thread is idle while the client hears of the last."""
_CENSUS_SECONDS = 1.0
"""So often the scheduler is asked which workers there are."""
_STALL_SECONDS = 30.0
"""After so long without an answer, the workers are asked whether they are paused."""


class Session:
    """Runs the tasks of one call. Several threads may use it at once."""

    def __init__(self, cluster: Cluster, packer: Packer, invitation: Parcel) -> None:
        self.cluster = cluster
        self._client = cluster.client
        self._packer = packer
        self._invitation = invitation
        self._seen: set[visit.Receipt] = set()
        self._stopped = False
        self._census = (-inf, 1)
        self._thread = local()
        self._heard_at = monotonic()
        self._held_back: set[str] = set()

    @classmethod
    @contextmanager
    def opened(
        cls,
        cluster: Cluster,
        folder: Path,
        inputs: Iterable[Stack | Path],
        task_bytes: float,
        gpu: bool = False,
    ) -> Iterator["Session"]:
        """A session whose workers have proved that they see `folder` and the inputs.

        When it ends, so do its tasks, and nothing of it is left in `folder`.
        """
        own = folder.absolute() / "cluster"
        shutil.rmtree(own, ignore_errors=True)
        own.mkdir()
        try:
            packer = Packer(own)
            evidence = packer.pack(_evidence_of(inputs, packer))
            terms = visit.Terms(cluster.workers, task_bytes, evidence, gpu, cluster.memory)
            session = cls(cluster, packer, packer.pack(terms))
            try:
                session._check(session._tell_workers(visit.join).values())
                yield session
            finally:
                session._close()
        finally:
            shutil.rmtree(own, ignore_errors=True)

    def threads(self) -> int:
        """Those of all the workers that there are now."""
        counted_at, threads = self._census
        if monotonic() > counted_at + _CENSUS_SECONDS:
            threads = max(1, sum(self._client.nthreads().values()))
            self._census = monotonic(), threads
        return threads

    def each(
        self, function: Callable[[int, ProgressFn], _Answer], indices: Sequence[int]
    ) -> Generator[dict[int, _Answer], None, None]:
        """The answers by their index, as they come. Some of these batches are empty."""
        parcel = self._packer.pack(function)
        with self._off_turn():
            yield from cast("Iterator[dict[int, _Answer]]", self._in_flight(parcel, indices))
        delete(parcel.path)

    @contextmanager
    def taking_turns(self, turns: Semaphore) -> Iterator[None]:
        """Have this thread hold one of `turns`, except while it waits for its tasks."""
        with turns:
            self._thread.turns = turns
            try:
                yield
            finally:
                del self._thread.turns

    @contextmanager
    def _off_turn(self) -> Iterator[None]:
        turns: Semaphore | None = getattr(self._thread, "turns", None)
        if turns:
            turns.release()
        try:
            yield
        finally:
            if turns:
                turns.acquire()

    def _in_flight(self, function: Parcel, indices: Sequence[int]) -> Iterator[dict[int, object]]:
        """A new task goes out for each that comes back, so there is no wait for the slowest."""
        run = partial(visit.run_task, invitation=self._invitation, function=function)
        waiting = iter(indices)
        running: dict[int, Future] = {}
        finished: SimpleQueue[int] = SimpleQueue()
        try:
            while True:
                room = TASKS_PER_THREAD * self.threads() - len(running)
                if some := list(islice(waiting, max(room, 0))):
                    call = guarded(partial(run, stopped=self._stopped))
                    keys = [f"primaldual-{uuid4().hex}" for _ in some]
                    futures = self._client.map(call, some, key=keys)
                    for index, future in zip(some, futures, strict=True):
                        running[index] = future
                        future.add_done_callback(lambda _, index=index: finished.put(index))
                if not running:
                    break
                done = {index: running.pop(index) for index in _all_in(finished)}
                if done:
                    self._heard_at, self._held_back = monotonic(), set()
                elif monotonic() > self._heard_at + _STALL_SECONDS:
                    self._check_not_stalled()
                yield dict(zip(done, self._answers(list(done.values())), strict=True))
        finally:
            for future in running.values():
                future.release()

    def stop_early(self) -> None:
        """Have each solve within a task end at its next check."""
        if not self._stopped:
            self._stopped = True
            self._tell_workers(visit.stop_early)

    def _tell_workers(self, function: Callable[..., _Answer]) -> dict[str, _Answer]:
        return on_each_worker(self._client, partial(function, invitation=self._invitation))

    def _close(self) -> None:
        delete(self._invitation.path)  # So that no task can begin a visit anew.
        with suppress(Exception):  # If the cluster is gone, the error that said so matters more.
            self._tell_workers(visit.leave)

    def _check_not_stalled(self) -> None:
        """Dask would wait for ever for the tasks of a worker whose memory stays full."""
        self._heard_at = monotonic()
        paused = on_each_worker(self._client, is_held_back)
        given = self._client.processing()
        now = {name for name, held in paused.items() if held and given.get(name)}
        if all(paused.values()):
            now = set(paused)
        if stalled := now & self._held_back:
            raise RuntimeError(
                f"The Dask worker at {min(stalled)} stays paused, since its memory is nearly full "
                "though it runs no task. Give each worker a memory limit of at least 1 GB."
            )
        self._held_back = now

    def _answers(self, futures: list["Future"]) -> list[object]:
        with explaining_losses():
            results = self._client.gather(futures) if futures else []
        for future in futures:
            future.release()
        self._check(receipt for receipt, _ in results)
        return [answer for _, answer in results]

    def _check(self, receipts: Iterable[visit.Receipt]) -> None:
        """A container may read a folder, and yet keep what it writes there to itself."""
        for receipt in set(receipts) - self._seen:
            if not receipt.path.exists():
                name = f"The Dask worker at {receipt.address}"
                raise visit.unshared(
                    name, receipt.path.parent, "what it writes does not arrive here"
                )
            self._seen.add(receipt)


def _evidence_of(inputs: Iterable[Stack | Path], packer: Packer) -> Evidence:
    """An input that is copied to the shared folder needs none."""
    files: list[Path] = []
    stacks: list[Stack] = []
    for one in inputs:
        if isinstance(one, Path):
            files.append(one)
        elif packer.sent_for(one.data) is one.data:
            files += files_read_by(one.data)
            stacks.append(one)
    return Evidence.of(files, stacks)


def _all_in(queue: SimpleQueue[int]) -> list[int]:
    """What a queue holds, after a short wait for the first item."""
    items = []
    with suppress(Empty):
        items.append(queue.get(timeout=PATIENCE_SECONDS))
        while True:
            items.append(queue.get_nowait())
    return items
