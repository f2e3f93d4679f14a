"""Makes Linux treat files as Windows does: one that is open is neither renamed nor deleted."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from napari_primaldual._storage import lock, systems


def _open_files():
    """Those that this process has open, or mapped into memory."""
    names = [line.split(None, 5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()]
    for number in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            names.append(os.readlink(f"/proc/self/fd/{number}"))
    return set(names)


def _denying(action, is_scanned):
    def denying(*paths, dir_fd=None, **keywords):
        within = "" if dir_fd is None else f"/proc/self/fd/{dir_fd}"
        opened = _open_files()
        for path in (os.path.realpath(os.path.join(within, path)) for path in paths):
            held = (name for name in opened if name == path or name.startswith(f"{path}/"))
            if any(map(os.path.isfile, held)) or is_scanned(path):
                raise PermissionError(errno.EACCES, "It is used by another process", path)
        return action(*paths, **keywords, **({} if dir_fd is None else {"dir_fd": dir_fd}))

    return denying


def simulate(monkeypatch, is_scanned=lambda path: False):
    """`is_scanned` tells whether another program has a file open just now."""
    import fcntl

    def locking(file, mode, length):
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, length, 0, os.SEEK_CUR)

    for name in ("rename", "replace", "unlink", "remove"):
        monkeypatch.setattr(os, name, _denying(getattr(os, name), is_scanned))
    monkeypatch.setattr(systems, "WINDOWS", True)
    monkeypatch.setattr(systems, "_PAUSES", (0.001,) * 3)
    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
