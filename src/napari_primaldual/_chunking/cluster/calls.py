"""Single calls from the client to the workers."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from .release import guarded

if TYPE_CHECKING:
    from distributed import Client

_Answer = TypeVar("_Answer")
PATIENCE_SECONDS = 0.25
"""The caller gets a turn at least so often, to show progress or to cancel."""


def on_each_worker(client: "Client", function: Callable[..., _Answer]) -> dict[str, _Answer]:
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


def on_any_worker(
    client: "Client", function: Callable[[], _Answer], waiting: Callable[[], object]
) -> _Answer:
    """What a function gives in a task. Until it has run, `waiting` is called now and then."""
    future = client.submit(guarded(partial(_without_worker, function)), pure=False)
    with explaining_losses():
        while True:
            with suppress(TimeoutError):
                return future.result(PATIENCE_SECONDS)
            waiting()


def _without_worker(function: Callable[[], _Answer], worker: object) -> _Answer:
    return function()


@contextmanager
def explaining_losses() -> Iterator[None]:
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
