"""Ways to show a flow: arrows, direction as colour, and speed."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from ..._inputs.axes import spatial
from ..._inputs.stack import Stack
from ..request import Answer
from .inputs import KEY
from .results import Planned, largest, placement_of, planned

_MOST_ARROWS = 100_000


def colours(down: Any, right: Any, full: float) -> Any:
    """RGB on a last axis: the hue is the direction, and the brightness the size up to `full`."""
    size = np.hypot(down, right)
    ups = [
        (right * np.cos(a) + down * np.sin(a)) / (size + 1e-12)
        for a in np.radians([0, 120, 240]).tolist()
    ]
    return np.stack(
        [255 * np.minimum(size / full, 1) * (0.5 + up).clip(0, 1) for up in ups], -1
    ).astype(np.uint8)


def wheel(side: int) -> Any:
    """RGBA."""
    down, right = np.indices((side, side)) / (side - 1) * 2 - 1
    return np.dstack([colours(down, right, 1), 255 * (np.hypot(down, right) <= 1)]).astype(np.uint8)


def _components(flow: Stack) -> dict[str, Any]:
    before = (slice(None),) * flow.axes.index("C")
    return {a: flow.data[(*before, i)] for i, a in enumerate(spatial(flow.axes))}


def arrows(answer: Answer, every: int, length: float) -> Planned:
    """From pixels about `every` apart on screen, or further where that would be too many."""
    flow, axes = answer.outputs["flow"], answer.request.source.layer_axes
    parts, own = _components(flow), flow.axes.replace("C", "")
    spacing = dict(zip(spatial(axes), answer.request.keywords["spacing"], strict=True))
    while True:
        strides = {
            a: max(1, round(every * min(spacing.values()) / spacing[a])) if a in "YX" else 1
            for a in own
        }
        ranges = [
            np.arange(min(strides[a], flow.length(a)) // 2, flow.length(a), strides[a]) for a in own
        ]
        if prod(map(len, ranges)) <= _MOST_ARROWS or every > max(flow.data.shape):
            break
        every += 1 + every // 4
    index = tuple(slice(r[0], None, strides[a]) for r, a in zip(ranges, own, strict=True))
    places = dict(zip(own, np.meshgrid(*ranges, indexing="ij"), strict=True))
    axes = axes.removeprefix("C")
    data = np.zeros((prod(map(len, ranges)), 2, len(axes)), np.float32)
    for i, a in enumerate(axes):
        data[:, 0, i] = places[a].ravel() if a in places else 0
        data[:, 1, i] = np.asarray(parts[a][index]).ravel() if a in parts else 0
    keywords = {
        "edge_color": "white",
        "edge_width": every / 10,
        "length": length,
        "vector_style": "arrow",
        "opacity": 1.0,
    }
    keywords |= {
        "name": f"{answer.request.source.names[0]} arrows",
        "metadata": {KEY: answer.recipe},
        "ndim": len(axes),
    }
    return Planned(data, keywords | vars(placement_of(answer, len(axes))), "vectors")


def pictures(answer: Answer) -> Iterator[Planned]:
    flow, source, shown = answer.outputs["flow"], answer.request.source, answer.request.shown
    parts, axes, name = _components(flow), flow.axes.replace("C", ""), source.names[0]

    def signed(data: Any, word: str, own: str = axes) -> Planned:
        limit = largest(data)
        look = {"colormap": "PiYG", "contrast_limits": (-limit, limit), "visible": False}
        return planned(answer, Stack(data, own, ()), "image", f"{name} {word}", **look)

    sizes = source.sizes
    in_space = set(parts) <= set(sizes)
    in_time = in_space and "T" in sizes and answer.request.task.series
    lengths = sizes if in_space else dict.fromkeys(parts, 1.0)
    moves = [part * (lengths[a] * answer.steps.get(a, 1.0)) for a, part in parts.items()]
    speed = np.sqrt(sum(move * move for move in moves))
    full, unit = largest(speed), "µm/s" if in_time else "µm/frame" if in_space else "pixels/frame"
    seconds = sizes["T"] if in_time else 1.0
    look = {"colormap": "viridis", "contrast_limits": (0, full / seconds), "visible": False}
    yield planned(
        answer, Stack(speed / seconds, axes, ()), "image", f"{name} speed ({unit})", **look
    )
    if shown["components"]:
        yield from (signed(part, f"flow along {a} (pixels)") for a, part in parts.items())
    if shown["illumination"]:
        light = answer.outputs["illumination"]
        mean = light.data.mean(light.axes.index("C")) if "C" in light.axes else light.data
        yield signed(mean, "illumination change")
    if len(moves) > 1:
        direction = Stack(colours(moves[-2], moves[-1], full), axes + "_", ())
        yield _as_colour(answer, direction, f"{name} direction")
    yield arrows(answer, shown["every"], shown["length"])


def _as_colour(answer: Answer, picture: Stack, name: str) -> Planned:
    """The source may have an axis of channels, so the colours get a letter of their own."""
    planes = [
        planned(answer, Stack(picture.data[..., i], picture.axes[:-1], ()), "image", name)
        for i in range(3)
    ]
    look = {"rgb": True, "opacity": 0.6, "contrast_limits": (0, 255)}
    return Planned(
        np.stack([plane.data for plane in planes], -1), planes[0].keywords | look, "image"
    )
