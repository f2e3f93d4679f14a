"""Solves independent problems, such as frames and channels, on all cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue
from threading import Event
from typing import Any, TypeAlias, TypeVar

from .iterate import Settings
from .report import Cancelled, Check, Progress

_Job = TypeVar("_Job")
_Answer = TypeVar("_Answer")
Watch: TypeAlias = Callable[[Check], None]
Callback: TypeAlias = Callable[[Progress], object]

_PIXELS_AT_ONCE = 2**23
"""Problems run side by side only up to this total size; larger ones share the cores in turn."""


def solve_each(
    solve: Callable[[_Job, Settings, Watch], _Answer],
    jobs: Sequence[_Job],
    pixels: int,
    settings: Settings,
    callback: Callback | None,
) -> list[_Answer]:
    """Call `solve` for each job, of about `pixels` each. `callback` runs on the caller's thread."""
    workers = max(1, min(len(jobs), settings.threads, _PIXELS_AT_ONCE // pixels))
    settings = replace(settings, threads=settings.threads // workers)
    tally = _Tally(len(jobs), settings, callback)

    def work(index: int, tell: Callable[[int, Check], None]) -> _Answer:
        return solve(jobs[index], settings, lambda check: tell(index, check))

    if workers == 1:
        return [work(index, tally.add) for index in range(len(jobs))]

    news: SimpleQueue[Future[Any] | tuple[int, Check]] = SimpleQueue()
    abandoned = Event()

    def post(index: int, check: Check) -> None:
        if abandoned.is_set():
            raise Cancelled
        news.put((index, check))

    pool = ThreadPoolExecutor(workers, "primaldual-frame")
    try:
        futures = [pool.submit(work, index, post) for index in range(len(jobs))]
        for future in futures:
            future.add_done_callback(news.put)
        for _ in futures:
            while isinstance(item := news.get(), tuple):
                tally.add(*item)
            item.result()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


class _Tally:
    def __init__(self, count: int, settings: Settings, callback: Callback | None) -> None:
        self._shares, self._total = [0.0] * count, 0.0
        self._settings, self._callback = settings, callback

    def add(self, index: int, check: Check) -> None:
        if self._callback is None:
            return
        tol, limit = self._settings.tol, self._settings.max_iter
        # The accuracy falls about as 1 / iterations².
        by_accuracy = (tol / max(check.accuracy, tol)) ** 0.5 if tol else 0.0
        share = max(self._shares[index], by_accuracy, check.iteration / limit)
        self._total += share - self._shares[index]
        self._shares[index] = share
        self._callback(Progress(min(self._total / len(self._shares), 1.0), check))
