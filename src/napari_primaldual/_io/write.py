"""Writes by file name, and never leaves a half-written or an overwritten file."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from numpy.typing import DTypeLike

from .._chunking.partial_output import check_destination, explaining_full_disk, publish
from .._inputs.description import Description
from .._inputs.description_format import as_record
from .._solver.report import Progress
from .formats.png import check_fits_png, write_png
from .formats.tiff_write import write_tiff
from .formats.zarr_write import write_zarr
from .image_file import Picture
from .stored_description import add_to_png

ENDINGS = (".ome.tiff", ".ome.tif", ".ome.zarr", ".tiff", ".tif", ".zarr", ".png")


def ending(path: Path) -> str:
    """The ending of an output's name, such as ".ome.tif". One of no known format is refused."""
    for known in ENDINGS:
        if path.name.lower().endswith(known):
            return path.name[-len(known) :]
    raise ValueError(f"The output must end in .tif, .ome.tif, .ome.zarr or .png, but is {path}.")


def beside(path: Path, word: str) -> Path:
    """The name with a word added before its ending."""
    return path.with_name(f"{path.name.removesuffix(ending(path))}_{word}{ending(path)}")


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse an output before any time is spent on it."""
    if path.is_dir() and not ending(path).lower().endswith(".zarr"):
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    check_destination(path, overwrite, inputs)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which gets the real name once it is whole."""
    draft = path.with_name(f".{os.getpid()}-{id(path)}.partial")
    try:
        with explaining_full_disk(path.parent):
            yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _drafted_folder(path: Path) -> Iterator[Path]:
    """`drafted`, for an OME-Zarr. Only another Zarr image is ever replaced by it."""
    check_destination(path, True, ())
    folder = Path(mkdtemp(".partial", ".", path.parent))
    try:
        with explaining_full_disk(path.parent):
            yield folder / "result"
        publish(folder, folder / "result", path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_picture(
    path: Path,
    picture: Picture,
    dtype: DTypeLike | None = None,
    recipe: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    made_by: str | None = None,
) -> None:
    """As TIFF, OME-TIFF, OME-Zarr or PNG. Conversion to `dtype` rounds and saturates.

    Lazy pixels are read a piece at a time. `progress` is called before each piece, and may raise
    to cancel, which leaves what was at `path` as it was.
    """
    dtype = np.dtype(dtype or picture.data.dtype).newbyteorder("=")
    kind = ending(path).lower()

    def report(share: float) -> None:
        if progress:
            progress(Progress(share, None))

    with (_drafted_folder if kind.endswith(".zarr") else drafted)(path) as draft:
        if kind == ".png":
            lengths = dict(zip(picture.description.axes, picture.data.shape, strict=True))
            check_fits_png(lengths, dtype)
            write_png(draft, picture, dtype)
            stated = Description(axes=picture.description.axes, kind="rgb")
            add_to_png(draft, as_record(picture.description, stated, lengths, made_by))
        elif kind.endswith(".zarr"):
            write_zarr(draft, picture, dtype, recipe, made_by, report)
        else:
            write_tiff(draft, picture, dtype, recipe, made_by, report, ome=kind.startswith(".ome"))
        report(1.0)
