"""How other programs are told to show a result, where its description leaves that open."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import isqrt

import numpy as np

from .axes import spatial
from .description import Channel, Description
from .stack import Stack

WHITE = (255, 255, 255)
_RGB = ((255, 0, 0), (0, 255, 0), (0, 0, 255), WHITE)
_OVERLAY = ((255, 0, 255), (0, 255, 0), (0, 255, 255), (255, 255, 0), (255, 0, 0), (0, 0, 255))
_SAMPLED_PLANES = 5
_SAMPLED_PIXELS = 2**22
"""The most that are read from one plane."""
_ROWS_AT_ONCE = 512
_JITTER = 0.1
"""Frames are evenly spaced if no interval differs from the mean by more than this share."""


def frame_interval(description: Description) -> float | None:
    """The step in time: the one given, or that of frames that are evenly spaced."""
    return description.sizes.get("T") or _even_step(description.frame_times)


def are_uneven(times: Sequence[float]) -> bool:
    return len(times) > 2 and _even_step(times) is None


def _even_step(times: Sequence[float]) -> float | None:
    steps = np.diff(times)
    if not steps.size:
        return None
    mean = float(steps.mean())
    return mean if mean > 0 and np.all(abs(steps - mean) <= _JITTER * mean) else None


def named_channels(description: Description, count: int) -> tuple[Channel, ...]:
    """One for each of `count` planes along C, also for the colours of RGB and the parts of flow."""
    if description.kind == "rgb":
        whole = description.channels[0] if description.channels else Channel()
        names, colors = ("Red", "Green", "Blue", "Alpha"), _RGB
        if count < 3:
            names, colors = ("Grey", "Alpha", "", ""), (WHITE,) * 4
        parts = [
            Channel(name=name, color=color, contrast=None if name == "Alpha" else whole.contrast)
            for name, color in zip(names, colors, strict=True)
        ]
        return (*parts, *[Channel()] * count)[:count]
    if len(description.channels) == count:
        return description.channels
    space = spatial(description.axes)
    if description.kind == "flow" and len(space) == count:
        return tuple(Channel(name=f"Motion along {a} in pixels") for a in space)
    return (Channel(),) * count


def shown_channels(
    description: Description, stack: Stack, palette: Sequence[tuple[int, int, int]] = _OVERLAY
) -> tuple[Channel, ...]:
    """`named_channels`, each with a colour and a contrast. It reads a bounded sample at most."""
    count = stack.length("C")
    channels = named_channels(description, count)
    overlaid = count > 1 and description.kind == "intensity"
    used = {channel.color for channel in channels}
    free = iter([color for color in palette if color not in used and overlaid])
    ranges = [channel.contrast or _value_range(stack, c) for c, channel in enumerate(channels)]
    if description.kind == "rgb" and not (channels[0].contrast or count < 3):
        # One range for red, green and blue keeps the hues.
        ranges[:3] = [_full_scale(max(high for _, high in ranges[:3]))] * 3
    return tuple(
        replace(channel, color=channel.color or next(free, WHITE), contrast=contrast)
        for channel, contrast in zip(channels, ranges, strict=True)
    )


def _full_scale(brightest: float) -> tuple[float, float]:
    """The range of a colour image: that of 8 bits or of 0 to 1, if it seems to have had one."""
    for top in (1.0, 255.0):
        if top / 16 < brightest <= 1.25 * top:
            return 0.0, top
    return 0.0, brightest if brightest > 0 else 1.0


def _value_range(stack: Stack, channel: int) -> tuple[float, float]:
    """The least and the greatest value in the middle of a few planes. They always differ."""
    depth, side = stack.length("Z"), isqrt(_SAMPLED_PIXELS)
    starts = {a: max(0, (stack.length(a) - side) // 2) for a in "YX"}
    columns = slice(starts["X"], starts["X"] + side)
    tops = range(starts["Y"], min(starts["Y"] + side, stack.length("Y")), _ROWS_AT_ONCE)
    shares = np.linspace(0, 1, _SAMPLED_PLANES)
    planes = {(round(s * (stack.length("T") - 1)), round(s * (depth - 1))) for s in shares}
    ends: list[float] = []
    for (t, z), top in product(sorted(planes), tops):
        rows = slice(top, top + _ROWS_AT_ONCE)
        values = stack.read({"T": t, "Z": z, "C": channel, "Y": rows, "X": columns}, "YX")
        values = values[np.isfinite(values)]
        ends += [float(values.min()), float(values.max())] if values.size else []
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    return (low, high) if high > low else (min(low, 0.0), max(high, 0.0) or 1.0)
