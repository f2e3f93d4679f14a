"""Which part of a layer is on screen."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

_MOST_PIXELS = 2**20
"""Of a larger view, only the middle is previewed."""


@dataclass(frozen=True)
class View:
    level: int
    ranges: tuple[tuple[int, int], ...]
    """For each of the layer's dimensions, in pixels of that level."""
    cut: bool
    """Whether more is on screen than this."""

    @classmethod
    def of(cls, viewer: Any, layer: Any, finest: bool) -> "View | None":
        """None if the layer is out of sight. With `finest`, whatever level is shown."""
        level = 0 if finest else int(layer.data_level)
        shape, factors = (
            np.array(layer.level_shapes[level]),
            np.array(layer.downsample_factors[level]),
        )
        dims, camera = viewer.dims, viewer.scene.camera
        shown, point = list(dims.displayed), np.array(dims.point, float)
        point[shown] = camera.center[-len(shown) :]
        half = np.divide(viewer.canvas.size, 2 * camera.zoom)
        half = half if len(shown) == 2 else np.full(len(shown), half.max())
        corners = np.tile(point, (2 ** len(shown), 1))
        corners[:, shown] += half * np.array(list(product((-1, 1), repeat=len(shown))))
        places = (np.array([layer.world_to_data(corner) for corner in corners]) + 0.5) / factors
        starts, stops = (
            np.floor(places.min(0)).astype(int),
            np.floor(places.max(0)).astype(int) + 1,
        )
        starts, stops = starts.clip(0, shape), stops.clip(0, shape)
        if (starts >= stops).any():
            return None
        lengths = stops - starts
        while prod(lengths.tolist()) > _MOST_PIXELS:
            lengths[lengths.argmax()] *= 0.9
        cut = bool((lengths < stops - starts).any())
        starts += (stops - starts - lengths) // 2
        return cls(
            level, tuple(zip(starts.tolist(), (starts + lengths).tolist(), strict=True)), cut
        )
