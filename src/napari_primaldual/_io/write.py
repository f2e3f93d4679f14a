"""Writes by file name, and never leaves a half-written or an overwritten file."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._chunking.partial_output import check_folder, drafted_folder
from .._inputs.description import Description
from .._inputs.description_format import as_record
from .._solver.report import Progress
from .._storage.guard import check_file, guarded
from .._storage.sources import files_read_by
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


def name_of(path: Path) -> str:
    """An output's name without its ending."""
    return path.name.removesuffix(ending(path))


def table_beside(path: Path, word: str) -> Path:
    return path.with_name(f"{name_of(path)}_{word}.csv")


def beside(path: Path, word: str) -> Path:
    """The name with a word added before its ending."""
    return path.with_name(f"{name_of(path)}_{word}{ending(path)}")


def is_zarr(path: Path) -> bool:
    return ending(path).lower().endswith(".zarr")


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse an output before any time is spent on it."""
    if is_zarr(path):
        check_folder(path, inputs, overwrite)
    else:
        check_file(path, inputs, overwrite=overwrite)


def write_picture(
    path: Path,
    picture: Picture,
    dtype: DTypeLike | None = None,
    recipe: Mapping[str, object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    made_by: str | None = None,
    *,
    inputs: Sequence[Path] = (),
    overwrite: bool = True,
) -> None:
    """As TIFF, OME-TIFF, OME-Zarr or PNG. Conversion to `dtype` rounds and saturates.

    Lazy pixels are read a piece at a time. `progress` is called before each piece, and may raise
    to cancel, which leaves what was at `path` as it was. Neither `inputs` nor the files that the
    pixels come from are ever replaced.
    """
    with drafted(path, [*inputs, *files_read_by(picture.data)], overwrite) as draft:
        fill_draft(draft, ending(path), picture, dtype, recipe, progress, made_by)


def drafted(path: Path, inputs: Sequence[Path], overwrite: bool) -> AbstractContextManager[Path]:
    """The guard for a picture of any format."""
    if is_zarr(path):
        return drafted_folder(path, inputs, overwrite)
    return guarded(path, inputs, overwrite=overwrite)


def fill_draft(
    draft: Path,
    kind: str,
    picture: Picture,
    dtype: DTypeLike | None,
    recipe: Mapping[str, object] | None,
    progress: Callable[[Progress], object] | None,
    made_by: str | None,
) -> None:
    """`write_picture`, for a caller who holds the guard. `kind` is the ending of the real name."""
    dtype = np.dtype(dtype or picture.data.dtype).newbyteorder("=")
    kind = kind.lower()

    def report(share: float) -> None:
        if progress:
            progress(Progress(share, None))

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
