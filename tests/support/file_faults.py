"""Stops a run at any one of its file operations, which Python's audit events announce.

A kill runs no cleaning, so it leaves the files just as they are at that moment. One unbroken run
thus shows what a kill at each of its operations would leave.
"""

import errno
import os
import shutil
import sys
import threading
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

_CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link")
_watchers = []
_turn = threading.RLock()


def _hear(event, arguments):
    if not _watchers:
        return
    creates = event == "open" and isinstance(arguments[0], str | Path) and arguments[2] & os.O_CREAT
    if creates or event in _CHANGES:
        # shutil.rmtree gives names within a folder that it has opened.
        within_open_folder = event in ("os.remove", "os.rmdir") and arguments[-1] != -1
        with _turn:
            for folder, watch in _watchers:
                if within_open_folder or Path(os.fsdecode(arguments[0])).is_relative_to(folder):
                    watch(Path(arguments[0]) if creates else None)


sys.addaudithook(_hear)


@contextmanager
def watching(folder, watch):
    """Call `watch` before each change within the folder, with the file if one is being created."""
    _watchers.append((folder, watch))
    try:
        yield
    finally:
        with _turn:
            _watchers.clear()


def contents(folder):
    """The bytes of each file, and None for each folder."""
    found = {}
    for parent, folders, names in os.walk(folder):
        found |= {Path(parent, name): None for name in folders}
        for name in names:
            with suppress(FileNotFoundError):  # Another thread has just renamed it.
                found[Path(parent, name)] = Path(parent, name).read_bytes()
    return found


def restore(folder, state):
    shutil.rmtree(folder)
    folder.mkdir()
    for path, content in state.items():
        if content is None:
            path.mkdir()
        else:
            path.write_bytes(content)


def states_after_a_kill(folder, run):
    """What is left before each operation, and just after each file is opened and still empty."""
    states = []

    def note(created):
        state = contents(folder)
        states.append(state)
        if created and created.parent.is_dir():
            states.append(state | {created: b""})

    with watching(folder, note):
        run()
    return [state for i, state in enumerate(states) if state not in states[max(i - 2, 0) : i]]


def count_operations(folder, run):
    seen = []
    with watching(folder, seen.append):
        run()
    return len(seen)


def failing_at(folder, number):
    """That operation meets a full disk, and so does each later one that creates a file."""
    numbers = count()

    def fail(created):
        now = next(numbers)
        if now == number or (now > number and created):
            raise OSError(errno.ENOSPC, "No space left on device")

    return watching(folder, fail)
