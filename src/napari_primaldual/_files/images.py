"""Reads and writes by file name, and never leaves a half-written or overwritten file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.types import cast
from .picture import Picture
from .png import check_fits_png, read_png, write_png
from .tiff import read_tiff, write_tiff

_TIFF = (".tif", ".tiff", ".btf", ".tf8", ".lsm")


def read_image(path: Path) -> Picture:
    if not path.exists():
        raise ValueError(f"{path} does not exist. Check its name and folder.")
    suffix = path.suffix.lower()
    if suffix not in (*_TIFF, ".png"):
        raise ValueError(f"{path} is not a TIFF or PNG file. Convert it to TIFF first.")
    try:
        return read_png(path) if suffix == ".png" else read_tiff(path)
    except Exception as error:  # Decoders raise all kinds on a damaged file.
        raise ValueError(
            f"{path} cannot be read ({error}). Check that it is whole and opens elsewhere."
        ) from error


def check_output(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """Refuse an output before any time is spent on it."""
    if path.suffix.lower() not in (".tif", ".tiff", ".png"):
        raise ValueError(f"The output must end in .tif, .ome.tif or .png, but is {path}.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and inputs are never overwritten. Give a new name.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists. Give a new name, or add --overwrite.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"{path.parent} is not a folder that can be written to. Choose another.")


def stored_type(path: Path, lengths: dict[str, int], source: np.dtype[Any], keep: bool) -> Any:
    """The type to write, or None for the result's own. A PNG always keeps the input's type."""
    if path.suffix.lower() == ".png":
        check_fits_png(lengths, source)
    elif not keep:
        return None
    return np.dtype(np.uint8) if source.kind == "b" else source.newbyteorder("=")


def write_image(path: Path, picture: Picture, dtype: Any = None) -> None:
    if dtype is not None:
        picture = replace(picture, data=cast(picture.data, np.dtype(dtype)))
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        if path.suffix.lower() == ".png":
            write_png(partial, picture)
        else:
            write_tiff(partial, picture, ome=path.stem.lower().endswith(".ome"))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
