"""The threads that kernels run on."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import numba

_Item = TypeVar("_Item")


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), "primaldual-kernel")


def run_all(work: Callable[[_Item], None], items: Sequence[_Item]) -> None:
    """Work on all items at once, the first on this thread. `work` must not wait for the pool."""
    others = [_pool(os.getpid()).submit(work, item) for item in items[1:]]
    try:
        for item in items[:1]:
            work(item)
    finally:
        # Kernels hold bare addresses, so not even an interrupt may free their arrays early.
        wait(others)
    for future in others:
        future.result()
