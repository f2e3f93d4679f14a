"""Runs tasks on Dask: on its threads, or on the cluster of an active client."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle
from math import inf
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")
_CONNECT_SECONDS = 10
_TASKS_PER_WORKER = 16
"""Tasks go out in batches, so graphs stay small and a request to cancel is soon heard."""


def active_client() -> Any:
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


def threads_per_worker(client: Any) -> int:
    return int(max(client.nthreads().values(), default=1))


def memory_per_worker(client: Any) -> float:
    """Half the limit of the smallest worker. Dask holds a worker back well before its limit."""
    limits = (worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
    return float(min(filter(None, limits), default=inf) / 2)


class _Opaque:
    """Keeps Dask from searching a function's data, and has it sent once for all its tasks."""

    def __init__(self, function: Callable[[int], Any]) -> None:
        self.function = function

    def itself(self) -> "_Opaque":
        return self


def _call(task: _Opaque, index: int) -> Any:
    return task.function(index)


def run_tasks(
    function: Callable[[int], _Answer],
    indices: range,
    workers: int,
    tick: Callable[[range], None] = lambda done: None,
) -> list[_Answer]:
    """Call `function` with each index. It must be safe to call again, as when a worker dies."""
    client, shared = active_client(), _Opaque(function)
    some_of = _on_cluster(client, shared) if client else _on_threads(workers, shared)
    batch = _TASKS_PER_WORKER * (max(1, sum(client.nthreads().values())) if client else workers)
    answers: list[_Answer] = []
    for first in range(0, len(indices), batch):
        some = indices[first : first + batch]
        answers += some_of(some)
        tick(some)
    return answers


def _on_threads(workers: int, task: _Opaque) -> Callable[[range], Any]:
    import dask.threaded

    def run(some: range) -> Any:
        graph = {f"chunk-{i}": (_call, task, i) for i in some}
        return dask.threaded.get(graph, list(graph), num_workers=workers)

    return run


def _on_cluster(client: Any, task: _Opaque) -> Callable[[range], Any]:
    shared = client.submit(_Opaque.itself, task, pure=False)

    def run(some: range) -> Any:
        # Left alone, Dask would queue a few tasks on the one worker that holds their function.
        threads = client.nthreads()
        most = max(threads.values(), default=0)
        turns = [worker for i in range(most) for worker, count in threads.items() if i < count]
        places = ({"workers": [worker], "allow_other_workers": True} for worker in turns)
        return client.gather(
            [
                client.submit(_call, shared, i, pure=False, **place)
                for i, place in zip(some, cycle(list(places) or [{}]), strict=False)
            ]
        )

    return run
