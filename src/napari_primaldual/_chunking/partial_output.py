"""The folder in which a run works. A result gets its real name only once it is whole.

Each step here leaves a state that the next run knows, should the process be killed after it.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .._storage import guard, temporary
from .._storage.errors import explaining_full_disk
from .._storage.lock import OutputInUseError, check_held, hidden_beside
from .._storage.systems import delete, move
from .._storage.termination import tidy_on_sigterm
from . import checkpoint
from .ome_zarr import ATTRIBUTE, RECORD_ATTRIBUTE

RESULT = "result"
"""The name of the draft of the result, within a working folder."""
_REPLACED = "replaced"
"""The name of the older output there, from just before the result takes its place."""
_MARK = "run.json"
"""The record that says which run a working folder belongs to. It comes first, and goes last."""
_WORK = re.compile(rf"{RESULT}|{_REPLACED}|cluster|(run|plan|part-\d+)(\.json|\.\w+\.draft)?")
_FILES_OF_BROWSERS = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")


def draft_of(out: Path) -> Path:
    """The working folder of the run that writes `out`."""
    return out.absolute().with_name(out.name + ".partial")


def check_not_input(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse an OME-Zarr output that, or whose working folder, holds an input or lies in one."""
    for path in (out, draft_of(out)):
        guard.check_not_input(path, inputs)


def _check_name(out: Path) -> None:
    if out.suffix.lower() != ".zarr":
        raise ValueError(f"out must be an OME-Zarr path that ends in .zarr, but is {str(out)!r}.")


def check_folder(out: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse an OME-Zarr output before any time is spent on it."""
    _check_name(out)
    guard.check_place(out, ())
    check_not_input(out, inputs)
    if not out.is_dir():
        guard.check_file(out, overwrite=overwrite)
        return
    if foreign := _foreign_part(out):
        what = "is not" if foreign == out else f"holds {foreign.relative_to(out)}, which is not"
        raise FileExistsError(
            f"{out} exists, and {what} a result of this plugin, so it is never replaced. "
            "Move it, or give a new name."
        )
    guard.check_absent(out, overwrite)


@contextmanager
def working_folder(out: Path | None, identities: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A temporary folder, or one beside `out` that outlasts a failure, to be resumed from.

    The first of `identities` is this run's. Work that was done under any of them is kept.
    """
    if out is None:
        with _temporary_folder() as folder:
            yield folder
        return
    _check_name(out)
    with guard.claimed(out, ()):
        _recover(out)
        check_folder(out, (), overwrite)
        with _recovering(out), explaining_full_disk(out, ": the work so far is kept"):
            yield _take_over(draft_of(out), identities)


@contextmanager
def drafted_folder(out: Path, inputs: Sequence[Path], overwrite: bool) -> Iterator[Path]:
    """`guarded`, for an OME-Zarr that is written in one go."""
    with guard.claimed(out, inputs):
        _recover(out)
        check_folder(out, inputs, overwrite)
        folder = hidden_beside(out, "partial")
        with _recovering(out):
            folder.mkdir()
            yield folder / RESULT
            publish(folder, out)


def publish(folder: Path, out: Path) -> None:
    """Rename the finished result to `out`, and delete the working folder and any older output."""
    for file in _files_in(folder / RESULT):
        if file.suffix == ".partial":  # Zarr's draft of a chunk, from a run that was killed.
            delete(file)
        else:
            guard.flush(file)
    check_held(out)
    check_folder(out, (), overwrite=True)
    if os.path.lexists(out):
        delete(folder / _REPLACED)
        move(out, folder / _REPLACED)
    move(folder / RESULT, out)
    with suppress(OSError):  # The result is whole, and the next run tries again.
        _clear_away(folder)


def discard(out: Path) -> None:
    """Delete the work that a run has done towards `out`."""
    with guard.claimed(out, ()):
        _clear_away(draft_of(out))


def tidy(out: Path) -> None:
    """Delete what a run left that was killed as it published `out`, if there is anything."""
    traces = (draft_of(out), hidden_beside(out, "partial"), hidden_beside(out, "lock"))
    if any(map(os.path.lexists, traces)):
        with suppress(OutputInUseError), guard.claimed(out, ()):
            _recover(out)


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    with tidy_on_sigterm():
        folder = temporary.new_folder()
        try:
            with explaining_full_disk(folder, ", or give an output on a larger disk"):
                yield folder
        except BaseException:
            temporary.remove(folder)
            raise


@contextmanager
def _recovering(out: Path) -> Iterator[None]:
    """After a failure, do at once what the next run would."""
    try:
        yield
    except BaseException:
        with suppress(OSError, ValueError):
            check_held(out)
            _recover(out)
        raise


def _recover(out: Path) -> None:
    """Undo a publication that was cut short, and delete a working folder that holds no result."""
    hidden, draft = hidden_beside(out, "partial"), draft_of(out)
    _put_back(hidden, out)
    delete(hidden)
    if _is_working_folder(draft):
        _put_back(draft, out)
        if not (draft / RESULT).exists():
            _clear_away(draft)


def _put_back(folder: Path, out: Path) -> None:
    """Restore the older output, if it made way for a result that never came."""
    half_way = os.path.lexists(folder / _REPLACED) and (folder / RESULT).exists()
    if half_way and not os.path.lexists(out):
        move(folder / _REPLACED, out)


def _take_over(folder: Path, identities: Sequence[str]) -> Path:
    """The working folder, emptied if it holds the work of a run of another identity."""
    if os.path.lexists(folder):
        if not _is_working_folder(folder):
            raise FileExistsError(f"{folder} is in the way. Move it, or give another output.")
        if (checkpoint.load(folder / _MARK) or {}).get("identity") not in identities:
            _clear_away(folder)
    folder.mkdir(exist_ok=True)
    checkpoint.save(folder / _MARK, {"identity": identities[0]})
    return folder


def _is_working_folder(folder: Path) -> bool:
    """Whether a run made it."""
    if folder.is_symlink() or not folder.is_dir():
        return False
    if "identity" in (checkpoint.load(folder / _MARK) or {}):
        return True
    names = [path.name for path in _entries(folder)]
    if all(re.fullmatch(r"run\.\w+\.draft", name) for name in names):  # It had only just begun.
        return True
    # A power cut may have left the mark empty.
    emptied = _MARK in names and not (folder / _MARK).read_bytes().strip(b"\0")
    planned = "tile" in (checkpoint.load(folder / "plan.json") or {})
    return (emptied or planned) and all(map(_WORK.fullmatch, names))


def _clear_away(folder: Path) -> None:
    for path in sorted(folder.iterdir(), key=lambda path: path.name == _MARK):
        delete(path)
    delete(folder)


def _foreign_part(image: Path) -> Path | None:
    """The folder itself if we did not write it, or else something that was added to it."""
    try:
        attributes = json.loads((image / "zarr.json").read_bytes())["attributes"]
        if ATTRIBUTE not in attributes and RECORD_ATTRIBUTE not in attributes:
            return image
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        return image
    further = (p for p in _entries(image) if p.name != "zarr.json" and not p.name.isdecimal())
    return next(filter(None, map(_foreign_part, further)), None)


def _entries(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if not _FILES_OF_BROWSERS.fullmatch(path.name)]


def _files_in(folder: Path) -> Iterable[Path]:
    return (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
