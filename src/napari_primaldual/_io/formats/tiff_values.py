"""What the numbers in a TIFF stand for: colours or channels, and with which sign and offset."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..._inputs.stack import as_sliceable
from ..image_file import COLOR, UNNAMED, Picture, Refused, unnamed_note
from ..units import contrast, number

_NAMES = {"I": UNNAMED, "Q": UNNAMED, "P": "position", "R": "position", "M": "tile", "A": "angle"}
_NAMES |= {"H": "lifetime", "L": "exposure", "J": "column", "K": "row"}
"""For tifffile's letters."""
_JPEG = (6, 7, 33007, 34892, 33003, 33005, 34712)
"""The compressions whose decoders turn YCbCr into RGB."""
_ALPHA = ((1,), (2,))
"""The extra samples that are opacity."""
_SIGNED = (-32768, 1)
"""The offset and slope by which ImageJ stores signed 16-bit values."""


def axis_names(series: tifffile.TiffPageSeries, by_tifffile: bool) -> tuple[list[str], list[str]]:
    """A name for each axis, and notes on what the samples of a pixel were taken for.

    Unless it is told otherwise, tifffile tags any axis of length 3 or 4 next to a plane as colour.
    """
    names = [_NAMES.get(a, a) for a in series.axes]
    if "E" in names and "C" not in names:
        names[names.index("E")] = "C"  # Wavelengths.
    if "S" not in names:
        return names, []
    page, count = series.keyframe, series.shape[series.axes.index("S")]
    planar = series.axes[-1] != "S"
    rgb = page.photometric == PHOTOMETRIC.RGB
    if page.photometric == PHOTOMETRIC.YCBCR:
        if page.compression not in _JPEG:
            raise Refused("Its colours are stored as plain YCbCr. Save it as RGB first.")
        rgb = True
    doubtful = by_tifffile and (planar or (count == 4 and series.dtype != np.uint8))
    notes = [unnamed_note(count, "C")] if doubtful or (planar and count > 3) else []
    if rgb and count == 3 and not (doubtful and series.dtype != np.uint8):
        role = COLOR
    elif rgb and count == 4 and tuple(page.extrasamples) in _ALPHA and not (doubtful or planar):
        role = COLOR
        notes.append("The fourth channel is tagged as alpha, so it is carried over unchanged.")
    else:
        role = "sample" if "C" in names else "C"
    names[names.index("S")] = role
    return names, notes


def as_measured(picture: Picture, page: tifffile.TiffPage, imagej: Mapping[str, object]) -> Picture:
    """With the values that the stored numbers stand for."""
    if page.photometric == PHOTOMETRIC.MINISWHITE and page.bitspersample > 1:
        # For ImageJ the tag only picks a look-up table: its masks are 255 where they look black.
        if imagej or picture.data.dtype.kind != "u":
            picture = picture.noting(
                "The file is shown with zero as white elsewhere. Its values were kept as stored."
            )
        else:
            white = picture.data.dtype.type(2**page.bitspersample - 1)
            picture = Picture(white - as_sliceable(picture.data), picture.description).noting(
                "The file stores white as zero. Its values were inverted, so that bright is high."
            )
    return _with_imagej_calibration(picture, imagej) if "cf" in imagej else picture


def _with_imagej_calibration(picture: Picture, stated: Mapping[str, object]) -> Picture:
    offset, slope = number(stated.get("c0")), number(stated.get("c1"))
    if stated["cf"] != 0 or offset is None or not slope:
        return picture.noting(
            "ImageJ calibrates this file's values along a curve. The stored values were read; "
            "convert it to 32-bit in ImageJ to use the calibrated ones."
        )
    if (offset, slope) == (0, 1) or picture.data.dtype.kind == "f":
        return picture
    data = as_sliceable(picture.data).astype(np.float32) * np.float32(slope) + np.float32(offset)
    if (offset, slope) == _SIGNED and picture.data.dtype.name == "uint16":
        data = data.astype(np.int16)
    else:
        picture = picture.noting(
            f"The values were calibrated as in ImageJ: {offset:g} + {slope:g} × the stored value."
        )
    channels = tuple(
        replace(one, contrast=contrast(*sorted(offset + slope * end for end in one.contrast)))
        if one.contrast
        else one
        for one in picture.description.channels
    )
    return Picture(data, replace(picture.description, channels=channels))
