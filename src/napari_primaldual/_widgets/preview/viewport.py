"""Which part of a layer is on screen."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from napari import Viewer
from napari.layers import Layer

from ..._convex.arrays import Floats
from ..napari_versions import camera_of, canvas_size

_MOST_PIXELS = 2**20
"""Of a larger view, only the middle is previewed."""


def _canvas_corners(viewer: Viewer) -> Floats:
    """The world coordinates of each corner of the canvas, or in 3D of a cube as wide as it."""
    camera = camera_of(viewer)
    shown = list(viewer.dims.displayed)
    center = np.array(viewer.dims.point, float)
    center[shown] = camera.center[-len(shown) :]
    half = np.divide(canvas_size(viewer), 2 * camera.zoom)
    if len(shown) != 2:
        half = np.full(len(shown), half.max())
    corners = np.tile(center, (2 ** len(shown), 1))
    corners[:, shown] += half * np.array(list(product((-1, 1), repeat=len(shown))))
    return corners


@dataclass(frozen=True)
class View:
    """The box of a layer's pixels that is on screen, at one of its levels."""

    level: int
    ranges: tuple[tuple[int, int], ...]
    """For each of the layer's dimensions, in pixels of that level."""
    cut: bool
    """Whether more is on screen than this."""

    @classmethod
    def of(cls, viewer: Viewer, layer: Layer, finest: bool) -> "View | None":
        """None if the layer is out of sight. With `finest`, at level 0 whichever is shown."""
        level = 0 if finest else int(layer.data_level)
        shape = np.array(layer.level_shapes[level])
        factors = np.array(layer.downsample_factors[level])
        corners = np.array([layer.world_to_data(corner) for corner in _canvas_corners(viewer)])
        pixels = np.floor((corners + 0.5) / factors).astype(int)
        starts = pixels.min(0).clip(0, shape)
        stops = (pixels.max(0) + 1).clip(0, shape)
        if (starts >= stops).any():
            return None
        lengths = stops - starts
        while prod(lengths.tolist()) > _MOST_PIXELS:
            lengths[lengths.argmax()] *= 0.9
        cut = bool((lengths < stops - starts).any())
        starts += (stops - starts - lengths) // 2
        ranges = tuple(zip(starts.tolist(), (starts + lengths).tolist(), strict=True))
        return cls(level, ranges, cut)
