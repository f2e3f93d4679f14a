"""Puts what is believed of a layer into its scale, so that napari's scale bar is right."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Vectors

from ..._inputs.axes import spatial
from .belief import Belief
from .file_behind import file_to_ask
from .records import PREVIEW
from .traits import Traits
from .transform import Placement


def scale_differs(traits: Traits, belief: Belief) -> bool:
    """Whether napari shows another size of a voxel than the one that is known."""
    axes, sizes = belief.description.axes, belief.description.sizes
    return any(
        not np.isclose(abs(traits.scale[i]) * traits.unit(i, a), sizes[a], rtol=1e-6, atol=0)
        for i, a in enumerate(axes)
        if a in sizes and a in spatial(axes)
    )


def use_as_scale(layer: Layer, layers: Sequence[Layer], series: bool) -> None:
    """Those of `layers` that belong to `layer` go with it, and so go on lying over it."""
    description = Belief.of(layer, series).description
    axes, sizes = description.axes[: layer.ndim], description.sizes
    for one in [other for other in layers if other is layer or _belongs(other, layer, series)]:
        scale, translate, units = list(one.scale), list(one.translate), list(one.units)
        for i in range(-min(one.ndim, layer.ndim), 0):
            if (a := axes[i]) in sizes:
                translate[i] *= sizes[a] / abs(scale[i])
                if a in description.origin:
                    translate[i] = description.origin[a]
                scale[i] = np.copysign(sizes[a], scale[i])
                units[i] = "second" if a == "T" else "micrometer"
        one.scale, one.translate, one.units = scale, translate, units


def _belongs(other: Layer, layer: Layer, series: bool) -> bool:
    """Whether it lies exactly over `layer`, and is drawn on it or has the same voxel size."""
    if PREVIEW in other.metadata or not Placement.of(layer).covers(Placement.of(other)):
        return False
    if isinstance(other, Points | Vectors):
        return True
    if not isinstance(other, Image | Labels) or file_to_ask(other):
        return False
    ours, theirs = Belief.of(layer, series), Belief.of(other, series)
    count = min(layer.ndim, other.ndim)
    shapes = {one.data.shape[: one.ndim][-count:] for one in (layer, other)}
    sizes = theirs.description.sizes.items()
    same_file = ours.record and theirs.record and ours.record.path == theirs.record.path != ""
    agrees = bool(sizes) and sizes <= ours.description.sizes.items()
    drawn = isinstance(other, Labels) and not (theirs.record and sizes)
    return len(shapes) == 1 and bool(same_file or agrees or drawn)
