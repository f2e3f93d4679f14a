"""Solves independent problems, such as frames and channels, on all cores."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from threading import Event
from typing import TypeAlias, TypeVar

from .report import Cancelled, Check, Progress, Stopped
from .workspace import ProgressFn

_Answer = TypeVar("_Answer")
Callback: TypeAlias = Callable[[Progress], object]


class ProgressSum:
    """Adds up the progress of several problems for one callback."""

    def __init__(self, count: int, callback: Callback | None) -> None:
        self.count = count
        self.stopped = False
        self._shares = [0.0] * count
        self._total = 0.0
        self._callback = callback

    def add(self, index: int, share: float, check: Check | None) -> None:
        """Note that problem `index` has done this share of its work, and tell the callback."""
        share = max(self._shares[index], min(share, 1.0))
        self._total += share - self._shares[index]
        self._shares[index] = share
        try:
            if self._callback:
                self._callback(Progress(min(self._total / self.count, 1.0), check))
        except Stopped:
            self.stopped = True

    def reporter(
        self, index: int, post: Callable[[int, float, Check | None], None] | None = None
    ) -> ProgressFn:
        """What one problem reports to. After a request to stop, each solve ends at a check."""

        def report_progress(share: float, check: Check | None) -> None:
            (post or self.add)(index, share, check)
            if self.stopped and check:
                raise Stopped

        return report_progress


def solve_each(
    solve: Callable[[int, ProgressFn], _Answer], progress: ProgressSum, workers: int
) -> list[_Answer]:
    """Call `solve` for each problem of `progress`, whose callback runs on the caller's thread."""
    if workers == 1:
        return [solve(index, progress.reporter(index)) for index in range(progress.count)]

    news: SimpleQueue[Future[_Answer] | Callable[[], None]] = SimpleQueue()
    abandoned = Event()

    def post(index: int, share: float, check: Check | None) -> None:
        if abandoned.is_set():
            raise Cancelled
        news.put(partial(progress.add, index, share, check))

    pool = ThreadPoolExecutor(workers, "primaldual-frame")
    try:
        futures = [pool.submit(solve, i, progress.reporter(i, post)) for i in range(progress.count)]
        for future in futures:
            future.add_done_callback(news.put)
        for _ in futures:
            while not isinstance(item := news.get(), Future):
                item()
            item.result()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
