"""The one guard for every path that is written.

It never lets an input be changed, nor two runs write one output. What is written gets its real
name only once it is whole and on the disk.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from .errors import explaining_full_disk
from .lock import check_held, hidden_beside, locked
from .systems import FileInUseError, check_not_in_use, delete, move, patiently
from .termination import tidy_on_sigterm


@contextmanager
def guarded(path: Path, inputs: Iterable[Path] = (), *, overwrite: bool = True) -> Iterator[Path]:
    """A hidden file to write to, which becomes `path` if the block ends without an error.

    `inputs` are the files that must stay as they are. `files_read_by` finds those of an array.
    """
    path = path.absolute()
    with claimed(path, inputs):
        draft = hidden_beside(path, "partial")
        try:
            delete(draft)  # That of a run that was killed.
            _check_replaceable(path, overwrite)
            yield draft
            flush(draft)
            check_held(path)
            _check_replaceable(path, overwrite)
            _publish(draft, path)
        except BaseException:
            with suppress(OSError):
                check_held(path)
                delete(draft)
            raise


def write_text(
    path: Path, text: str, inputs: Iterable[Path] = (), *, overwrite: bool = True
) -> None:
    """Write a guarded file in UTF-8, with the line endings that `text` has."""
    with guarded(path, inputs, overwrite=overwrite) as draft:
        draft.write_bytes(text.encode())


def check_file(path: Path, inputs: Iterable[Path] = (), *, overwrite: bool = True) -> None:
    """Refuse what `guarded` would, before any time is spent on the content."""
    check_place(path, inputs)
    _check_replaceable(path, overwrite)
    check_not_in_use(path)


@contextmanager
def claimed(path: Path, inputs: Iterable[Path]) -> Iterator[None]:
    """The right to write a file or a folder, which this run alone has while the block lasts."""
    check_place(path, inputs)
    with tidy_on_sigterm(), explaining_full_disk(path), locked(path):
        yield


def check_place(path: Path, inputs: Iterable[Path]) -> None:
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"{path.parent} is not a folder that can be written to. Choose another.")
    check_not_input(path, inputs)


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    if any(overlap(path, source) for source in inputs):
        raise ValueError(
            f"{path} is an input or a part of one, which is never changed. Give another name."
        )


def overlap(one: Path, other: Path) -> bool:
    """Whether they are the same or one holds the other, under any name and through any link."""
    return _holds(one, other) or _holds(other, one)


def check_absent(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Give a new name, or ask for it with overwrite.")


def flush(file: Path) -> None:
    """Wait until a file is on the disk. A network disk may only now say that it is full."""
    with patiently(lambda: file.open("r+b")) as opened:
        os.fsync(opened.fileno())


def _publish(draft: Path, path: Path) -> None:
    """If the older file has been opened during the run, the work is kept under another name."""
    try:
        move(draft, path)
    except FileInUseError as error:
        names = (path.with_name(f"new{number}_{path.name}") for number in count(1))
        spare = next(name for name in names if not os.path.lexists(name))
        move(draft, spare)
        raise FileInUseError(
            f"{path} is open in a program, or is read-only, so this was saved as {spare.name}."
        ) from error


def _check_replaceable(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or a pipe"
        raise ValueError(f"{path} is {kind}. Give the name of a file.")
    check_absent(path, overwrite)


def _holds(outer: Path, inner: Path) -> bool:
    real = Path(os.path.realpath(inner))
    if real.is_relative_to(os.path.realpath(outer)):
        return True
    # Names do not show hard links, second mounts, or a disk that ignores case.
    identity = _identity(outer)
    if identity is None:
        return False
    through = Path(os.path.abspath(inner)).parents  # A link within `outer` may lead out of it.
    return any(_identity(place) == identity for place in {real, *real.parents, *through})


def _identity(path: Path) -> tuple[int, int] | None:
    """None if it does not exist, or if its disk does not number files."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else None
