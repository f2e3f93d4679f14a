"""From the pictures in a file to napari's layers: one for each channel of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._convex.arrays import Array
from ..._inputs.axes import spatial
from ..._inputs.description import Channel, Description
from ..._inputs.stack import Stack, as_sliceable, rearrange
from ..._io.image_file import Picture
from ..._io.read import read_pictures, stem
from ..layers.parts import along, axes_are_guessed, of_channel
from ..layers.records import Record
from ..layers.traits import Traits
from ..layers.wording import remarks
from .colors import USUAL, colormap_name
from .levels import levels_to_show

LayerData = tuple[Array | list[Array], dict[str, Any], str]
"""napari's form of a layer: its data, its keywords and its kind."""
_SAMPLE_SIDE = 1024
"""Contrast limits come from the middle of a few planes, at most so wide."""


def layers_in(paths: Sequence[Path]) -> tuple[list[LayerData], list[str]]:
    """The layers, of which only the first image's are visible, and what the user must be told.

    Several paths are the planes or frames of one image.
    """
    pictures = read_pictures(paths[0]) if len(paths) == 1 else [_stacked(paths)]
    layers = []
    for number, picture in enumerate(pictures):
        name = stem(paths[0])
        if len(pictures) > 1:
            name += f" {picture.description.name or number + 1}"
        levels = levels_to_show(picture, paths[0] if number == 0 and len(paths) == 1 else None)
        for data, keywords, kind, record in _layers_of(picture, name, levels):
            record = replace(record, path=str(paths[0]), image=number)
            keywords["metadata"] |= record.as_metadata()
            layers.append((data, keywords | {"visible": number == 0}, kind))
    notes = (note for picture in pictures for note in remarks(picture.description))
    return layers, [f"{paths[0].name}: {note}" for note in dict.fromkeys(notes)]


def _stacked(paths: Sequence[Path]) -> Picture:
    import dask.array as da

    found = [read_pictures(path) for path in paths]
    first = found[0][0]
    description = first.description
    for path, (picture, *more) in zip(paths, found, strict=True):
        alike = all(
            getattr(picture.data, name) == getattr(first.data, name) for name in ("shape", "dtype")
        ) and (picture.description.axes, picture.description.sizes) == (
            description.axes,
            description.sizes,
        )
        if more or not alike:
            raise ValueError(
                f"{path.name} is not one image of the size, type and calibration of "
                f"{paths[0].name}, so they make no stack. Open them with File > Open File(s)."
            )
    free = [a for a in "ZTC" if a not in description.axes]
    if not free:
        raise ValueError(f"{paths[0].name} has five axes, which leaves none to stack along.")
    guess = f"The files were stacked along {free[0]}; give --axes if that is wrong."
    description = along(description, free[0] + description.axes)
    arrays = [as_sliceable(pictures[0].data) for pictures in found]
    data = da.stack(
        [da.from_array(a, -1, name=False) if isinstance(a, np.ndarray) else a for a in arrays]
    )
    return Picture(data, replace(description, guesses=(*description.guesses, guess)))


def _layers_of(
    picture: Picture, name: str, levels: Sequence[Array]
) -> Iterator[tuple[Array | list[Array], dict[str, Any], str, Record]]:
    whole = picture.description
    count = Stack(picture.data, whole.axes, ()).length("C")
    rgb = whole.kind == "rgb" and count in (3, 4)
    flat = len(spatial(whole.axes)) < 2
    order = "".join(a for a in "TZYX" if a in whole.axes or (flat and a in "YX")) + "C" * rgb
    split = "C" in whole.axes and not rgb
    for channel in range(count if split else 1):
        parts, description = levels, whole
        if split:
            parts = [level[(slice(None),) * whole.axes.index("C") + (channel,)] for level in levels]
            description = of_channel(whole, channel)
        pyramid = [rearrange(part, description.axes, order) for part in parts]
        data = pyramid[0]
        description = along(description, order)
        own = description.channels[0] if description.channels else Channel()
        keywords: dict[str, Any] = {
            "name": name,
            "metadata": {"axes": order},
            "multiscale": len(pyramid) > 1,
            **_placement(description, order.removesuffix("C")),
        }
        component = ""
        if whole.kind == "flow" and count == len(spatial(whole.axes)):
            component = spatial(whole.axes)[channel]
            keywords["name"] += f" along {component} (pixels)"
        elif split and count > 1:
            keywords["name"] += f" {own.name or f'channel {channel + 1}'}"
        labels = whole.kind == "labels" and data.dtype.kind in "biu"
        if not labels:
            keywords |= _look(Stack(data, order, ()), own, channel if split and count > 1 else None)
        if component:
            limit = max(map(abs, keywords["contrast_limits"]))
            keywords |= {
                "colormap": "PiYG",
                "contrast_limits": (-limit, limit),
                "blending": "translucent",
            }
        record = Record(
            description=description,
            traits=Traits.of_keywords(data, keywords),
            basis="file",
            guessed=axes_are_guessed(whole),
            channel=(channel, count) if split and count > 1 else None,
            file_axes=whole.axes,
            component=component,
            name=keywords["name"],
            colormap=keywords.get("colormap", ""),
        )
        yield (
            pyramid if len(pyramid) > 1 else data,
            keywords,
            "labels" if labels else "image",
            record,
        )


def _placement(description: Description, axes: str) -> dict[str, object]:
    """An axis whose step is not known in real units stays in pixels."""
    steps = {**description.proportions, **description.sizes}
    real = {a: "second" if a == "T" else "micrometer" for a in description.sizes}
    return {
        "scale": tuple(steps.get(a, 1.0) for a in axes),
        "translate": tuple(description.origin.get(a, 0.0) for a in axes),
        "units": tuple(real.get(a, "pixel") for a in axes),
        "axis_labels": tuple(axes.lower()),
    }


def _color_range(stack: Stack) -> tuple[float, float]:
    """From black, and to white where that can be told: stretching would change the hues."""
    if stack.data.dtype == np.uint8:
        return 0, 255
    high = _sampled_range(stack)[1]
    # A result may overshoot the white of its input a little.
    return 0, next((white for white in (1, 255) if high <= 1.5 * white), high)


def _look(stack: Stack, channel: Channel, overlaid: int | None) -> dict[str, object]:
    """`overlaid` is the channel's number, where it is one of several."""
    rgb = "C" in stack.axes
    low, high = channel.contrast or (0.0, 0.0)
    if not high > low:
        low, high = _color_range(stack) if rgb else _sampled_range(stack)
    look: dict[str, object] = {"rgb": rgb, "contrast_limits": (low, high)}
    if rgb:
        return look
    usual = "gray" if overlaid is None else USUAL[overlaid % len(USUAL)]
    look["colormap"] = (
        colormap_name(channel.color) if channel.color and any(channel.color) else usual
    )
    if overlaid:
        look["blending"] = "additive"
    return look


def _sampled_range(stack: Stack) -> tuple[float, float]:
    """The least and the greatest value in the middle plane of the first frame. They differ."""
    place: dict[str, int | slice] = {"T": 0, "Z": stack.length("Z") // 2}
    if "Y" not in stack.axes or "X" not in stack.axes:
        place["Z"] = slice(None)
    for a in "YX":
        start = max(stack.length(a) - _SAMPLE_SIDE, 0) // 2
        place[a] = slice(start, start + _SAMPLE_SIDE)
    values = stack.view(place, "ZYXC")
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return (low, high) if high > low else (min(low, 0.0), max(high, 0.0) or 1.0)
