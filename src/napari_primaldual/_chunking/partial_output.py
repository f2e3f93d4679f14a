"""The folder in which a run works. A result gets its real name only once it is whole."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import checkpoint

_MARK = "run.json"


def check_out(out: Path, overwrite: bool, sources: Sequence[Path]) -> None:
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
    zarr = any((out / name).exists() for name in ("zarr.json", ".zgroup"))
    if out.is_dir() and not zarr:
        raise FileExistsError(f"{out} exists and is not a Zarr image. Give a new name.")


@contextmanager
def explaining_full_disk(folder: Path, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise OSError(
            f"The disk that holds {folder} is full. Free some space and run again{remedy}."
        ) from error


def folders_read_by(data: Any) -> list[Path]:
    """Where a Zarr array is stored, or those under a Dask array or among a view's `sources`."""
    if hasattr(data, "sources"):
        return [folder for source in data.sources for folder in folders_read_by(source)]
    layers = getattr(getattr(data, "dask", None), "layers", {}).values()
    held = [next(iter(layer.values()), None) for layer in layers if layer.is_materialized()]
    arrays: list[Any] = [data, *(getattr(item, "value", item) for item in held)]
    stores = (getattr(array, "store", None) for array in arrays)
    roots = (getattr(store, "root", None) or getattr(store, "path", None) for store in stores)
    return [Path(root) / array.path for root, array in zip(roots, arrays, strict=True) if root]


def temporary_folder() -> Path:
    import dask

    return Path(
        tempfile.mkdtemp(prefix="primaldual-", dir=dask.config.get("temporary-directory", None))
    )


def draft_of(out: Path) -> Path:
    return out.absolute().with_name(out.name + ".partial")


@contextmanager
def working_folder(out: Path | None, identity: str) -> Iterator[Path]:
    """A temporary folder, or one beside `out` that outlasts a failure, to be resumed from."""
    if out is None:
        folder = temporary_folder()
    else:
        folder = draft_of(out)
        earlier = checkpoint.load(folder / _MARK)
        if earlier is None and folder.exists() and any(folder.iterdir()):
            raise FileExistsError(f"{folder} is in the way. Move it, or give another output.")
        if earlier and earlier["identity"] != identity:
            shutil.rmtree(folder)
        folder.mkdir(exist_ok=True)
        checkpoint.save(folder / _MARK, {"identity": identity})
    remedy = ": the work so far is kept" if out else ", or give an output on a larger disk"
    try:
        with explaining_full_disk(folder, remedy):
            yield folder
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def publish(folder: Path, result: Path, out: Path) -> None:
    if out.exists():
        shutil.rmtree(folder / "replaced", ignore_errors=True)
        out.rename(folder / "replaced")
    result.rename(out)
    shutil.rmtree(folder)
