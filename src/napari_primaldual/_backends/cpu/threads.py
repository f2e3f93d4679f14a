"""The threads that kernels and BLAS run on."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock

import numba
from threadpoolctl import ThreadpoolController

from .limits import core_quota

_BLAS_LOCK = Lock()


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
