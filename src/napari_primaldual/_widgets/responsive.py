"""Keeps the window answering while other threads run Python. It imports nothing of the package."""

import gc
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from threading import Lock, get_ident

from qtpy.QtCore import QCoreApplication, QEventLoop, QTimer

_SWITCH_SECONDS = 5e-5
"""How long a thread waits for the GIL before it claims it. Drawing the window lets go of the GIL
about a thousand times, so Python's usual 5 ms stretch one frame to seconds."""
_LONGEST_HOLD = 0.5
"""Seconds. A thread that is held may have a lock which the main thread needs."""
_NAP_SECONDS = 0.005


class _Interpreter:
    """What decides how long other threads and the garbage collector hold up the main thread."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._threads: set[int] = set()
        self._held_until = 0.0
        self._usual_switch = sys.getswitchinterval()
        self._frozen = False

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """For work in the background, which then hands the GIL over as soon as it is wanted."""
        with self._lock:
            if not self._threads:
                self._usual_switch = sys.getswitchinterval()
                sys.setswitchinterval(_SWITCH_SECONDS)
                gc.callbacks.append(self.wait_while_held)
            self._threads.add(get_ident())
        try:
            yield
        finally:
            with self._lock:
                self._threads.remove(get_ident())
                if not self._threads:
                    sys.setswitchinterval(self._usual_switch)
                    gc.callbacks.remove(self.wait_while_held)

    def hold_background(self) -> None:
        """Pause the work in the background, until the main thread has drawn the window again.

        Adding a layer takes napari a tenth of a second alone, and five times as long when it
        must share the GIL with a thread that compiles.
        """
        self._held_until = time.perf_counter() + _LONGEST_HOLD
        # A timer of no length would come before the drawing.
        QTimer.singleShot(1, partial(self._end_hold, self._held_until))

    @property
    def holding(self) -> bool:
        return time.perf_counter() < self._held_until

    def _end_hold(self, until: float) -> None:
        if self._held_until == until:
            self._held_until = 0.0

    def wait_while_held(self, *_: object) -> None:
        """Where the background pauses. It takes no lock, since it can be called anywhere.

        The solver calls it between rounds. Numba has no such callback, but compiling makes objects
        all the time, so the garbage collector's callback serves.
        """
        while get_ident() in self._threads and self.holding:
            time.sleep(_NAP_SECONDS)

    def freeze(self) -> None:
        """Have the garbage collector pass over all objects that exist now, until `thaw`.

        A full collection of napari's objects holds the GIL for a quarter of a second. Importing
        and compiling set off several, and napari asks for one whenever a layer is removed.
        """
        if not self._frozen:
            gc.freeze()
            self._frozen = True

    def freeze_more(self) -> None:
        """Add what importing or compiling has made since, which is there to stay."""
        if self._frozen:
            gc.freeze()

    def thaw(self) -> None:
        if self._frozen:
            gc.unfreeze()
            self._frozen = False


INTERPRETER = _Interpreter()


def keep_drawing() -> None:
    """Let the window draw in the middle of a long step. Clicks and keys wait until after it."""
    QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
