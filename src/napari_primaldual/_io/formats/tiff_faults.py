"""Tells a damaged TIFF from one that is only untidy."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import tifffile

from ..._convex.arrays import Array
from ..image_file import Refused

_PIXEL_TAGS = {256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 317, 322, 323, 324, 325, 339, 347}
"""Without any of these the pixels would be decoded wrongly."""
_METADATA_TAGS = {270, 282, 283, 296, 33628, 33629, 34412, 50838, 50839}
_DAMAGE = ("offset", "corrupted", "failed to reshape", "discontiguous", "incompletely written")
_UNTIDY = ("read_uic_tag", "read_micromanager_metadata", "GeoKey")
_LOST_METADATA = "Some of the file's metadata is damaged. Check its axes and voxel size."
_NOTES = {
    "OME series raised": _LOST_METADATA,
    "shaped series": _LOST_METADATA,
    "OME series expected": "The file holds more planes than it describes. Those were left out.",
    "invalid TiffData": "The file holds more planes than it describes. Those were left out.",
    "OME series failed to read": "Some files of this set are missing or cannot be read.",
    "is missing files": "Some files of this set are missing or cannot be read.",
}
_MOST_COMPRESSION = 50_000
"""No codec shrinks even an empty image by more."""


@contextmanager
def heeding_errors() -> Iterator[list[str]]:
    """tifffile logs what is wrong and goes on. This gathers notes, and raises for lost pixels."""
    faults: list[str] = []
    notes: list[str] = []
    thread = threading.get_ident()

    def heed(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
        message = record.getMessage()
        if tag := re.search(r"TiffTag (\d+) @", message):
            if int(tag[1]) in _PIXEL_TAGS:
                faults.append(f"its tag {tag[1]} is damaged")
            elif int(tag[1]) in _METADATA_TAGS and "coercing" not in message:
                notes.append(_LOST_METADATA)
        elif found := [note for sign, note in _NOTES.items() if sign in message]:
            notes.extend(found)
        elif any(s in message for s in _DAMAGE) and not any(s in message for s in _UNTIDY):
            faults.append(message.rpartition("> ")[2])
        return False

    tifffile.logger().addFilter(heed)
    try:
        yield notes
    finally:
        tifffile.logger().removeFilter(heed)
    if faults:
        raise ValueError(faults[0])


def check_whole(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Refuse a file that is too short for its pixels, or whose planes differ in type."""
    if series.kind == "ome":
        types = {str(page.keyframe.dtype) for page in series.pages if page is not None}
        if len(types) > 1:
            raise Refused(
                f"Its planes are of different types ({', '.join(sorted(types))}), which OME does "
                "not allow. Export each channel by itself."
            )
    size = file.filehandle.size
    last = series.pages[len(series.pages) - 1]
    if series.is_multifile or last is None or last.parent is not file:
        return
    packed = series.keyframe.compression != tifffile.COMPRESSION.NONE
    most_bytes = size * _MOST_COMPRESSION if packed else size
    planned = series.kind in ("ome", "mmstack")
    if (series.keyframe if planned else series).size * last.keyframe.bitspersample / 8 > most_bytes:
        raise ValueError(f"it declares the shape {series.shape}, but has only {size} bytes")
    if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))) > size:
        raise ValueError("it ends before its last plane does")


def recorded_planes(series: tifffile.TiffPageSeries) -> Array | None:
    """Which of the planes that were planned are there. tifffile gives zeros for the others."""
    if series.kind not in ("ome", "mmstack", "ndtiff"):
        return None
    there = np.array([page is not None and any(page.dataoffsets) for page in series.pages])
    if there.all():
        return None
    within = series.keyframe.ndim
    return there.reshape(series.shape[:-within] + (1,) * within)
