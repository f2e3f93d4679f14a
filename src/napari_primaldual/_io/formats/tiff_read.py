"""Reads plain, ImageJ, OME, LSM and big TIFF files."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..image_file import UNNAMED, Picture, calibrated, pictures_in
from ..lazy_planes import EAGER_BYTES

_MOST_COMPRESSION = 50_000
"""No codec shrinks even an empty image by more."""


def read_tiff(path: Path) -> Iterator[Picture]:
    with _heeding_errors(), tifffile.TiffFile(path) as file:
        found: list[Picture] = []
        # An LSM file's second series holds thumbnails.
        for number, series in enumerate(file.series[:1] if file.is_lsm else file.series):
            _check_whole(file, series)
            names = ["C" if a == "S" else UNNAMED if a in "IQ" else a for a in series.axes]
            rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
            colour = rgb and "S" in series.axes and "C" not in series.axes
            found += pictures_in(_pixels(path, file, number), names, _sizes(file, number), colour)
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


def _check_whole(file: Any, series: Any) -> None:
    size, last = file.filehandle.size, series.pages[len(series.pages) - 1]
    if series.is_multifile or last is None:
        return
    packed = series.keyframe.compression != tifffile.COMPRESSION.NONE
    if series.size * series.keyframe.bitspersample / 8 > size * (
        _MOST_COMPRESSION if packed else 1
    ):
        raise ValueError(f"it declares the shape {series.shape}, but has only {size} bytes")
    if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))) > size:
        raise ValueError("it ends before its last plane does")


def _pixels(path: Path, file: Any, number: int) -> Any:
    series = file.series[number]
    if sum(other.nbytes for other in file.series) <= EAGER_BYTES:
        return series.asarray()
    dtype = np.dtype(file.byteorder + series.dtype.char)
    offset = None if series.is_multifile else series.dataoffset
    return _Lazy(path.absolute(), number, series.shape, dtype, offset)


@dataclass(frozen=True)
class _Lazy:
    """A series that is read where it is sliced, in whichever process that happens."""

    path: Path
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int | None
    """Where the pixels start, if they are stored as one plain block."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Any:
        if self.offset is None:
            return self._decoder[index]
        # Mapped anew each time, so that pages that were read do not stay in this process.
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[index])

    @cached_property
    def _decoder(self) -> Any:
        import zarr

        return zarr.open(
            tifffile.imread(self.path, series=self.number, level=0, aszarr=True), mode="r"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.number, self.shape, self.dtype, self.offset)


def _sizes(file: Any, number: int) -> dict[str, float | None]:
    if file.is_ome:
        every = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
        get: Any = every[number].get if number < len(every) else {}.get
        keys = {a: (f"PhysicalSize{a}", "µm") for a in "ZYX"} | {"T": ("TimeIncrement", "s")}
        return {
            a: calibrated(a, get(key), get(key + "Unit", unit)) for a, (key, unit) in keys.items()
        }
    if file.is_lsm:
        sizes = {a: calibrated(a, file.lsm_metadata[f"VoxelSize{a}"], "m") for a in "ZYX"}
        return sizes | {"T": calibrated("T", file.lsm_metadata.get("TimeIntervall"), "s")}
    imagej, page = file.imagej_metadata or {}, file.pages.first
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
