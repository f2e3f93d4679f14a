"""Keeps the window answering while other threads run Python. It imports nothing of the package."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

from qtpy.QtCore import QCoreApplication, QEventLoop

_SWITCH_SECONDS = 5e-5
"""How long a thread waits for the GIL before it claims it. Drawing the window lets go of the GIL
about a thousand times, so Python's usual 5 ms stretch one frame to seconds."""


class _Interpreter:
    """The two settings of Python that decide how long the main thread can be held up."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._threads = 0
        self._usual_switch = sys.getswitchinterval()
        self._frozen = False

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """For work in the background, which then hands the GIL over as soon as it is wanted."""
        with self._lock:
            if not self._threads:
                self._usual_switch = sys.getswitchinterval()
                sys.setswitchinterval(_SWITCH_SECONDS)
            self._threads += 1
        try:
            yield
        finally:
            with self._lock:
                self._threads -= 1
                if not self._threads:
                    sys.setswitchinterval(self._usual_switch)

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
