"""Plain, ImageJ, OME and LSM TIFF files."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .._inputs.axes import LETTERS
from .._inputs.stack import Stack
from .picture import Picture, in_micrometres

_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0}
_UNNAMED = "IQ"


def read_tiff(path: Path) -> Picture:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        sizes = {a: size for a, size in _sizes(file).items() if size}
        colour = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
        notes = [f"The file holds {len(file.series)} images; the first was read."] * (
            len(file.series) > 1 and not file.is_lsm
        )
        data, names = series.asarray(), series.axes
    colour = colour and "S" in names and "C" not in names
    names = names if "C" in names else names.replace("S", "C")
    axes = ""
    for name, length in zip(names, data.shape, strict=True):
        if name not in LETTERS or name in axes:
            free = [a for a in ("ZTC" if name in _UNNAMED else "TCZ") if a not in names + axes]
            if not free:
                raise ValueError(f"its axes {names} are more than time, channel and space")
            name = free[0]
            notes.append(
                f"The file does not say that its axis of length {length} is time, channel or "
                f"depth; it was taken as {name}. Use --axes if that is wrong."
            )
        axes += name
    return Picture(data, axes, sizes, colour, tuple(notes))


def _sizes(file: Any) -> dict[str, float | None]:
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        get: Any = {}.get if pixels is None else pixels.get
        return {
            a: in_micrometres(get(f"PhysicalSize{a}"), get(f"PhysicalSize{a}Unit", "µm"))
            for a in "ZYX"
        } | {"T": float(get("TimeIncrement", 0)) * _SECONDS.get(get("TimeIncrementUnit", "s"), 0)}
    if file.is_lsm:
        return {a: in_micrometres(file.lsm_metadata[f"VoxelSize{a}"], "m") for a in "ZYX"}
    imagej, page = file.imagej_metadata or {}, file.pages.first
    in_centimetres = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    unit = imagej.get("unit", "cm" if in_centimetres else None)
    x, y = (1 / density if density else None for density in page.resolution)
    return {
        "X": in_micrometres(x, unit),
        "Y": in_micrometres(y, imagej.get("yunit", unit)),
        # ImageJ leaves out a depth of exactly one unit.
        "Z": in_micrometres(imagej.get("spacing", 1 if imagej else 0), imagej.get("zunit", unit)),
        "T": float(imagej.get("finterval", 0)) * _SECONDS.get(imagej.get("tunit", "s"), 0),
    }


def write_tiff(path: Path, picture: Picture, *, ome: bool) -> None:
    """ImageJ's form where it can hold the type, else OME-TIFF."""
    sizes, dtype = picture.sizes, picture.data.dtype
    rgb = picture.colour and dtype == np.uint8
    order = "TZYXC" if rgb else "TZCYX"
    data = Stack(picture.data, picture.axes, ()).view({}, order)
    metadata: dict[str, Any] = {"axes": "TZYXS" if rgb else order}
    options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack"}
    if ome or dtype not in (np.uint8, np.uint16, np.float32):
        metadata |= {f"PhysicalSize{a}": size for a, size in sizes.items() if a != "T"}
        metadata |= {"TimeIncrement": sizes["T"]} if "T" in sizes else {}
        options["ome"] = True
    else:
        names = {"Z": "spacing", "T": "finterval"}
        metadata |= {names[a]: size for a, size in sizes.items() if a in names}
        options["imagej"] = True
        if {"X", "Y"} <= set(sizes):
            metadata["unit"] = "um"
            options["resolution"] = (1 / sizes["X"], 1 / sizes["Y"])
    tifffile.imwrite(path, data, metadata=metadata, **options)
