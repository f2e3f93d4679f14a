"""Reads plain, ImageJ, OME, LSM and big TIFF files."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import EllipsisType
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._convex.arrays import Array, DType, Shape, Sliceable
from ..image_file import UNNAMED, Picture, calibrated, pictures_in
from ..lazy_planes import EAGER_BYTES

_LETTERS = {"S": "C", "I": UNNAMED, "Q": UNNAMED}
"""tifffile's letters for colour samples, a plain sequence and an unknown axis."""
_MOST_COMPRESSION = 50_000
"""No codec shrinks even an empty image by more."""


def read_tiff(path: Path) -> Iterator[Picture]:
    with _heeding_errors(), tifffile.TiffFile(path) as file:
        found: list[Picture] = []
        # An LSM file's second series holds thumbnails.
        for number, series in enumerate(file.series[:1] if file.is_lsm else file.series):
            _check_whole(file, series)
            names = [_LETTERS.get(a, a) for a in series.axes]
            rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
            color = rgb and "S" in series.axes and "C" not in series.axes
            found += pictures_in(_pixels(path, file, number), names, _sizes(file, number), color)
    return iter(found)


@contextmanager
def _heeding_errors() -> Iterator[None]:
    """tifffile logs a broken chain of pages or a missing file, and goes on with what there is."""
    faults: list[str] = []

    def heed(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if any(sign in text for sign in ("offset", "corrupted", "is missing", "failed to read")):
            faults.append(text.rpartition("> ")[2])
        return False

    tifffile.logger().addFilter(heed)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(heed)
    if faults:
        raise ValueError(faults[0])


def _check_whole(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Refuse a file that is too short for the pixels that it declares."""
    size = file.filehandle.size
    last = series.pages[len(series.pages) - 1]
    if series.is_multifile or last is None:
        return
    packed = series.keyframe.compression != tifffile.COMPRESSION.NONE
    most_bytes = size * _MOST_COMPRESSION if packed else size
    if series.size * series.keyframe.bitspersample / 8 > most_bytes:
        raise ValueError(f"it declares the shape {series.shape}, but has only {size} bytes")
    if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))) > size:
        raise ValueError("it ends before its last plane does")


def _pixels(path: Path, file: tifffile.TiffFile, number: int) -> Sliceable:
    """Those of one series: read now if the file is small, and otherwise lazy."""
    series = file.series[number]
    if sum(other.nbytes for other in file.series) <= EAGER_BYTES:
        return series.asarray()
    dtype = np.dtype(file.byteorder + series.dtype.char)
    offset = None if series.is_multifile else series.dataoffset
    return _LazySeries(path.absolute(), number, series.shape, dtype, offset)


@dataclass(frozen=True)
class _LazySeries:
    """A series that is read where it is sliced, in whichever process that happens."""

    path: Path
    number: int
    shape: Shape
    dtype: DType
    offset: int | None
    """Where the pixels start, if they are stored as one plain block."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(
        self, index: tuple[int | slice | EllipsisType, ...] | slice | EllipsisType
    ) -> Array:
        if self.offset is None:
            return self._decoder[index]
        # Mapped anew each time, so that pages that were read do not stay in this process.
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[index])

    @cached_property
    def _decoder(self) -> Sliceable:
        import zarr

        return zarr.open(
            tifffile.imread(self.path, series=self.number, level=0, aszarr=True), mode="r"
        )

    def __reduce__(self) -> tuple[type["_LazySeries"], tuple[object, ...]]:
        """Pickle it without the decoder, which holds an open file."""
        return type(self), (self.path, self.number, self.shape, self.dtype, self.offset)


def _sizes(file: tifffile.TiffFile, number: int) -> dict[str, float | None]:
    """The calibration of one series, in micrometres and seconds."""
    if file.is_ome:
        return _ome_sizes(file.ome_metadata, number)
    if file.is_lsm:
        sizes = {a: calibrated(a, file.lsm_metadata[f"VoxelSize{a}"], "m") for a in "ZYX"}
        return sizes | {"T": calibrated("T", file.lsm_metadata.get("TimeIntervall"), "s")}
    return _imagej_sizes(file)


def _ome_sizes(xml: str, number: int) -> dict[str, float | None]:
    every = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    stated = every[number].attrib if number < len(every) else {}
    keys = {a: (f"PhysicalSize{a}", "µm") for a in "ZYX"} | {"T": ("TimeIncrement", "s")}
    return {
        a: calibrated(a, stated.get(key), stated.get(key + "Unit", unit))
        for a, (key, unit) in keys.items()
    }


def _imagej_sizes(file: tifffile.TiffFile) -> dict[str, float | None]:
    """From the resolution tags, and from ImageJ's description if there is one."""
    imagej = file.imagej_metadata or {}
    page = file.pages.first
    in_centimetres = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    unit = imagej.get("unit", "cm" if in_centimetres else None)
    x, y = (1 / density if density else None for density in page.resolution)
    return {
        "X": calibrated("X", x, unit),
        "Y": calibrated("Y", y, imagej.get("yunit", unit)),
        # ImageJ leaves out a depth of exactly one unit.
        "Z": calibrated("Z", imagej.get("spacing", 1 if imagej else 0), imagej.get("zunit", unit)),
        "T": calibrated("T", imagej.get("finterval"), imagej.get("tunit", "s")),
    }
