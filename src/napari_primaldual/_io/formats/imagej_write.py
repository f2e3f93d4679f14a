"""The fields by which ImageJ calibrates and shows a TIFF."""

import json
from collections.abc import Mapping
from colorsys import hsv_to_rgb
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from tifffile import DATATYPE

from ..._convex.arrays import Array
from ..._inputs.axes import spatial
from ..._inputs.description import Channel, Description
from ..._inputs.display import WHITE, frame_interval, shown_channels
from ..._inputs.stack import Stack

Tag: TypeAlias = tuple[int, int, int, object, bool]
"""As tifffile takes it: the code, type, count and value, and whether only the first page has it."""

_COLOR_MAP = 320
_PALETTE = (
    (255, 0, 0), (0, 255, 0), (0, 0, 255), WHITE, (0, 255, 255), (255, 0, 255), (255, 255, 0),
)  # fmt: skip
"""ImageJ's own colours for channels. It overlays no more than these."""
_GOLDEN_TURN = 0.618034
"""Hues that are so far apart never repeat, and neighbours differ much."""


class Header(NamedTuple):
    """All of a TIFF but its pixels."""

    stated: Description
    """What the format's own fields say."""
    options: dict[str, object]
    """For `tifffile.imwrite`."""
    tags: list[Tag]


def imagej_header(
    description: Description, stack: Stack, rgb: bool, recipe: Mapping[str, object] | None
) -> Header:
    """`rgb` says that the channels are stored as the samples of a pixel."""
    stated = _stated(description, stack, rgb)
    fields: dict[str, object] = {"axes": "TZYXS" if rgb else "TZCYX", **_calibration(stated)}
    if recipe:
        fields["Info"] = json.dumps(recipe)
    if description.name:
        fields["Properties"] = {"Name": description.name}
    channels, tags = stated.channels, []
    if any(channel.name for channel in channels):
        # ImageJ shows only the first line of a label.
        names = [" ".join((channel.name or "").split()) for channel in channels]
        fields["Labels"] = names * (stack.length("T") * stack.length("Z"))
    ranges = [float(end) for channel in channels for end in channel.contrast or (0, 1)]
    labels = description.kind == "labels"
    tables = [_label_colors() if labels else _ramp(channel) for channel in channels]
    if len(channels) > 1:
        fields |= {"mode": _mode(stated), "Ranges": tuple(ranges), "LUTs": tables}
    elif channels:
        fields |= {"min": ranges[0], "max": ranges[1]}
        if labels or channels[0].color != WHITE:
            tags.append(_color_map(tables[0]))
    steps = {**stated.proportions, **stated.sizes}
    options = {"imagej": True, "metadata": fields}
    options["resolution"] = tuple(1 / steps.get(a, 1) for a in "XY")
    return Header(stated, options, tags)


def label_color_map() -> Tag:
    return _color_map(_label_colors())


def _stated(description: Description, stack: Stack, rgb: bool) -> Description:
    space = spatial(description.axes)
    steps = {**description.sizes, "T": frame_interval(description)}
    sizes = {a: float(step) for a, step in steps.items() if step and a in description.axes}
    channels = () if rgb else shown_channels(description, stack, _PALETTE)
    if description.kind == "labels":  # Up to 255, each label then has its own place in the table.
        tops = [max(255.0, channel.contrast[1] if channel.contrast else 0) for channel in channels]
        channels = tuple(
            replace(channel, contrast=(0.0, top))
            for channel, top in zip(channels, tops, strict=True)
        )
    return replace(
        description,
        sizes=sizes,
        proportions={a: float(description.proportions.get(a, 1)) for a in space if a not in sizes},
        origin={a: float(description.origin.get(a, 0)) for a in space},
        channels=channels,
    )


def _calibration(stated: Description) -> dict[str, object]:
    """An axis of unknown size is in "pixel". With no unit of its own it would get that of X."""
    steps = {**stated.proportions, **stated.sizes}
    units = {a: "um" if a in stated.sizes else "pixel" for a in spatial(stated.axes)}
    fields: dict[str, object] = {}
    if stated.sizes.keys() - {"T"} or set(stated.proportions.values()) != {1.0}:
        main = units.get("X", "pixel")
        fields |= {f"{a.lower()}unit": unit for a, unit in units.items() if unit != main}
        fields["unit"] = main  # Bio-Formats takes whichever unit comes last for that of X.
        if "Z" in stated.sizes or steps.get("Z", 1) != 1:
            fields["spacing"] = steps["Z"]
    if "T" in steps:
        fields["finterval"] = steps["T"]
    # ImageJ's origin is the pixel at which the coordinate is zero.
    return fields | {f"{a.lower()}origin": -at / steps[a] for a, at in stated.origin.items() if at}


def _mode(stated: Description) -> str:
    """Whether the channels are overlaid, or shown one at a time."""
    if stated.kind == "flow":
        return "grayscale"
    # An opaque alpha would cover the colours with white.
    has_alpha = stated.kind == "rgb" and len(stated.channels) != 3
    apart = has_alpha or stated.kind == "labels" or len(stated.channels) > len(_PALETTE)
    return "color" if apart else "composite"


def _ramp(channel: Channel) -> Array:
    """The table from black to the channel's colour, of shape (3, 256)."""
    return np.outer(channel.color or WHITE, np.linspace(0, 1, 256)).round().astype(np.uint8)


def _label_colors() -> Array:
    """Black for the background, and a bright colour for each other label."""
    colors = [hsv_to_rgb(i * _GOLDEN_TURN % 1, 0.9 - 0.2 * (i % 3), 255) for i in range(255)]
    return np.transpose([(0, 0, 0), *colors]).round().astype(np.uint8)


def _color_map(table: Array) -> Tag:
    """The image stays tagged as grey, so ImageJ colours it and other programs read its values."""
    return _COLOR_MAP, DATATYPE.SHORT, table.size, (table.ravel().astype(int) * 257).tolist(), True
