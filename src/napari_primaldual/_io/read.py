"""Opens an image by its name."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._convex.arrays import Array
from .formats.png import read_png
from .formats.recognize import format_of
from .formats.tiff_read import read_tiff
from .formats.vendors import read_czi, read_lif, read_nd2
from .formats.zarr_read import read_zarr
from .image_file import UNNAMED, Picture, pictures_in
from .lazy_planes import by_plane

_READERS: dict[str, Callable[[Path], Iterator[Picture]]] = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8", ".lsm"], read_tiff),
    ".png": read_png,
    ".zarr": read_zarr,
    ".czi": read_czi,
    ".nd2": read_nd2,
    ".lif": read_lif,
}


def can_read(path: Path) -> bool:
    """Whether this is a file of a known format, or a folder of some. No pixels are read."""
    if format_of(path):
        return True
    try:
        return path.is_dir() and any(
            one.is_file() and not one.name.startswith(".") and format_of(one)
            for one in path.iterdir()
        )
    except OSError:
        return False


def read_pictures(path: Path) -> list[Picture]:
    """Each image in a file, such as one for each stage position. Large ones are lazy."""
    if not path.exists():
        raise ValueError(f"{path} does not exist. Check its name and folder.")
    reader = _reader(path)
    try:
        pictures = list(reader(path))
    except ModuleNotFoundError as error:
        raise ValueError(
            f"{path} needs {error.name}. Install napari-primaldual with its 'formats' extra."
        ) from error
    except Exception as error:  # Decoders raise all kinds on a damaged file.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"{path} cannot be read ({cause}). Check that it is whole and opens elsewhere."
        ) from error
    if not pictures:
        raise ValueError(f"{path} holds no image. Check that it is whole and opens elsewhere.")
    return pictures


def stem(path: Path) -> str:
    """The name without its ending, of which ".ome" is a part."""
    name = path.stem if path.suffix.lower() in _READERS else path.resolve().name
    return name[: -len(".ome")] if name.lower().endswith(".ome") else name


def images_in(folder: Path) -> list[Path]:
    """The image files of a folder, with numbers in their names in order."""

    def rank(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted((path for path in visible if path.suffix.lower() in _READERS), key=rank)


def _reader(path: Path) -> Callable[[Path], Iterator[Picture]]:
    """The function that reads this file or folder."""
    if path.is_dir():
        marked = any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))
        return read_zarr if marked else _read_numbered
    if path.suffix.lower() not in _READERS:
        raise ValueError(
            f"{path} is not of a known kind ({', '.join(_READERS)}). Convert it to TIFF first."
        )
    return _READERS[path.suffix.lower()]


def _read_numbered(folder: Path) -> Iterator[Picture]:
    """A folder of images that are the planes or the frames of one."""
    files = images_in(folder)
    if not files:
        return
    pictures = read_pictures(files[0])
    if files[0].stem.lower().endswith(".ome") and _spans_files(files[0]):
        yield from pictures
        return
    first = pictures[0]
    shape = tuple(first.data.shape)
    dtype = first.data.dtype

    def read(position: tuple[int, ...]) -> Array:
        data = read_pictures(files[position[0]])[0].data
        if (tuple(data.shape), data.dtype) != (shape, dtype):
            raise ValueError(
                f"{files[position[0]].name} is {data.dtype} of shape {data.shape}, but "
                f"{files[0].name} is {dtype} of shape {shape}; a folder must hold one series"
            )
        return np.asarray(data[...])

    data = by_plane(read, (len(files),), shape, dtype)
    for picture in pictures_in(
        data,
        [UNNAMED, *first.description.axes],
        first.description.sizes,
        first.description.kind == "rgb",
    ):
        yield Picture(
            picture.data,
            replace(
                picture.description, guesses=first.description.guesses + picture.description.guesses
            ),
        )


def _spans_files(path: Path) -> bool:
    """Whether an OME-TIFF's metadata names other files, which are then read with it."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        return "FileName=" in (file.ome_metadata or "").replace(f'FileName="{path.name}"', "")
