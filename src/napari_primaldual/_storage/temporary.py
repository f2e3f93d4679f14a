"""Temporary folders, which go when their process ends, or else with the next run after that."""

import atexit
import hashlib
import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import explaining_full_disk

_REMOVALS = 3
"""A task that is still running may write into a folder while it is being removed."""
_MADE: dict[Path, int] = {}
"""The process that made each folder. A forked one must leave its parent's alone."""


def new_folder() -> Path:
    """A new folder, in Dask's temporary directory if one is set."""
    import dask

    parent = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir()).absolute()
    prefix = f"primaldual-{_machine()}-"
    _remove_abandoned(parent, prefix)
    with explaining_full_disk(parent):
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    _MADE[folder] = os.getpid()
    return folder


def remove(folder: Path) -> None:
    for _ in range(_REMOVALS):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            _MADE.pop(folder, None)
            return


def remove_holding(files: Iterable[Path]) -> None:
    """Remove those of this process's folders that hold any of these files."""
    for folder in {parent for file in files for parent in file.parents if parent in _MADE}:
        remove(folder)


@atexit.register
def remove_all() -> None:
    for folder, maker in list(_MADE.items()):
        if maker == os.getpid():
            remove(folder)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove what killed processes of this machine left."""
    for folder in parent.glob(f"{prefix}*"):
        maker = re.fullmatch(r"(\d{1,9})-\w+", folder.name.removeprefix(prefix))
        if maker and not psutil.pid_exists(int(maker[1])):
            shutil.rmtree(folder, ignore_errors=True)


def _machine() -> str:
    """Stands for the machine and the container, within which a process number has one meaning."""
    name = socket.gethostname()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(name.encode()).hexdigest()[:8]
