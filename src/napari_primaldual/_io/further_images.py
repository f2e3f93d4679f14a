"""Pairs a mask, strokes or another further input with the main image, and lines up their axes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._convex.arrays import Array
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.stack import as_sliceable, rearrange
from .handling import Handling
from .image_file import Picture
from .parts import in_order_of


def paired(
    found: list[Picture], path: Path, source: Path, pictures: Sequence[Picture], handling: Handling
) -> list[Picture]:
    """Of those `found` at `path`, the one that goes with each picture: its own, or one for all."""
    if len(found) == 1 < len(pictures):
        handling.note(f"{path.name} holds one image, which was used for all {len(pictures)}.")
        return found * len(pictures)
    if len(found) != len(pictures):
        raise ValueError(
            f"{path} holds {len(found)} images, but {source} holds {len(pictures)}. "
            "Give a file with one for each, or with a single one for all."
        )
    return in_order_of([one.description.name for one in pictures], found)


def _painted(channels: Array) -> Array:
    """The brightest channel at each pixel, and zero where there is an alpha and it is zero."""
    if len(channels) not in (2, 4):
        return channels.max(0)
    brightest = channels[:3].max(0)
    return np.where(channels[-1] > 0, brightest, brightest.dtype.type(0))


def are_planes(other: Picture, stored: Picture, solved: Description) -> bool:
    """Whether both files take for colours what the recipe says is something else."""
    axes = stored.description.axes
    alike = (other.description.axes, other.data.shape) == (axes, stored.data.shape)
    return alike and "C" in axes and "C" not in solved.axes


def lined_up(name: str, other: Picture, stored: Picture, solved: Description) -> Array:
    """A further array, with its axes in the order that the main file, `stored`, has them in."""
    data, own, axes = as_sliceable(other.data), other.description.axes, stored.description.axes
    if (
        name in ("mask", "regions", "seeds", "dots")
        and other.description.kind == "rgb"
        and not are_planes(other, stored, solved)
    ):
        # Painted in colour, perhaps over transparency.
        data, own = _painted(np.moveaxis(data, own.index("C"), 0)), own.replace("C", "")
    if name == "psf":
        axes = "C" + spatial(axes)
        if "C" in own and set(own) < set(axes):  # Its channels must not pass for planes.
            return rearrange(data, own, axes)
    order = "".join(a for a in axes if a in own)
    return rearrange(data, own, order) if len(order) == len(own) else data
