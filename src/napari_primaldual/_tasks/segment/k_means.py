"""Clusters of intensities or colours, the same ones each time."""

import numpy as np
from scipy.cluster import vq

from ..._convex.arrays import Floats
from . import defaults

_FAR_AWAY = 10
"""So many intensity ranges from the brightest pixel, a class attracts none."""


def k_means(points: Floats, count: int) -> Floats:
    """The centres of so many clusters, with a row for each, as `points` has."""
    distinct = np.unique(points, axis=0)
    if len(distinct) <= count:
        # The classes beyond the image's few colours are placed where no pixel is.
        spare = distinct.max(0) + _FAR_AWAY * np.arange(1, count - len(distinct) + 1)[:, None]
        return np.concatenate([distinct, spare])
    best = distinct[:count]
    least = np.inf
    for seed in range(defaults.K_MEANS_STARTS):
        first = vq.kmeans2(points, count, 1, minit="++", rng=seed, missing="warn")[0]
        centers = vq.kmeans(points, first)[0]
        # SciPy's own is not squared, and would rather split a common class than find a rare one.
        distortion = np.mean(vq.vq(points, centers)[1] ** 2)
        if len(centers) == count and distortion < least:
            best, least = centers, distortion
    return best
