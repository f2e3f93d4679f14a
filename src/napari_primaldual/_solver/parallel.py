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

    def wait(self) -> None:
        """Give the callback a turn, in which it may stop or cancel, though nothing is new."""
        self.add(0, 0.0, None)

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
    solve: Callable[[int, ProgressFn], _Answer],
    progress: ProgressSum,
    workers: int,
    wanted: Callable[[], int] | None = None,
) -> list[_Answer]:
    """Call `solve` for each problem of `progress`, whose callback runs on the caller's thread.

    At most `workers` run at once, and at most as many as are `wanted` at the time.
    """
    if workers == 1:
        return [solve(index, progress.reporter(index)) for index in range(progress.count)]

    news: SimpleQueue[Future[_Answer] | Callable[[], None]] = SimpleQueue()
    abandoned = Event()

    def post(index: int, share: float, check: Check | None) -> None:
        if abandoned.is_set():
            raise Cancelled
        news.put(partial(progress.add, index, share, check))

    pool = ThreadPoolExecutor(workers, "primaldual-frame")
    futures: list[Future[_Answer]] = []
    finished = 0
    try:
        while finished < progress.count:
            started = min(progress.count, finished + wanted()) if wanted else progress.count
            for index in range(len(futures), started):
                futures.append(pool.submit(solve, index, progress.reporter(index, post)))
                futures[-1].add_done_callback(news.put)
            if isinstance(item := news.get(), Future):
                item.result()
                finished += 1
            else:
                item()
        return [future.result() for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
