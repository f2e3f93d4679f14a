"""Reads PNG and JPEG files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import psutil

from ..._convex.arrays import Array
from ..._inputs.description import Channel
from ..image_file import COLOR, NOTHING, Picture, pictures_in
from ..stored_description import record_in_png
from ..units import known, size_from_density
from .own_results import with_record

_MOST_COMPRESSION = 1032 * 8
"""Deflate's limit, in pixels of one bit for each byte."""
_PALETTE = 3
"""The colour type of a PNG whose pixels are numbers in a table of colours."""


def read_png(path: Path) -> Iterator[Picture]:
    """A header that declares more pixels than the file or the memory can hold is refused."""
    raw = path.read_bytes()
    width, height = (int.from_bytes(raw[at : at + 4], "big") for at in (16, 20))
    if not raw.startswith(b"\x89PNG"):
        raise ValueError("it is not a PNG file")
    if width * height > min(_MOST_COMPRESSION * len(raw), psutil.virtual_memory().total):
        raise ValueError(f"it declares {height} x {width} pixels in {len(raw)} bytes")
    chunks = _chunks_before_pixels(raw)
    movie = int.from_bytes(chunks.get(b"acTL", b"")[:4], "big") > 1
    data = imagecodecs.apng_decode(raw) if movie else imagecodecs.png_decode(raw)
    stated = replace(NOTHING, sizes=_sizes(chunks.get(b"pHYs", b"")))
    if raw[25] == _PALETTE and b"tRNS" not in chunks:
        palette = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
        if color := _ramp(palette):
            data, stated = data.max(-1), replace(stated, channels=(Channel(color=color),))
    names = ["T", "Y", "X", COLOR] if movie else ["Y", "X", COLOR]
    for picture in pictures_in(data, names[: data.ndim], stated):
        yield with_record(picture, record_in_png(raw))


def read_jpeg(path: Path) -> Iterator[Picture]:
    raw = path.read_bytes()
    # The decoder fills in what is missing with grey.
    if raw.rfind(b"\xff\xd9") <= raw.rfind(b"\xff\xda"):
        raise ValueError("it is not a whole JPEG file")
    data = imagecodecs.jpeg8_decode(raw)
    # Four samples are the inks of a printer, and none of them is alpha.
    return pictures_in(data, ["Y", "X", COLOR if data.shape[-1] == 3 else "C"][: data.ndim])


def _chunks_before_pixels(raw: bytes) -> dict[bytes, bytes]:
    chunks = {}
    at = 8
    while at + 8 <= len(raw) and (name := raw[at + 4 : at + 8]) != b"IDAT":
        length = int.from_bytes(raw[at : at + 4], "big")
        chunks[name] = raw[at + 8 : at + 8 + length]
        at += length + 12
    return chunks


def _sizes(density: bytes) -> dict[str, float]:
    """From the pixels per metre along X and Y."""
    if density[8:] != b"\1":
        return {}
    per_inch = (0.0254 * int.from_bytes(density[at : at + 4], "big") for at in (0, 4))
    return known({a: size_from_density(n, "inch") for a, n in zip("XY", per_inch, strict=True)})


def _ramp(palette: Array) -> tuple[int, int, int] | None:
    """The colour to which a palette rises evenly from black, if it does, as for one dye."""
    if len(palette) != 256 or not np.array_equal(palette.max(1), np.arange(256)):
        return None
    red, green, blue = map(int, palette[-1])
    even = np.abs(palette - np.outer(np.arange(256) / 255, palette[-1])).max() <= 1
    return (red, green, blue) if even else None
