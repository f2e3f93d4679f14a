"""From a Points layer to the dots of a segmentation, each a pixel with a label of its own."""

from collections import Counter
from dataclasses import replace

import numpy as np
from napari.layers import Layer, Points

from ..._convex.arrays import Integers, Sliceable
from ..._inputs.stack import Stack
from ..._tasks.segment.learning import standing_out
from ..request import Request

_QUICKLY_COUNTED = 2**25
"""Strokes of more pixels are not looked through on the main thread."""
NO_BACKGROUND = (
    "Paint some long strokes on the background too, all with one label. If there are some, give "
    "their label as 'Background label', under Advanced."
)
# The Python that does what the two functions below do, for "Copy as Python".
_AS_SEEDS = """\
seeds = np.array(seeds, np.uint32)
points = viewer.layers[{points!r}]
places = [viewer.layers[{seeds!r}].world_to_data(points.data_to_world(p)) for p in points.data]
seeds[tuple(np.round(places).astype(int).T)] = seeds.max() + 1 + np.arange(len(places))"""
_AS_CORRECTIONS = """\
dots = {start}
dots[{where}] = dots.max() + 1 + np.arange({count})"""


def with_points_as_seeds(request: Request, strokes: Layer, points: Points) -> Request:
    """For dotted objects, whose dots are among the seeds."""
    seeds = np.array(request.arrays["seeds"], np.uint32)
    pixels = _pixels(points, strokes)
    seeds[tuple(pixels.T)] = seeds.max() + 1 + np.arange(len(pixels))
    return replace(
        request,
        arrays={**request.arrays, "seeds": seeds},
        code={**request.code, "points": _AS_SEEDS.format(points=points.name, seeds=strokes.name)},
        revision=(request.revision, points.name),
    )


def with_points_as_corrections(request: Request, image: Layer, points: Points) -> Request:
    """For split objects. The points add to the painted dots, if there are any."""
    source = request.source
    axes = source.layer_axes.replace("C", "")
    shape = Stack(source.data(), source.axes, ()).shape(axes)
    pixels = _pixels(points, image)[:, [source.layer_axes.index(a) for a in axes]]
    painted = request.arrays.get("dots")
    if painted is None:
        dots, first_label = np.zeros(shape, np.uint32), 1
        start = f"np.zeros({shape}, np.uint32)"
    else:
        dots = np.array(np.broadcast_to(np.asarray(painted), shape), np.uint32)
        first_label = int(dots.max()) + 1
        start = f"np.array(np.broadcast_to(dots, {shape}), np.uint32)"
    dots[tuple(pixels.T)] = first_label + np.arange(len(pixels))
    where = ", ".join(map(str, pixels.T.tolist()))
    code = _AS_CORRECTIONS.format(start=start, where=where, count=len(pixels))
    return replace(
        request,
        arrays={**request.arrays, "dots": dots},
        code={**request.code, "points": code},
        revision=(request.revision, points.name),
    )


def _pixels(points: Points, layer: Layer) -> Integers:
    """The pixel of `layer` under each point."""
    if points.ndim >= layer.ndim:
        places = [layer.world_to_data(points.data_to_world(point)) for point in points.data]
        pixels = np.round(places).astype(int)
        if ((pixels >= 0) & (pixels < layer.data.shape[: layer.ndim])).all():
            return pixels
    raise ValueError(
        f"Some points of '{points.name}' lie outside '{layer.name}'. Move or delete them."
    )


def check_background(strokes: Sliceable, with_points: bool) -> None:
    """Refuse dots without a stroke that stands out as the background: one dot would become it."""
    if not with_points and not (
        isinstance(strokes, np.ndarray) and strokes.size <= _QUICKLY_COUNTED
    ):
        return
    marks = np.asarray(strokes)
    values, sizes = np.unique(marks[marks != 0], return_counts=True)
    counts = Counter(dict(zip(values.tolist(), sizes.tolist(), strict=True)))
    if (with_points and not counts) or (len(counts) > 1 and standing_out(counts) is None):
        raise ValueError(NO_BACKGROUND)
