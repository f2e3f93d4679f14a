"""Lets a run clean up when it is told to end by SIGTERM, as by SLURM or `docker stop`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from . import temporary


class Terminated(SystemExit):
    """Unwinds the main thread. No handler of errors catches it."""


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """On SIGTERM, leave the block as on Ctrl-C, and then let the signal end the process.

    It does nothing on other threads, or where the program handles the signal itself.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = False

    def unwind(number: int, frame: FrameType | None) -> None:
        nonlocal received
        if not received:  # A second signal must not cut the cleaning short.
            received = True
            raise Terminated(128 + number)

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        if received:
            temporary.remove_all()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)
