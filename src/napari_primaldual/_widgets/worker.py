"""Work off the main thread. What it has to say is queued, and a timer hands it over."""

import atexit
import time
from collections.abc import Callable, Iterator
from functools import partial
from queue import SimpleQueue
from threading import Lock, Thread
from weakref import WeakSet

from qtpy.QtCore import QObject, QTimer

from .._solver.report import Cancelled, Progress
from .responsive import INTERPRETER

_POLL_MILLISECONDS = 4
"""Well under a frame of the screen, so that the hand-over adds no visible delay."""
_TURN_SECONDS = 0.02
"""After so long a hand-over pauses, and the window has its turn."""
_EXIT_SECONDS = 20
"""How long Python's exit waits for cancelled work to notice."""


class WorkItem:
    """What one piece of work and the main thread know of each other."""

    def __init__(self, post: Callable[[Callable[[], None]], None]) -> None:
        self.cancelled = False
        """Nothing more that it posts is delivered."""
        self.superseded = False
        """Newer work is waiting, so it may give up."""
        self._post = post

    def post(self, function: Callable[..., None], *arguments: object) -> None:
        """Have a function called on the main thread."""
        self._post(partial(self._deliver, function, arguments))

    def end_if_cancelled(self, progress: Progress) -> None:
        """A callback for the solver."""
        INTERPRETER.wait_while_held()
        if self.cancelled:
            raise Cancelled

    def _deliver(self, function: Callable[..., None], arguments: tuple[object, ...]) -> None:
        if not self.cancelled:
            function(*arguments)


class Worker:
    """Runs one piece of work at a time. Of those that wait, only the newest is kept."""

    def __init__(self, parent: QObject, failed: Callable[[Exception], None]) -> None:
        self._failed = failed
        self._lock = Lock()
        self._mail: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._waiting: tuple[Callable[[WorkItem], None], WorkItem] | None = None
        self._items: list[WorkItem] = []
        self._working = False
        self._thread: Thread | None = None
        self._timer = QTimer(parent)
        self._timer.timeout.connect(self._deliver)
        _WORKERS.add(self)

    @property
    def busy(self) -> bool:
        """Whether work is running, or has posted something that is not yet delivered."""
        return self._working or not self._mail.empty()

    def submit(self, work: Callable[[WorkItem], None]) -> None:
        """Queue `work` in the place of any that is still waiting."""
        for earlier in self._items:
            earlier.superseded = True
        item = self._new_item()
        with self._lock:
            self._waiting = (work, item)
            needs_thread = not self._working
            self._working = True
        if needs_thread:
            self._thread = Thread(target=self._work, name="primaldual-widget", daemon=True)
            self._thread.start()

    def in_turns(self, steps: Iterator[None], done: Callable[[], None]) -> None:
        """Take `steps` on the main thread, with turns for the window between them."""
        item = self._new_item()
        item.post(self._step, item, steps, done)

    def _step(self, item: WorkItem, steps: Iterator[None], done: Callable[[], None]) -> None:
        for _ in steps:
            item.post(self._step, item, steps, done)
            return
        done()

    def _new_item(self) -> WorkItem:
        INTERPRETER.freeze()
        item = WorkItem(self._mail.put)
        self._items.append(item)
        if not self._timer.isActive():
            self._timer.start(_POLL_MILLISECONDS)
        return item

    def cancel(self) -> None:
        """It touches no Qt object, so it may be called while they are being destroyed."""
        with self._lock:
            self._waiting = None
        for item in self._items:
            item.cancelled = True

    def join(self, seconds: float) -> None:
        if self._thread:
            self._thread.join(seconds)

    def _work(self) -> None:
        """The thread's loop, which ends when nothing is waiting."""
        while True:
            with self._lock:
                waiting, self._waiting = self._waiting, None
                if waiting is None:
                    self._working = False
                    return
            work, item = waiting
            try:
                with INTERPRETER.giving_way():
                    INTERPRETER.wait_while_held()
                    if not item.cancelled:
                        work(item)
            except Cancelled:
                pass
            except Exception as error:
                item.post(self._failed, error.with_traceback(None))

    def _deliver(self) -> None:
        """On the main thread, call what has been posted."""
        end = time.perf_counter() + _TURN_SECONDS
        while not (self._mail.empty() or INTERPRETER.holding) and time.perf_counter() < end:
            try:
                self._mail.get()()
            except Exception as error:
                self._failed(error)
        if not self.busy:
            self._timer.stop()
            self._items.clear()
        elif time.perf_counter() > end:
            self._timer.start()  # Whatever fell due in the meantime comes first.


_WORKERS: WeakSet[Worker] = WeakSet()


@atexit.register
def _end_all() -> None:
    """A thread that is still compiling or solving would crash Python as it unloads."""
    workers = list(_WORKERS)
    for worker in workers:
        worker.cancel()
    for worker in workers:
        worker.join(_EXIT_SECONDS)
