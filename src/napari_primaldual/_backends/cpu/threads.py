"""The threads that kernels and BLAS run on."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import numba
from threadpoolctl import ThreadpoolController

from .limits import core_quota

_BLAS_LOCK = Lock()
_Item = TypeVar("_Item")


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    threads = int(numba.config.NUMBA_NUM_THREADS)  # Numba heeds the affinity, but no quota.
    if "NUMBA_NUM_THREADS" in os.environ:
        return threads
    return min(threads, core_quota() or threads)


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


def for_each(function: Callable[[_Item], None], items: Iterable[_Item], threads: int) -> None:
    """Call `function` with each item, here and on other threads as they come free."""
    waiting = deque(items)

    def work() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            function(item)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(waiting)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@cache
def _libraries() -> ThreadpoolController:
    """The thread pools of the native libraries in this process."""
    import scipy.linalg  # noqa: F401  # Only a BLAS that is loaded is found.

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """For work on small matrices, which BLAS's threads make several times slower.

    The limit holds for the whole process, so two users at once would restore it wrongly.
    """
    with _BLAS_LOCK, _libraries().limit(limits=1, user_api="blas"):
        yield
