"""Estimates how wide the objects are, from the classes of a few tiles."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from ...._convex.arrays import Array, Spacing
from . import defaults
from .basins import climbed
from .regions import greatest
from .relief import depth_within


def typical_diameter(tiles: Iterable[Array], spacing: Spacing) -> float | None:
    """Twice the median depth of the hills of the classes, or None if the tiles show no outline.

    A hill counts as much as it is wide. By number, specks would decide, and by volume one clump.
    In a field with few objects, lone noisy pixels would still decide. So those do not count where
    they cover less than the rest does.
    """
    depths, areas = [], []
    for kinds in tiles:
        if kinds.min() == kinds.max():
            continue
        inside = kinds != 0
        depth = depth_within(kinds, defaults.LARGEST_DIAMETER / 2, spacing)
        height = ndimage.gaussian_filter(depth, np.divide(defaults.LEAST_BLUR, spacing))
        _, hills, sizes = np.unique(
            climbed(kinds, height, spacing)[inside], return_inverse=True, return_counts=True
        )
        depths.append(greatest(hills, depth[inside], len(sizes)))
        areas.append(sizes)
        if sum(map(len, depths)) >= defaults.ENOUGH_PIECES:
            break
    if not depths:
        return None
    sizes = np.concatenate(areas)
    weights, lone = sizes ** (1 / len(spacing)), sizes <= defaults.LONE_PIXELS
    if sizes[lone].sum() < sizes[~lone].sum():
        weights[lone] = 0
    median = np.quantile(np.concatenate(depths), 0.5, weights=weights, method="inverted_cdf")
    return float(round(2 * median))
