"""The folder in which a run works. A result gets its real name only once it is whole."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from . import checkpoint

if TYPE_CHECKING:
    import zarr

_MARK = "run.json"
"""The record that says which run a working folder belongs to."""


def check_out(out: Path, overwrite: bool, sources: Sequence[Path]) -> None:
    """`check_destination`, for the OME-Zarr path that a call takes as `out`."""
    if out.suffix.lower() != ".zarr":
        raise ValueError(f"out must be an OME-Zarr path that ends in .zarr, but is {str(out)!r}.")
    check_destination(out, overwrite, sources)


def check_destination(out: Path, overwrite: bool, sources: Sequence[Path]) -> None:
    """Refuse an output before any time is spent on it."""
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise ValueError(f"{out.parent} is not a folder that can be written to. Choose another.")
    here = out.resolve()
    for source in map(Path.resolve, sources):
        linked = out.exists() and source.exists() and out.samefile(source)
        if linked or here.is_relative_to(source) or source.is_relative_to(here):
            raise ValueError(
                f"{out} is an input or a part of one, which is never changed. Give another name."
            )
    if out.exists() and not overwrite:
        raise FileExistsError(f"{out} exists. Give a new name, or ask for it with overwrite.")
    is_zarr = any((out / name).exists() for name in ("zarr.json", ".zgroup"))
    if out.is_dir() and not is_zarr:
        raise FileExistsError(f"{out} exists and is not a Zarr image. Give a new name.")


@contextmanager
def explaining_full_disk(folder: Path, remedy: str = "") -> Iterator[None]:
    """Turn a full disk or quota into an error that says where, and what to do."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise OSError(
            f"The disk that holds {folder} is full. Free some space and run again{remedy}."
        ) from error


def folders_read_by(data: object) -> list[Path]:
    """Where a Zarr array is stored, or those under a Dask array or among a view's `sources`."""
    if hasattr(data, "sources"):
        return [folder for source in data.sources for folder in folders_read_by(source)]
    held = (getattr(item, "value", item) for item in _first_of_each_layer(data))
    folders = map(_folder_of, (data, *held))
    return [folder for folder in folders if folder]


def _first_of_each_layer(data: object) -> list[object]:
    """The first value in each materialized layer of a Dask graph, where its sources are."""
    layers = getattr(getattr(data, "dask", None), "layers", {}).values()
    return [next(iter(layer.values()), None) for layer in layers if layer.is_materialized()]


def _folder_of(array: "zarr.Array") -> Path | None:
    """Where a Zarr array is stored. Anything else gives None."""
    store = getattr(array, "store", None)
    root = getattr(store, "root", None) or getattr(store, "path", None)
    return Path(root) / array.path if root else None


def temporary_folder() -> Path:
    """A new folder, in Dask's temporary directory if one is set."""
    import dask

    return Path(
        tempfile.mkdtemp(prefix="primaldual-", dir=dask.config.get("temporary-directory", None))
    )


def draft_of(out: Path) -> Path:
    """The working folder of the run that writes `out`."""
    return out.absolute().with_name(out.name + ".partial")


def _claim_draft(out: Path, identities: Sequence[str]) -> Path:
    """The working folder for `out`, emptied if it holds the work of a run of another identity."""
    folder = draft_of(out)
    earlier = checkpoint.load(folder / _MARK)
    if earlier is None and folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} is in the way. Move it, or give another output.")
    if earlier and earlier["identity"] not in identities:
        shutil.rmtree(folder)
    folder.mkdir(exist_ok=True)
    checkpoint.save(folder / _MARK, {"identity": identities[0]})
    return folder


@contextmanager
def working_folder(out: Path | None, identities: Sequence[str]) -> Iterator[Path]:
    """A temporary folder, or one beside `out` that outlasts a failure, to be resumed from.

    The first of `identities` is this run's. Work that was done under any of them is kept.
    """
    folder = temporary_folder() if out is None else _claim_draft(out, identities)
    remedy = ": the work so far is kept" if out else ", or give an output on a larger disk"
    try:
        with explaining_full_disk(folder, remedy):
            yield folder
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def publish(folder: Path, result: Path, out: Path) -> None:
    """Rename a finished result to `out`, and delete the working folder and any older output."""
    if out.exists():
        shutil.rmtree(folder / "replaced", ignore_errors=True)
        out.rename(folder / "replaced")
    result.rename(out)
    shutil.rmtree(folder)
