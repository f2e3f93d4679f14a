"""Renaming, deleting and comparing names, in ways that hold on Windows and macOS too.

Windows neither renames nor deletes a file while any program has it open. Virus scanners, search
indexes and cloud folders open each new file for a moment, so a refusal is first waited out.
"""

import os
import shutil
import sys
import time
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

WINDOWS = sys.platform == "win32"
_PAUSES = tuple(0.01 * 2**n for n in range(9))
"""In seconds: five in all."""
_Answer = TypeVar("_Answer")


class FileInUseError(PermissionError):
    """Windows will not change a file, most likely because a program has it open."""


def patiently(action: Callable[[], _Answer]) -> _Answer:
    """Call `action`, and on Windows again for a while if it is denied."""
    for pause in _PAUSES if WINDOWS else ():
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder at one stroke. A file at `target` is replaced."""
    _change(lambda: source.replace(target), source, target)


def delete(path: Path) -> None:
    """Delete a file or a folder if it is there, or else fail. A link is not followed."""

    def attempt() -> None:
        if not path.is_dir() or path.is_symlink():
            path.unlink(missing_ok=True)
            return
        # On a USB drive or a share, macOS deletes "._name" with "name", and rmtree then misses it.
        shutil.rmtree(path, ignore_errors=True)
        if os.path.lexists(path):
            shutil.rmtree(path)

    _change(attempt, path)


def check_not_in_use(file: Path) -> None:
    """Refuse a file that could not be replaced now."""
    if WINDOWS and file.is_file():
        move(file, file)


def folded(name: str) -> str:
    """Equal for names that are one file on some disk: in another case, or with accents apart."""
    return unicodedata.normalize("NFC", name).casefold()


def _change(action: Callable[[], object], *paths: Path) -> None:
    """An error names the last of `paths` that exists."""
    try:
        patiently(action)
    except PermissionError as error:
        if not WINDOWS:
            raise
        path = next(filter(os.path.lexists, paths[::-1]), paths[0])
        raise FileInUseError(
            f"{path} is open in a program, or is read-only. Close it there and run again, "
            "or give another name."
        ) from error
