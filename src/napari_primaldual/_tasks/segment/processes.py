"""Thin processes, such as neurites, which `refine_labels` keeps where the image shows them.

A process has much border for its area, so smoothing alone would take it for a flaw. What tells it
from a speck is its length, and from a stray line that the image stands out along it.
"""

from math import ceil

import numpy as np
from scipy import ndimage

from ..._backends.cuda.resident import on_present_side, staying_on
from ..._convex.arrays import Array, Spacing
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .features import Scaling, along_components
from .graph_coloring import Coloring

_BLUR = 0.7
_LOCAL_BLUR = 3.0
"""The image is compared under the first blur with means under the second."""
_TRUNCATE = 2.5


def holding_processes(
    work: Workspace,
    costs: Array,
    hold: float,
    own: Array,
    coloring: Coloring,
    unit: Array,
    scaling: Scaling,
    spacing: Spacing,
) -> Array:
    """Costs raised by up to `hold` for all colours but its `own` where a pixel is in a process."""
    shape_reach = defaults.PROCESS_WIDTH + defaults.PROCESS_LENGTH
    halo = [ceil((shape_reach + _TRUNCATE * (_BLUR + _LOCAL_BLUR)) / side) + 4 for side in spacing]
    steepness = along_components(np.array(scaling.steepness, np.float32), work.ndim)

    def support_in(window: Window) -> Array | None:
        outer = window.grown(halo)
        labels = outer.read(coloring.owners)
        thin = _long_and_thin(labels, spacing)
        if not thin.any():
            return None
        image, colors = outer.read(unit) / steepness, coloring.colors_of(labels).astype(np.uint8)
        alike = (colors == color for color in np.unique(colors[thin]))
        support = np.max([_support(thin & same, ~same, image, spacing) for same in alike], 0)
        return support[window.within(outer)]

    def make(window: Window) -> Array:
        with staying_on("host"):
            support = support_in(window)
        if support is None:
            return window.read(costs)
        return window.read(costs) + hold * on_present_side(support) * (1 - window.read(own))

    return work.build_portable(make, work.space_of(costs))


def _long_and_thin(labels: Array, spacing: Spacing) -> Array:
    """The pixels that no box within their label covers, where they are joined over some length."""
    from skimage.measure import label

    numbers = label(labels, background=-1, connectivity=labels.ndim)
    box = [2 * int(defaults.PROCESS_WIDTH / side / 2) + 1 for side in spacing]
    uniform = ndimage.minimum_filter(numbers, box) == ndimage.maximum_filter(numbers, box)
    parts = label(numbers * ~ndimage.maximum_filter(uniform, box), connectivity=labels.ndim)
    lengths = [
        max((part.stop - part.start) * side for part, side in zip(bounds, spacing, strict=True))
        for bounds in ndimage.find_objects(parts)
    ]
    return (np.array([0, *lengths]) >= defaults.PROCESS_LENGTH)[parts]


def _support(thin: Array, others: Array, image: Array, spacing: Spacing) -> Array:
    """From 0 to 1: how much a thin pixel is more like the thin ones near it than the `others`."""

    def blurred(values: Array, sigma: float) -> Array:
        sigmas = [sigma / side for side in spacing]
        axes = range(-len(spacing), 0)
        return ndimage.gaussian_filter(values, sigmas, truncate=_TRUNCATE, axes=tuple(axes))

    smooth = blurred(image, _BLUR)

    def distance_to(chosen: Array) -> Array:
        weights = chosen.astype(np.float32)
        total = np.maximum(blurred(weights, _LOCAL_BLUR), defaults.PRESENCE_THRESHOLD)
        return np.linalg.norm(smooth - blurred(weights * smooth, _LOCAL_BLUR) / total, axis=0)

    contrast = distance_to(others) - distance_to(thin)
    return thin * np.interp(contrast, defaults.PROCESS_CONTRAST, (0, 1)).astype(np.float32)
