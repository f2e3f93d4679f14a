"""Writes by file name, and never leaves a half-written or an overwritten file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._chunking.partial_output import check_destination, explaining_full_disk
from .formats.png import write_png
from .formats.tiff_write import write_tiff
from .image_file import Picture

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


def write_picture(
    path: Path,
    picture: Picture,
    dtype: DTypeLike | None = None,
    recipe: Mapping[str, object] | None = None,
) -> None:
    """As TIFF or PNG. Conversion to `dtype` rounds and saturates."""
    dtype = np.dtype(dtype or picture.data.dtype).newbyteorder("=")
    kind = ending(path).lower()
    with drafted(path) as draft:
        if kind == ".png":
            write_png(draft, picture, dtype)
        else:
            write_tiff(draft, picture, dtype, recipe, ome=kind.startswith(".ome"))
