"""Keeps two runs off one output, and is never left stuck by a run that was killed.

The system locks a hidden file beside the output, and lets go when the process ends. Some shared
file systems have no locks, or only within one machine. So the holder also keeps rewriting the
file, and a run that cannot rely on the system's lock watches whether it still changes.
"""

import errno
import hashlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

import psutil

from .systems import folded, patiently

_BEAT_SECONDS = 2.0
_SILENT_BEATS = 8
"""A holder that lets so many beats pass has ended."""
_LONG_AGO_SECONDS = 3600
"""A file that is older needs no watching, even if the machines' clocks disagree."""
_ATTEMPTS = 8
_RECORD_BYTES = 1024
"""Windows forbids others to read locked bytes, so the locked one lies beyond these."""

_HELD: "dict[tuple[int, Path], list[Lock]]" = {}
"""By process and file. The system's locks do not keep one process's threads apart."""


class OutputInUseError(OSError):
    """Another run is writing the same output."""


def hidden_beside(path: Path, ending: str) -> Path:
    """A short name that is the same in each run, and for each spelling of `path`."""
    digest = hashlib.sha256(folded(path.name).encode(errors="replace")).hexdigest()[:16]
    return path.parent.resolve() / f".primaldual-{digest}.{ending}"


class Lock:
    """The hold on one output."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._path = hidden_beside(output, "lock")
        self._owner = f"{socket.gethostname()}\n{os.getpid()}\n{uuid4().hex}\n".encode()
        self._turn = threading.Lock()
        self._released = threading.Event()
        self._file = self._open_when_free()

    def _open(self) -> int:
        """Windows denies a file that is just being deleted, and calls every folder writable."""
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        try:
            return patiently(lambda: os.open(self._path, flags, 0o666))
        except PermissionError as error:
            raise PermissionError(
                f"You may not write {self._path.name} in {self._path.parent}, which guards "
                f"{self._output.name} while it is made. Choose another folder."
            ) from error

    def _open_when_free(self) -> int:
        """The locked file, which no living run holds."""
        silent = b""
        for _ in range(_ATTEMPTS):
            file = self._open()
            try:
                record = _record_in(file)
                by_system = _system_lock(file)
            except BlockingIOError:
                os.close(file)
                raise _in_use(self._output, record) from None
            except BaseException:
                os.close(file)
                raise
            record = _record_in(file)
            current = self._names(file)  # Its last holder may have deleted it just now.
            if current and (record in (b"", silent) or (by_system and _has_ended_here(record))):
                return file
            os.close(file)
            if current and self._is_beating(record):
                raise _in_use(self._output, record)
            silent = record
        raise _in_use(self._output, b"")

    def _is_beating(self, record: bytes) -> bool:
        """Whether the file changes while it is watched."""
        with suppress(FileNotFoundError):
            if time.time() - self._path.stat().st_mtime < _LONG_AGO_SECONDS:
                for _ in range(_SILENT_BEATS):
                    time.sleep(_BEAT_SECONDS)
                    if self._path.read_bytes()[:_RECORD_BYTES] != record:
                        return True
        return False

    def _names(self, file: int) -> bool:
        """Whether the open file is still the one of that name."""
        try:
            return os.path.samestat(os.fstat(file), self._path.stat())
        except FileNotFoundError:
            return False

    def is_mine(self) -> bool:
        with self._turn:
            if not self._path.exists():  # Someone tidied up, but no other run has come.
                return True
            return self._names(self._file) and _record_in(self._file).startswith(self._owner)

    def _sign(self, beat: int) -> None:
        with self._turn:
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, self._owner + b"%d\n" % beat)

    def _keep_beating(self) -> None:
        for beat in count(1):
            if self._released.wait(_BEAT_SECONDS):
                return
            with suppress(OSError):  # The run itself meets a failing disk, and says so.
                if self.is_mine():
                    self._sign(beat)
                    os.fsync(self._file)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep it until the block ends, and then delete its file."""
        beating = threading.Thread(target=self._keep_beating, name="primaldual-lock", daemon=True)
        signed = False
        try:
            self._sign(0)
            signed = True
            beating.start()
            yield
        finally:
            self._released.set()
            if beating.is_alive():
                beating.join()
            mine = True
            with suppress(OSError):
                mine = not signed or self.is_mine()
                if mine and sys.platform != "win32":  # While it is locked, so no one takes it.
                    self._path.unlink()
            with suppress(OSError):
                os.close(self._file)
                if mine and sys.platform == "win32":  # It refuses if another has opened it.
                    self._path.unlink()


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold an output while the block lasts, or fail if another run does."""
    key = _key(output)
    mine: list[Lock] = []
    if _HELD.setdefault(key, mine) is not mine:
        raise _in_use(output, b"")
    try:
        mine.append(Lock(output))
        with mine[0].held():
            yield
    finally:
        del _HELD[key]


def check_held(output: Path) -> None:
    """Fail if another run took this one for dead, as after a long pause, and took over."""
    if not _HELD[_key(output)][0].is_mine():
        raise OutputInUseError(
            f"Another run has taken over {output}, so this one was ended. "
            "Give each run an output of its own."
        )


def _key(output: Path) -> tuple[int, Path]:
    return os.getpid(), hidden_beside(output, "lock")


def _system_lock(file: int) -> bool:
    """False if the file system has no locks. Raises `BlockingIOError` if another holds this."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file, _RECORD_BYTES, os.SEEK_SET)
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike flock, this kind is not passed on to forked processes, which may outlive us.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise BlockingIOError from None
        return False
    return True


def _record_in(file: int) -> bytes:
    """The holder's machine, process, token and beat, a line each."""
    os.lseek(file, 0, os.SEEK_SET)
    try:
        return os.read(file, _RECORD_BYTES)
    except PermissionError:  # A Windows share lets no one else read a locked file.
        return b""


def _has_ended_here(record: bytes) -> bool:
    """Whether the holder ran on this machine, and is gone.

    A living process loses the system's lock if any part of it so much as reads the file.
    """
    machine, process, *_ = [*record.decode(errors="replace").split("\n"), ""]
    if machine != socket.gethostname() or not process.isdecimal():
        return False
    try:
        mine = int(process) == os.getpid()  # An earlier process had this number.
        return mine or psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _in_use(output: Path, record: bytes) -> OutputInUseError:
    lines = record.decode(errors="replace").splitlines()
    who = f" (process {lines[1]} on {lines[0]})" if len(lines) > 1 else ""
    return OutputInUseError(
        f"Another run{who} is writing {output}. Wait for it or end it, or give another output."
    )
