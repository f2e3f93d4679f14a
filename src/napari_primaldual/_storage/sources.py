"""Finds the files from which an array takes its pixels, however it is wrapped."""

import gc
import io
import os
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FrameType, FunctionType, ModuleType

import numpy as np

_MOST_OBJECTS = 1_000_000
"""Bounds the time of a search. The outer objects come first."""
_LONGEST_NAME = 4096
_LEAVES = (int, float, bytes, type, type(None), np.generic, ModuleType, FrameType, CodeType)
_MACHINERY = frozenset(
    ["asyncio", "concurrent", "distributed", "logging", "threading", "tornado", "weakref"]
)
"""Through objects of these packages, a search would reach everything in the process."""
_NAMING_INPUTS = frozenset(
    ["builtins", "dask", "functools", "napari_primaldual", "tifffile", "toolz", "xarray", "zarr"]
)
"""A path within objects of these packages is read. In the user's own, it may be the output."""
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


def files_read_by(*arrays: object) -> list[Path]:
    """The files and Zarr folders under memory maps, Zarr, HDF5, Dask and xarray arrays."""
    files: list[Path] = []
    seen: dict[int, object] = {}
    waiting = deque((array, True) for array in arrays)
    while waiting and len(seen) < _MOST_OBJECTS:
        item, names_inputs = waiting.popleft()
        if isinstance(item, _LEAVES) or id(item) in seen:
            continue
        if isinstance(item, str | Path):
            if names_inputs and _is_stored_data(os.fspath(item)):
                files.append(Path(item))
            continue
        seen[id(item)] = item
        package = str((item if isinstance(item, FunctionType) else type(item)).__module__)
        package = package.partition(".")[0]
        if file := _file_of(item, package):
            files.append(file)
        elif package not in _MACHINERY:
            names_inputs &= package in _NAMING_INPUTS
            waiting.extend((part, names_inputs) for part in _parts_of(item))
    return list(dict.fromkeys(files))


def _file_of(item: object, package: str) -> Path | None:
    """The file or folder that this very object reads, if it is of a kind that does."""
    name: object = None
    if isinstance(item, np.memmap):
        name = item.filename
    elif isinstance(item, io.FileIO):
        name = item.name
    elif package == "h5py":
        with suppress(AttributeError, ValueError):  # It is no data set, or is closed.
            name = getattr(item, "file").filename  # noqa: B009
    elif package == "zarr" and hasattr(item, "store_path"):
        store = item.store_path.store
        root = getattr(store, "root", None) or getattr(store, "path", None)
        if isinstance(root, str | Path):
            name = Path(root) / item.store_path.path if os.path.isdir(root) else root
    return Path(name) if isinstance(name, str | Path) else None


def _parts_of(item: object) -> Iterable[object]:
    if isinstance(item, np.ndarray):
        return [item.base, *(item.flat if item.dtype == object else ())]
    if isinstance(item, FunctionType):  # Not its globals.
        return [item.__closure__, item.__defaults__]
    return gc.get_referents(item)


def _is_stored_data(text: str) -> bool:
    """Whether it names a file or a Zarr folder. Another folder may well take outputs too."""
    if len(text) > _LONGEST_NAME or not any(mark in text for mark in "./\\"):
        return False
    return any(map(os.path.isfile, (text, *(os.path.join(text, name) for name in _ZARR_FILES))))
