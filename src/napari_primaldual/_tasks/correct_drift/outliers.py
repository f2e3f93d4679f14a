"""Takes out what is far brighter than the specimen, and would outweigh all of it."""

import numpy as np

from ..._convex.arrays import Floats, Integers
from ..._convex.device import fetched, numpy_of
from . import defaults

_BESIDE = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
_AROUND = np.array([(-2, -2), (-2, 2), (2, -2), (2, 2)])


def without_spikes(image: Floats, noise: float) -> Floats:
    """With the level of their surroundings at hot pixels and cosmic rays, in each plane.

    They are narrower than anything that a lens can show.
    """
    if min(image.shape[-2:]) < 3:
        return image
    with np.errstate(invalid="ignore"):  # Infinities are missing values, and no spikes.
        steps = np.diff(image)
    steep = np.flatnonzero(abs(steps) > defaults.SPIKE_IN_NOISE * noise)
    if not len(steep):
        return image
    *planes, y, x = np.unravel_index(steep, steps.shape)
    x = x + (steps[(*planes, y, x)] > 0)  # The higher side of each step.

    def near(offsets: Integers) -> Floats:
        """Beyond an edge, a pixel from the other side stands in, which is no neighbour twice."""
        offsets = numpy_of(image).asarray(offsets.T[..., None])
        rows, columns = (
            np.where((i + by >= 0) & (i + by < n), i + by, i - 2 * by).clip(0, n - 1)
            for i, by, n in zip((y, x), offsets, image.shape[-2:], strict=True)
        )
        return image[(*planes, rows, columns)]

    around = near(_AROUND).min(axis=0)
    # The highest neighbour may be a spike too.
    beside = np.sort(near(_BESIDE), axis=0)[-2]
    with np.errstate(invalid="ignore"):
        spikes = beside - around < defaults.SPIKE_WIDTH * (image[(*planes, y, x)] - around)
    if not spikes.any():
        return image
    image = image.copy()
    image[tuple(index[spikes] for index in (*planes, y, x))] = beside[spikes]
    return image


def tame(images: Floats) -> None:
    """Bring frames and pixels that are far stronger than those of most frames down, in place."""
    sizes = fetched([abs(image).mean() for image in images])
    if not sizes.any():
        return
    most = defaults.LOUDEST_FRAME * np.quantile(sizes[sizes > 0], defaults.USUAL_RANK)
    for t in np.flatnonzero(sizes > most):
        images[t] *= most / sizes[t]
    peaks = fetched([np.maximum(image.max(), -image.min()) for image in images])
    limit = defaults.LOUDEST_FRAME * np.quantile(peaks[sizes > 0], defaults.USUAL_RANK)
    for t in np.flatnonzero(peaks > limit):
        images[t].clip(-limit, limit, out=images[t])
