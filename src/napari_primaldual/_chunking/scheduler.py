"""Runs tasks on threads, or on the Dask cluster that a call has taken up."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from .._backends.cpu.limits import return_freed_memory
from .cluster.capacity import current_worker
from .cluster.session import Session

if TYPE_CHECKING:
    from distributed import Client

_Answer = TypeVar("_Answer")
_CONNECT_SECONDS = 10
_QUEUED_PER_THREAD = 4
_SMALL_TASK_SECONDS = 0.005
"""A task that is done sooner has used too little memory to be worth returning."""
_SESSION: ContextVar[Session | None] = ContextVar("session", default=None)


def active_client() -> "Client | None":
    """The caller's Dask client, if any. There can be none unless `distributed` is loaded.

    A call from within a task has none: its tasks could wait for the very thread that it holds.
    """
    if "distributed" not in sys.modules or current_worker():
        return None
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return None if client.asynchronous or client.status == "closed" else client


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Have a client of that scheduler be the active one, if there is an address."""
    if not address:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r}. Check the address, and that it is running."
        ) from error
    with client:
        yield


@contextmanager
def tasks_on(session: Session | None) -> Iterator[None]:
    """Have this thread's `run_tasks` use that session's cluster, or else threads."""
    token = _SESSION.set(session)
    try:
        yield
    finally:
        _SESSION.reset(token)


def run_tasks(
    function: Callable[[int], _Answer],
    indices: range,
    workers: int,
    tick: Callable[[range], None] = lambda done: None,
) -> list[_Answer]:
    """Call `function` with each index. It must be safe to call again, as when a worker dies.

    `workers` is the number of threads, where there is no cluster. `tick` gets the first so many
    indices as there are finished tasks, and may raise to cancel the others.
    """
    function = partial(_leaving_no_memory, function)
    session = None if current_worker() else _SESSION.get()
    if session:
        batches = session.each(lambda index, _: function(index), indices)
    else:
        batches = _on_threads(function, indices, workers)
    answers: dict[int, _Answer] = {}
    with closing(batches):
        for batch in batches:
            answers |= batch
            tick(indices[: len(answers)])
    return [answers[index] for index in indices]


def _leaving_no_memory(function: Callable[[int], _Answer], index: int) -> _Answer:
    start = time.perf_counter()
    answer = function(index)
    if time.perf_counter() - start > _SMALL_TASK_SECONDS:
        return_freed_memory()
    return answer


def _on_threads(
    function: Callable[[int], _Answer], indices: range, workers: int
) -> Generator[dict[int, _Answer], None, None]:
    """Each answer by its index. When this ends, for whatever reason, no task is running."""
    if workers == 1:  # Another thread would keep freed memory of its own.
        yield from ({index: function(index)} for index in indices)
        return
    pool = ThreadPoolExecutor(workers, "primaldual-chunk")
    # In a copy of our context, a thread still knows which Dask worker and GPU it belongs to.
    submitted = (pool.submit(copy_context().run, function, index) for index in indices)
    try:
        queued = deque(islice(submitted, _QUEUED_PER_THREAD * workers))
        for index in indices:
            answer = queued.popleft().result()
            queued.extend(islice(submitted, 1))
            yield {index: answer}
    finally:
        pool.shutdown(cancel_futures=True)
