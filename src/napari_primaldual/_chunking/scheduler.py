"""Runs tasks on Dask: on its threads, or on the cluster of an active client."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from math import inf
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from distributed import Client

_Answer = TypeVar("_Answer")
_CONNECT_SECONDS = 10
_TASKS_PER_WORKER = 16
"""Tasks go out in batches, so graphs stay small and a request to cancel is soon heard."""


def active_client() -> "Client | None":
    """The caller's Dask client, if any. There can be none unless `distributed` is loaded."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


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


def threads_per_worker(client: "Client") -> int:
    """The threads of the largest worker."""
    return int(max(client.nthreads().values(), default=1))


def memory_per_worker(client: "Client") -> float:
    """Half the limit of the smallest worker. Dask holds a worker back well before its limit."""
    limits = (worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
    return float(min(filter(None, limits), default=inf) / 2)


class _Opaque(Generic[_Answer]):
    """Keeps Dask from searching a function's data, and has it sent once for all its tasks."""

    def __init__(self, function: Callable[[int], _Answer]) -> None:
        self.function = function

    def itself(self) -> "_Opaque[_Answer]":
        return self


def _call(task: _Opaque[_Answer], index: int) -> _Answer:
    return task.function(index)


def run_tasks(
    function: Callable[[int], _Answer],
    indices: range,
    workers: int,
    tick: Callable[[range], None] = lambda done: None,
) -> list[_Answer]:
    """Call `function` with each index. It must be safe to call again, as when a worker dies."""
    client = active_client()
    if client:
        run_batch = _on_cluster(client, _Opaque(function))
        workers = max(1, sum(client.nthreads().values()))
    else:
        run_batch = _on_threads(workers, _Opaque(function))
    batch = _TASKS_PER_WORKER * workers
    answers: list[_Answer] = []
    for first in range(0, len(indices), batch):
        some = indices[first : first + batch]
        answers += run_batch(some)
        tick(some)
    return answers


def _on_threads(workers: int, task: _Opaque[_Answer]) -> Callable[[range], Sequence[_Answer]]:
    """A function that runs a batch of tasks on Dask's threads."""
    import dask.threaded

    def run(some: range) -> Sequence[_Answer]:
        graph = {f"chunk-{i}": (_call, task, i) for i in some}
        return dask.threaded.get(graph, list(graph), num_workers=workers)

    return run


def _on_cluster(client: "Client", task: _Opaque[_Answer]) -> Callable[[range], Sequence[_Answer]]:
    """A function that runs a batch of tasks on a cluster."""
    shared = client.submit(_Opaque.itself, task, pure=False)

    def run(some: range) -> Sequence[_Answer]:
        futures = [
            client.submit(_call, shared, i, pure=False, **placement)
            for i, placement in zip(some, cycle(_placements(client)), strict=False)
        ]
        return client.gather(futures)

    return run


def _placements(client: "Client") -> list[dict[str, object]]:
    """Keywords of `submit` that prefer each worker in turn, once for each of its threads.

    Left alone, Dask would queue a few tasks on the one worker that holds their function.
    """
    threads = client.nthreads()
    if not threads:
        return [{}]
    most = max(threads.values())
    turns = [worker for i in range(most) for worker, count in threads.items() if i < count]
    return [{"workers": [worker], "allow_other_workers": True} for worker in turns]
