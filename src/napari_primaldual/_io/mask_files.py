"""Masks for inpainting that a paint program saved."""

from collections.abc import Callable
from math import prod
from pathlib import Path

import numpy as np

from .._inputs.description import Description
from .._inputs.stack import Stack
from .._tasks.inpaint.painted import read_painted
from .formats.recognize import format_of
from .image_file import Picture

_MOST_PAINTED = 2**27
"""No paint program saves more values, and reading them at once would take gigabytes."""


def as_mask(picture: Picture, path: Path, say: Callable[[str], object]) -> Picture:
    """What a PNG, a JPEG or a TIFF in colour marks. Any other file is a mask as it is."""
    own, kind = picture.description, format_of(path)
    painted = own.kind == "rgb" or (kind in ("png", "jpeg") and "C" not in own.axes)
    if not painted or prod(picture.data.shape) > _MOST_PAINTED:
        return picture
    axes = own.axes.replace("C", "")
    found = read_painted(Stack(picture.data, own.axes, ()).view({}, axes + "C"), kind == "jpeg")
    for note in found.notes:
        say(f"{note} If that is wrong, give --labels.")
    return Picture(found.marks.astype(np.uint8), Description(axes=axes))
