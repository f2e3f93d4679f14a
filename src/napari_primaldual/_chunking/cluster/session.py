"""The client's side of one call on a cluster."""

import asyncio
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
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
from . import visit
from .capacity import Capacity, capacities, is_held_back, read_worker
from .evidence import Evidence
from .parcels import Packer, Parcel
from .release import guarded

if TYPE_CHECKING:
    from distributed import Client, Future

_Answer = TypeVar("_Answer")
TASKS_PER_THREAD = 2
"""One runs and one waits, so that no thread is idle while the client hears of the last."""
_PATIENCE_SECONDS = 0.25
"""The caller gets a turn at least so often, to show progress or to cancel."""
_CENSUS_SECONDS = 1.0
"""So often the scheduler is asked which workers there are."""
_STALL_SECONDS = 30.0
"""After so long without an answer, the workers are asked whether they are paused."""


@dataclass(frozen=True)
class Cluster:
    """A client, and the workers that it had when a call began."""

    client: "Client"
    workers: Mapping[str, Capacity]
    memory: float
    """The caller's limit for each worker."""

    @classmethod
    def survey(
        cls, client: "Client", memory: int | None, waiting: Callable[[], object]
    ) -> "Cluster":
        """Ask each worker what it has. Until there is one, `waiting` is called now and then."""
        limit = memory or inf
        while not (readings := _on_each_worker(client, read_worker)):
            # A task that waits also makes an adaptive cluster ask for a worker.
            _result(client.submit(int, pure=False), waiting)
            waiting()
        return cls(client, capacities(readings, limit), limit)

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers.values())

    @property
    def smallest(self) -> Capacity:
        """The worker that plans are made for."""
        return min(self.workers.values(), key=lambda one: (one.memory, -one.threads))

    def ask_any(self, function: Callable[[], _Answer], waiting: Callable[[], object]) -> _Answer:
        """What a function gives in a task, on whichever worker is free."""
        task = self.client.submit(guarded(partial(_without_worker, function)), pure=False)
        return cast("_Answer", _result(task, waiting))


class Session:
    """Runs the tasks of one call. Several threads may use it at once."""

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self.cluster = cluster
        self._client = cluster.client
        self._folder = folder
        self._packer = Packer(folder)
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
            session = cls(cluster, own)
            with session._invited(inputs, task_bytes, gpu):
                yield session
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
        parcel.path.unlink()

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
        turns: Semaphore = getattr(self._thread, "turns", Semaphore(0))
        turns.release()
        try:
            yield
        finally:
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
            _on_each_worker(self._client, partial(visit.stop_early, invitation=self._invitation))

    @contextmanager
    def _invited(
        self, inputs: Iterable[Stack | Path], task_bytes: float, gpu: bool
    ) -> Iterator[None]:
        files: list[Path] = []
        stacks: list[Stack] = []
        for one in inputs:
            if isinstance(one, Path):
                files.append(one)
            elif self._packer.sent_for(one.data) is one.data:
                files += files_read_by(one.data)
                stacks.append(one)
        evidence = self._packer.pack(Evidence.of(files, stacks))
        terms = visit.Terms(self.cluster.workers, task_bytes, evidence, gpu, self.cluster.memory)
        self._invitation = invitation = self._packer.pack(terms)
        try:
            receipts = _on_each_worker(self._client, partial(visit.join, invitation=invitation))
            self._check(receipts.values())
            yield
        finally:
            invitation.path.unlink(missing_ok=True)  # So that no task can begin a visit anew.
            with suppress(Exception):  # The cause of a failure matters more than the farewell.
                _on_each_worker(self._client, partial(visit.leave, invitation=invitation))

    def _check_not_stalled(self) -> None:
        """Dask would wait for ever for the tasks of a worker whose memory stays full."""
        self._heard_at = monotonic()
        paused = _on_each_worker(self._client, is_held_back)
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
        with _explaining_losses():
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
                raise visit.unshared(name, self._folder, "what it writes does not arrive here")
            self._seen.add(receipt)


def _on_each_worker(client: "Client", function: Callable[..., _Answer]) -> dict[str, _Answer]:
    """`function(worker)` by the worker's address. It does not wait behind the worker's tasks."""
    call = guarded(function)

    async def beside_event_loop(dask_worker: object) -> object:
        return await asyncio.to_thread(call, dask_worker=dask_worker)

    answers = {}
    for address, answer in client.run(beside_event_loop, on_error="return").items():
        if not isinstance(answer, Exception):
            answers[address] = answer
        elif not isinstance(answer, OSError):  # That is from a worker that has just left.
            raise answer
    return answers


def _without_worker(function: Callable[[], _Answer], worker: object) -> _Answer:
    return function()


def _result(future: "Future", waiting: Callable[[], object]) -> object:
    with _explaining_losses():
        while True:
            with suppress(TimeoutError):
                return future.result(_PATIENCE_SECONDS)
            waiting()


def _all_in(queue: SimpleQueue[int]) -> list[int]:
    """What a queue holds, after a short wait for the first item."""
    items = []
    with suppress(Empty):
        items.append(queue.get(timeout=_PATIENCE_SECONDS))
        while True:
            items.append(queue.get_nowait())
    return items


@contextmanager
def _explaining_losses() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise RuntimeError(
            "Several Dask workers in turn died while running the same task, most likely for want "
            "of memory. Set memory lower, or give the workers more."
        ) from error
    except CancelledError as error:
        raise RuntimeError(
            "The Dask cluster was closed or restarted, or the connection to it was lost. Run again."
        ) from error
