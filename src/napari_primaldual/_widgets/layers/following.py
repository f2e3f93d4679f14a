"""Other layers, moved as a run has moved its series."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from ..._convex.arrays import Array, Floats, Sliceable
from ..._execution.history import of_follower
from ..._execution.results import DriftResult, StableResult
from ..._inputs.description import Description
from ..._inputs.stack import Stack
from ..._solver.parallel import Callback
from ..._tasks.correct_drift.api import apply_motion
from ..request import Answer
from .belief import Belief
from .inputs import Source
from .results import LayerKind, Planned, placement_of, planned
from .transform import Placement

Follower = Callable[[Callback], Planned]
"""Makes the moved layer. It holds all that it needs of the layer, so any thread may call it."""
_POINT_TRAITS = ("size", "symbol", "face_color", "border_color", "opacity", "features", "text")


def follower(layer: Layer, answer: Answer) -> Follower:
    """Raises a ValueError if the layer cannot be moved with the answer's series."""
    series = answer.request.source
    axes = series.layer_axes
    if layer.ndim < len(axes):
        axes = axes.removeprefix("C")
    name = f"{layer.name} {answer.request.task.suffix}"
    if layer.ndim != len(axes) or not isinstance(layer, Image | Labels | Points):
        raise ValueError(
            f"'{layer.name}' cannot be moved. Select images, labels or points that have the axes "
            f"{axes} of '{series.names[0]}'."
        )
    if isinstance(layer, Points):
        _, state, _ = layer.as_layer_data_tuple()
        place = Placement.of(layer)
        look = {"name": name, "ndim": layer.ndim, **vars(place)}
        look |= {trait: state[trait] for trait in _POINT_TRAITS if len(layer.data)}
        return partial(_moved_points, answer, np.array(layer.data, float), place, look)
    if not series.placement.covers(Placement.of(layer)):
        raise ValueError(f"'{layer.name}' does not lie exactly over '{series.names[0]}'.")
    own = Source.of([layer], Belief.of(layer, series=True))
    kind: LayerKind = "labels" if isinstance(layer, Labels) else "image"
    look = {**own.looks[0], **({"rgb": True} if own.color else {})}
    axes += "C" * own.color
    description = replace(
        answer.descriptions["image"],
        kind=own.description.kind,
        channels=own.description.channels,
        history=of_follower(own.description, answer.descriptions["image"]),
    )
    return partial(_moved_pixels, answer, own.data(), axes, kind, name, look, description)


def _result(answer: Answer) -> DriftResult | StableResult:
    assert isinstance(answer.result, DriftResult | StableResult)
    return answer.result


def _moved_pixels(
    answer: Answer,
    data: Sliceable,
    axes: str,
    kind: LayerKind,
    name: str,
    look: dict[str, object],
    description: Description,
    callback: Callback,
) -> Planned:
    moved = apply_motion(
        data, _result(answer), axes=axes, labels=kind == "labels", callback=callback
    )
    return planned(answer, Stack(moved, axes, ()), kind, name, look, description=description)


def _moved_points(
    answer: Answer, points: Floats, place: Placement, look: dict[str, object], _: Callback
) -> Planned:
    """The points keep their own units, which need not be the pixels of the series."""
    count = points.shape[1]
    pixels = _converted(points, place, answer.request.source.placement.last(count))
    moved = apply_motion(pixels, _result(answer))
    return Planned(_converted(moved, placement_of(answer, count), place), look, "points")


def _converted(points: Array, source: Placement, target: Placement) -> Floats:
    """The coordinates in `target` of the same places in the world."""
    matrix = np.linalg.solve(target.matrix, source.matrix)
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]
