"""Opens a file or a folder as images."""

from collections.abc import Callable, Iterable
from math import prod
from pathlib import Path

from . import lazy_planes
from .formats.czi import read_czi
from .formats.folder import read_folder
from .formats.lif import read_lif
from .formats.nd2 import read_nd2
from .formats.ome_xml import files_of_set
from .formats.png_jpeg import read_jpeg, read_png
from .formats.recognize import SUFFIXES, Format, format_of
from .formats.series_names import in_order
from .formats.tiff_read import read_companion, read_tiff
from .formats.zarr_read import read_zarr
from .image_file import Picture, Refused

_READERS: dict[Format, Callable[[Path], Iterable[Picture]]] = {
    "tiff": read_tiff,
    "companion": read_companion,
    "png": read_png,
    "jpeg": read_jpeg,
    "zarr": read_zarr,
    "czi": read_czi,
    "nd2": read_nd2,
    "lif": read_lif,
}


class _UnreadableError(ValueError):
    """Its text names the file already."""


def can_read(path: Path) -> bool:
    """Whether this is a file of a known format, or a folder of some. No pixels are read."""
    try:
        return bool(format_of(path)) or (path.is_dir() and any(map(_is_image, path.iterdir())))
    except OSError:
        return False


def read_pictures(path: Path, axes: str = "") -> list[Picture]:
    """Each image in a file, such as one for each stage position. Large ones are lazy.

    `axes` are those that the user gave. They only decide whether a folder's files are stacked.
    """
    if not path.exists():
        raise _UnreadableError(f"{path} does not exist. Check its name and folder.")
    kind = format_of(path)
    if kind is None and not path.is_dir():
        raise _UnreadableError(
            f"{path} is not of a known kind (TIFF, OME-Zarr, CZI, ND2, LIF, PNG or JPEG). "
            "Convert it to OME-TIFF first."
        )
    try:
        found = _READERS[kind](path) if kind else read_folder(images_in(path), read_pictures, axes)
        pictures = _loaded_if_small(list(found))
    except _UnreadableError:
        raise
    except Refused as error:
        raise _UnreadableError(f"{path} cannot be read. {error}") from error
    except ModuleNotFoundError as error:
        text = f"{path} needs {error.name}. Install napari-primaldual with its 'formats' extra."
        if str(error.name).startswith("pylibCZIrw"):
            text += " Intel Macs and Python 3.14 lack it: there, export the file as OME-TIFF."
        raise _UnreadableError(text) from error
    except Exception as error:  # Decoders raise all kinds on a damaged file.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise _UnreadableError(
            f"{path} cannot be read ({cause}). Check that it is whole and opens elsewhere."
        ) from error
    if not pictures:
        raise _UnreadableError(
            f"{path} holds no image. Check that it is whole and opens elsewhere."
        )
    return pictures


def stem(path: Path) -> str:
    """The name without its endings, such as ".ome.tif" or ".zarr.zip"."""
    name = path.resolve().name if path.is_dir() else path.name
    if name.lower().endswith(".zip"):
        name = name[: -len(".zip")]
    if Path(name).suffix.lower() in SUFFIXES:
        name = Path(name).stem
    for ending in (".ome", ".companion"):
        if name.lower().endswith(ending):
            name = name[: -len(ending)]
    return name


def images_in(folder: Path) -> list[Path]:
    """The image files of a folder, in the order of their numbers.

    Of the files that make up one OME set, only the first is listed, as each opens the whole set.
    """
    listed: list[Path] = []
    covered: set[str] = set()
    for path in in_order(filter(_is_image, folder.iterdir())):
        if path.name not in covered:
            listed.append(path)
            covered |= files_of_set(path)
    return listed


def _is_image(path: Path) -> bool:
    return not path.name.startswith(".") and format_of(path) is not None


def _loaded_if_small(pictures: list[Picture]) -> list[Picture]:
    size = sum(prod(one.data.shape) * one.data.dtype.itemsize for one in pictures)
    if size > lazy_planes.EAGER_BYTES:
        return pictures
    return [
        Picture(one.data.compute(scheduler="synchronous"), one.description)
        if hasattr(one.data, "compute")
        else one
        for one in pictures
    ]
