"""Small pictures of an image, for a page on which a person checks a batch."""

import numpy as np
from numpy.typing import NDArray
from skimage.color import label2rgb

from .._convex.arrays import Array, ceil_div
from .._inputs.stack import Stack
from .image_file import Picture

SIDE = 192
_LARGEST_READ = 2048
"""Of a larger plane, only a square of this side at its middle is shown."""
_LIMITS = (0.2, 99.8)
_COLORS = ((0, 1, 0), (1, 0, 1), (0, 0.5, 1), (1, 0.7, 0))
"""Of the first channels. Green and magenta can be told apart by most people."""


def thumbnail(picture: Picture) -> NDArray[np.uint8]:
    """The middle plane of the middle frame, in RGB. A flow is shown by its speed."""
    planes, kind = _middle(picture), picture.description.kind
    step = ceil_div(max(planes.shape[1:]), SIDE)
    if kind == "labels":
        colored = label2rgb(planes[0, ::step, ::step])
    else:
        planes = np.where(np.isfinite(planes), planes, np.nan).astype(np.float32)
        if kind == "flow":
            planes = np.linalg.norm(planes, axis=0, keepdims=True)
        # Means would hide the very noise that the reader wants to compare.
        small = _stretched(planes[:, ::step, ::step], together=kind == "rgb")
        colors = np.eye(3) if kind == "rgb" else np.array(_COLORS)
        if len(small) == 1 or (kind == "rgb" and len(small) < 3):
            colors = np.ones((1, 3))
        count = min(len(small), len(colors))
        colored = np.tensordot(small[:count], colors[:count], (0, 0))
    return (255 * colored.clip(0, 1)).astype(np.uint8)


def _middle(picture: Picture) -> Array:
    stack = Stack(picture.data, picture.description.axes, ())
    place = {"C": slice(len(_COLORS))}
    for axis in "TZYX":
        length = stack.length(axis)
        side = min(length, _LARGEST_READ) if axis in "YX" else 1
        start = (length - side + 1) // 2 if axis in "YX" else length // 2
        place[axis] = slice(start, start + side)
    return stack.view(place, "TZCYX")[0, 0]


def _stretched(planes: Array, together: bool) -> Array:
    """From 0 to 1, between percentiles of each plane or of all."""
    if together:
        return _stretched(planes[None], False)[0]
    stretched = np.zeros_like(planes)
    for target, plane in zip(stretched, planes, strict=True):
        if (known := plane[~np.isnan(plane)]).size:
            low, high = np.percentile(known, _LIMITS)
            target[...] = np.nan_to_num((plane - low) / (high - low or 1.0))
    return stretched.clip(0, 1)
