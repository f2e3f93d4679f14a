"""The threads that kernels run on."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), "primaldual-kernel")


def run_together(work: Callable[[], None], threads: int) -> None:
    """Call `work` here, and on other threads as they come free.

    It must share itself out, and return only when nothing is left to do. So a helper that is busy
    elsewhere holds nothing up.
    """
    for _ in range(threads - 1):
        _pool(os.getpid()).submit(work)
    work()
