"""Runs tasks on Dask: on its threads, or on the cluster of an active client."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


def _call(task: _Opaque, index: int) -> Any:
    return task.function(index)


def run_tasks(
    function: Callable[[int], _Answer],
    indices: range,
    workers: int,
    tick: Callable[[range], None] = lambda done: None,
) -> list[_Answer]:
    """Call `function` with each index. It must be safe to call again, as when a worker dies."""
    import dask

    client = active_client()
    where = {"scheduler": client} if client else {"scheduler": "threads", "num_workers": workers}
    batch = _TASKS_PER_WORKER * (max(1, sum(client.nthreads().values())) if client else workers)
    shared = dask.delayed(_Opaque(function), traverse=False)
    answers: list[_Answer] = []
    for first in range(0, len(indices), batch):
        some = indices[first : first + batch]
        answers += dask.compute(*(dask.delayed(_call)(shared, i) for i in some), **where)
        tick(some)
    return answers
