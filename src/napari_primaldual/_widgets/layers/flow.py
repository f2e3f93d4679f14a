"""Ways to show a flow: arrows, direction as colour, and speed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array
from ..._execution.kinematics import LEAST_CONFIDENCE, Units, Velocity
from ..._inputs.axes import spatial
from ..._inputs.stack import Stack, as_sliceable, rearrange
from ..request import Answer, ArrowStyle
from .parts import along
from .records import FLOW, KEY, Record
from .results import Planned, channel_index, largest, placement_of, planned, record_of
from .traits import Traits

_MOST_ARROWS = 100_000
"""napari draws each arrow as a mesh, so their number is bounded."""


def direction_colors(down: Array, right: Array, full: float) -> NDArray[np.uint8]:
    """RGB on a last axis: the hue is the direction, and the brightness the size up to `full`.

    Each primary is min(size / full, 1) · clip(½ + cos(direction − φ), 0, 1), for φ of 0°, 120°
    and 240°.
    """
    size = np.hypot(down, right)
    brightness = 255 * np.minimum(size / full, 1)
    primaries = []
    for angle in np.radians([0, 120, 240]).tolist():
        cosine = (right * np.cos(angle) + down * np.sin(angle)) / (size + 1e-12)
        primaries.append(brightness * (0.5 + cosine).clip(0, 1))
    return np.stack(primaries, -1).astype(np.uint8)


def wheel(side: int) -> NDArray[np.uint8]:
    """The key to `direction_colors`, as an RGBA disc."""
    down, right = np.indices((side, side)) / (side - 1) * 2 - 1
    alpha = np.where(np.hypot(down, right) <= 1, 255, 0)
    return np.dstack([direction_colors(down, right, 1), alpha]).astype(np.uint8)


def _components(flow: Stack) -> dict[str, Array]:
    """The motion along each spatial axis, by its letter."""
    return {a: flow.data[channel_index(flow.axes, i)] for i, a in enumerate(spatial(flow.axes))}


def _arrow_grid(flow: Stack, spacing: Mapping[str, float], every: int) -> dict[str, range]:
    """The pixels along each axis that get an arrow: in Y and X, `every` shortest sides apart."""
    grid = {}
    for a in flow.axes.replace("C", ""):
        stride = max(1, round(every * min(spacing.values()) / spacing[a])) if a in "YX" else 1
        grid[a] = range(min(stride, flow.length(a)) // 2, flow.length(a), stride)
    return grid


def _vectors(
    flow: Stack, confidence: Stack | None, grid: Mapping[str, range], axes: str
) -> NDArray[np.float32]:
    """The data of a Vectors layer with these axes: a start and a motion for each trusted arrow."""
    index = tuple(slice(pixels.start, None, pixels.step) for pixels in grid.values())
    starts = dict(zip(grid, np.meshgrid(*grid.values(), indexing="ij"), strict=True))
    components = _components(flow)
    data = np.zeros((prod(map(len, grid.values())), 2, len(axes)), np.float32)
    for i, a in enumerate(axes):
        if a in starts:
            data[:, 0, i] = starts[a].ravel()
        if a in components:
            data[:, 1, i] = np.asarray(components[a][index]).ravel()
    if confidence is None:
        return data
    trust = confidence.read(dict(zip(grid, index, strict=True)), "".join(grid))
    return data[trust.ravel() >= LEAST_CONFIDENCE]


def arrows(answer: Answer, style: ArrowStyle) -> Planned:
    """A layer of arrows as far apart as `style` says, or further where they would be too many."""
    flow = answer.outputs["flow"]
    source = answer.request.source
    spacing = dict(zip(spatial(source.layer_axes), answer.request.keywords["spacing"], strict=True))
    every = style.spacing
    grid = _arrow_grid(flow, spacing, every)
    while prod(map(len, grid.values())) > _MOST_ARROWS and every <= max(flow.data.shape):
        every += 1 + every // 4
        grid = _arrow_grid(flow, spacing, every)
    axes = source.layer_axes.removeprefix("C")
    keywords: dict[str, Any] = {
        "edge_color": "white",
        "edge_width": every / 10,
        "length": style.length,
        "vector_style": "arrow",
        "opacity": 1.0,
        "name": f"{source.names[0]} arrows",
        "metadata": {KEY: answer.recipe},
        "ndim": len(axes),
        **vars(placement_of(answer, len(axes))),
    }
    if description := answer.descriptions.get("flow"):
        record = record_of(answer, along(description, axes), Traits.of_arrows(keywords))
        keywords["metadata"] |= replace(record, file_axes=flow.axes).as_metadata()
        keywords["metadata"][FLOW] = flow.data
    return Planned(
        _vectors(flow, answer.outputs.get("confidence"), grid, axes), keywords, "vectors"
    )


def _velocity(answer: Answer) -> tuple[Velocity, Units]:
    """The flow in the units that the source's calibration allows."""
    flow, request = answer.outputs["flow"], answer.request
    whole = Stack(request.source.data(), request.source.axes, ())
    units = Units.of(request.description, whole.length("T") if request.task.series else 0)
    axes = flow.axes.replace("C", "")
    first = int(answer.corner.get("T", 0))
    intervals = [units.interval(first + t) for t in range(flow.length("T"))]
    rate = 1 / rearrange(np.array(intervals, flow.dtype), "T", axes)
    sides = {a: side * answer.spacing.get(a, 1.0) for a, side in units.sides.items()}
    parts = {a: part * (rate * sides[a]) for a, part in _components(flow).items()}
    return Velocity(parts, sides, axes), units


def flow_layers(answer: Answer) -> Iterator[Planned]:
    """The speed, what else was asked for, the direction, and last the arrows."""
    flow = answer.outputs["flow"]
    display = answer.request.display
    name = answer.request.source.names[0]
    axes = flow.axes.replace("C", "")
    components = _components(flow)

    def hidden(
        data: Array, word: str, colormap: str, limits: tuple[float, float], component: str = ""
    ) -> Planned:
        look = {"colormap": colormap, "contrast_limits": limits, "visible": False}
        return planned(
            answer, Stack(data, axes, ()), "image", f"{name} {word}", look, component=component
        )

    def signed(data: Array, word: str, component: str = "") -> Planned:
        limit = largest(data)
        return hidden(data, word, "PiYG", (-limit, limit), component)

    velocity, units = _velocity(answer)
    speed = velocity.speed
    full = largest(speed)
    yield hidden(speed, f"speed ({units.length}/{units.time})", "viridis", (0, full))
    if display.derivatives:
        yield hidden(velocity.direction, "direction (degrees)", "twilight", (-180, 180))
        yield signed(velocity.divergence, f"divergence (1/{units.time})")
        curls = velocity.curls
        for plane, curl in curls.items():
            yield signed(curl, f"curl {f'{plane} ' * (len(curls) > 1)}(1/{units.time})")
    if display.confidence and (confidence := answer.outputs.get("confidence")):
        trust = rearrange(as_sliceable(confidence.data), confidence.axes, axes)
        yield hidden(trust, "confidence", "gray", (0, 1))
    if display.components:
        for a, part in components.items():
            yield signed(part, f"flow along {a} (pixels)", a)
    if display.illumination:
        light = answer.outputs["illumination"]
        change = as_sliceable(light.data)
        if "C" in light.axes:
            change = change.mean(light.axes.index("C"))
        yield signed(change, "illumination change")
    if len(moves := list(velocity.parts.values())) > 1:
        colors = direction_colors(moves[-2], moves[-1], full)
        yield _rgb_layer(answer, colors, axes, f"{name} direction")
    yield arrows(answer, display.arrows)


def _rgb_layer(answer: Answer, colors: Array, axes: str, name: str) -> Planned:
    """The source may have an axis of channels, so each primary is laid over it by itself."""
    planes = [planned(answer, Stack(colors[..., i], axes, ()), "image", name, {}) for i in range(3)]
    look = {"rgb": True, "opacity": 0.6, "contrast_limits": (0, 255)}
    data = np.stack([plane.data for plane in planes], -1)
    keywords: dict[str, Any] = planes[0].keywords | look
    if (record := Record.within(keywords["metadata"])) and record.description:
        # The colours are the axis C, so one along which they are only repeated gets another letter.
        flat = record.description
        outer = flat.axes
        spare = next((a for a in "TZ" if a not in outer), "")
        if "C" in outer and not spare:
            return Planned(data, keywords, "image")
        order = outer.replace("C", spare) + "C"
        record = replace(record, repeated=record.repeated.replace("C", spare))
        description = replace(along(flat, order), kind="rgb")
        traits = Traits.of_keywords(data, keywords)
        keywords["metadata"] |= replace(
            record, description=description, traits=traits
        ).as_metadata()
    return Planned(data, keywords, "image")
