"""The Run, Stop and Cancel buttons, and the work that they control."""

import time
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject

from ..._io.batch import explain
from ..._solver.parallel import Callback
from ..._solver.report import Cancelled, Check, Progress, Stopped
from ..worker import Worker, WorkItem
from .fields import button, row
from .status import Status

_REDRAW_SECONDS = 0.1


class Running:
    def __init__(self, parent: QObject, status: Status, run: Callable[[], None]) -> None:
        self._status, self._stop, self.active = status, False, False
        self.lane = Worker(parent, self._failed)
        self.run = button("Run", "Solve the whole image, into a new layer.", run)
        self.stop = button(
            "Stop", "End the iterations now, and keep the result as it stands.", self._stopping
        )
        self.cancel = button("Cancel", "Abandon the run.", self.abandon)
        self.widget = row(self.run, self.stop, self.cancel)
        self._set_active(False)

    def start(
        self,
        work: Callable[[Callback], Any],
        done: Callable[[Any], object],
        tol: float,
        stoppable: bool = True,
    ) -> None:
        """`work` runs in the background, and `done` is given its result on the main thread."""
        self._stop = False
        self._set_active(True)
        self.stop.enabled = stoppable
        self._status.say("Working…")

        def finish(result: Any) -> None:
            self._set_active(False)
            done(result)

        self.lane.submit(lambda ticket: ticket.post(finish, work(self._watcher(ticket, tol))))

    def abandon(self) -> None:
        self.lane.cancel()
        self._set_active(False)
        self._status.say("Cancelled.")

    def _watcher(self, ticket: WorkItem, tol: float) -> Callback:
        checks: list[Check] = []
        drawn = 0.0

        def watch(progress: Progress) -> None:
            nonlocal drawn
            if ticket.cancelled:
                raise Cancelled
            if progress.check:
                if checks and progress.check.iteration <= checks[-1].iteration:
                    checks.clear()  # Another frame or channel.
                checks.append(progress.check)
            if time.perf_counter() > drawn + _REDRAW_SECONDS:
                drawn = time.perf_counter()
                ticket.post(self._status.progress, progress.fraction)
                ticket.post(self._status.draw, tuple(checks), tol)
            if self._stop:
                raise Stopped

        return watch

    def _stopping(self) -> None:
        self._stop = True
        self._status.say("Stopping…")

    def _failed(self, error: Exception) -> None:
        self._set_active(False)
        self._status.say(explain(error), error=True)

    def _set_active(self, active: bool) -> None:
        self.active, self.run.enabled = active, not active
        self.stop.visible = self.cancel.visible = active
        self._status.progress(0.0 if active else None)
