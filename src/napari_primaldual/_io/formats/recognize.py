"""Tells the format of a file from its first bytes, and failing that from its name."""

import zipfile
from pathlib import Path
from typing import Literal, TypeAlias

Format: TypeAlias = Literal["tiff", "companion", "png", "jpeg", "zarr", "czi", "nd2", "lif"]

SUFFIXES: dict[str, Format] = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".tf2": "tiff",
    ".tf8": "tiff",
    ".lsm": "tiff",
    ".stk": "tiff",
    ".svs": "tiff",
    ".ndpi": "tiff",
    ".scn": "tiff",
    ".qptiff": "tiff",
    ".ome": "companion",
    ".png": "png",
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".zarr": "zarr",
    ".ozx": "zarr",
    ".czi": "czi",
    ".nd2": "nd2",
    ".lif": "lif",
}
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_SIGNATURES: dict[bytes, Format] = {
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x89PNG": "png",
    b"\xff\xd8\xff": "jpeg",
    b"ZISRAWFILE": "czi",
    b"\xda\xce\xbe\x0a": "nd2",
}


def format_of(path: Path) -> Format | None:
    """None for a folder that is no Zarr, and for a file of no known kind."""
    if path.is_dir():
        return "zarr" if any((path / mark).exists() for mark in ZARR_MARKS) else None
    return _by_content(path) or SUFFIXES.get(path.suffix.lower())


def zipped_zarr_root(path: Path) -> str | None:
    """The folder of a ZIP file at which a Zarr starts, which is "" for the top."""
    with zipfile.ZipFile(path) as archive:
        parts = [name.rpartition("/") for name in archive.namelist()]
    return min((folder for folder, _, name in parts if name in ZARR_MARKS), key=len, default=None)


def _by_content(path: Path) -> Format | None:
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            head = file.read(2048)
        if head.startswith(b"PK\3\4"):
            return None if zipped_zarr_root(path) is None else "zarr"
    except (OSError, zipfile.BadZipFile):
        return None
    if head.startswith(b"\x70\0\0\0") and head[8:9] == b"\x2a":
        return "lif"
    if head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") and b"/Schemas/OME/" in head:
        return "companion"
    return next((found for start, found in _SIGNATURES.items() if head.startswith(start)), None)
