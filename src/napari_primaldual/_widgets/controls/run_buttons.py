"""The Run, Stop and Cancel buttons, and the work that they control."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from qtpy.QtCore import QObject

from ..._solver.parallel import Callback
from ..._solver.report import Check, Progress, Stopped
from ..worker import Worker, WorkItem
from .fields import button, row
from .status import Status
from .time_left import TimeLeft

_REDRAW_SECONDS = 0.1
"""Often enough to look live, and seldom enough to leave the main thread free."""
_Result = TypeVar("_Result")


class RunButtons:
    def __init__(self, parent: QObject, status: Status, run: Callable[[], None]) -> None:
        self._status = status
        self._stop_requested = False
        self.active = False
        self.worker = Worker(parent, self._failed)
        self.run = button("Run", "Solve the whole image, into a new layer.", run)
        self.stop = button(
            "Stop", "End the iterations now, and keep the result as it stands.", self._stopping
        )
        self.cancel = button("Cancel", "Abandon the run.", self.abandon)
        self.widget = row(self.run, self.stop, self.cancel)
        self._set_active(False)

    def start(
        self,
        work: Callable[[Callback], _Result],
        done: Callable[[_Result], object],
        tol: float,
        stoppable: bool = True,
    ) -> None:
        """`work` runs in the background, and `done` is given its result on the main thread."""
        self._stop_requested = False
        self._set_active(True)
        self.stop.enabled = stoppable
        self._status.say("Working…")
        self._status.plot.draw((), tol)

        def finish(result: _Result) -> None:
            self._set_active(False)
            done(result)

        self.worker.submit(lambda item: item.post(finish, work(self._progress_callback(item, tol))))

    def deliver(self, steps: Iterator[None]) -> None:
        """Show a result step by step. Until the last, it can be neither run again nor cancelled."""
        self.active = True
        self.run.enabled = False
        self.worker.in_turns(steps, lambda: self._set_active(False))

    def abandon(self) -> None:
        """Cancel the run, and discard what it has computed."""
        self.worker.cancel()
        self._set_active(False)
        self._status.say("Cancelled.")
        self._status.plot.draw((), 0)

    def _progress_callback(self, item: WorkItem, tol: float) -> Callback:
        """What the solver calls: it shows the progress, and raises what the buttons ask for."""
        checks: list[Check] = []
        drawn = 0.0
        time_left = TimeLeft()

        def watch(progress: Progress) -> None:
            nonlocal drawn
            item.end_if_cancelled(progress)
            if progress.check:
                if checks and progress.check.iteration <= checks[-1].iteration:
                    checks.clear()  # Another frame or channel.
                checks.append(progress.check)
            if time.perf_counter() > drawn + _REDRAW_SECONDS:
                drawn = time.perf_counter()
                item.post(self._status.progress, progress.fraction)
                item.post(self._say_time_left, time_left.told(progress.fraction, drawn))
                item.post(self._status.plot.draw, tuple(checks), tol)
            if self._stop_requested:
                raise Stopped

        return watch

    def _say_time_left(self, sentence: str) -> None:
        if sentence and not self._stop_requested:
            self._status.say(f"Working… {sentence}")

    def _stopping(self) -> None:
        self._stop_requested = True
        self._status.say("Stopping…")

    def _failed(self, error: Exception) -> None:
        self._set_active(False)
        self._status.fail(error)

    def _set_active(self, active: bool) -> None:
        self.active = active
        self.run.enabled = not active
        self.stop.visible = self.cancel.visible = active
        self._status.progress(0.0 if active else None)
