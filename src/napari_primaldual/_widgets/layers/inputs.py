"""What a run needs of its layers, captured at the start so that later changes do not reach it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from napari.layers import Layer

from ..._convex.arrays import Array, Shape, Sliceable, Spacing
from ..._inputs.axes import LETTERS, guess_axes, spatial
from ..._inputs.stack import as_sliceable
from ..._io.image_file import calibrated
from .transform import Placement

KEY = "napari-primaldual"
"""Under this, the metadata of a result holds its recipe."""
_WORDS = {"T": "frames", "C": "channels", "Z": "planes"}
_NAMES = {"time": "T", "frame": "T", "channel": "C", "ch": "C", "depth": "Z", "plane": "Z"}
_LOOK = (
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "rendering",
)
"""The traits of an Image layer that its result inherits."""
_COPIED_BYTES = 2**28
"""Larger labels are not copied, as each stroke would then stall the viewer."""


def unwrapped(layer: Layer) -> Layer:
    """The layer itself, without the proxy in which napari hands it to plugins."""
    return getattr(layer, "__wrapped__", layer)


def is_labels(layer: Layer) -> bool:
    return hasattr(layer, "paint")


def is_rgb(layer: Layer) -> bool:
    return bool(getattr(layer, "rgb", False))


def levels_of(layer: Layer) -> list[Sliceable]:
    """The finest first. Labels are copied, since painting changes them in place."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    painted = (
        is_labels(layer) and isinstance(levels[0], np.ndarray) and levels[0].nbytes <= _COPIED_BYTES
    )
    return [levels[0].copy(), *levels[1:]] if painted else levels


def shape_of(layer: Layer) -> Shape:
    return tuple(layer.data.shape)


def likely_axes(layer: Layer, series: bool) -> list[str]:
    """The ways to read a layer's axes, the likeliest first."""
    shape = shape_of(layer)
    color_axis = "C" if is_rgb(layer) else ""
    guess = guess_axes(shape, series=series)
    outer = permutations("TZ" if color_axis else "TCZ", max(layer.ndim - 2, 0))
    choices = ["".join(letters) + "YX" + color_axis for letters in outer]
    if len(shape) <= len(LETTERS) and not color_axis:
        choices.append(guess)
    labels = _axis_letters(layer)
    stated = [
        str(layer.metadata.get("axes", "")).upper(),
        "".join(labels) + color_axis,
        "".join(str(dim).upper() for dim in getattr(layer.data, "dims", ())),
    ]
    stated = [axes for axes in stated if len(axes) == len(set(axes) & set(LETTERS)) == len(shape)]

    def doubt(axes: str) -> tuple[int, bool]:
        """How many of the layer's labels speak against these axes, and whether its shape does."""
        against = sum(b in tuple(LETTERS) and a != b for a, b in zip(axes, labels, strict=False))
        return against, axes != guess

    return list(dict.fromkeys(stated + sorted(choices, key=doubt)))


def _axis_letters(layer: Layer) -> list[str]:
    """The layer's axis labels, as letters of ours where their name or unit says which."""
    labels = [_NAMES.get(label.lower(), label.upper()) for label in layer.axis_labels]
    if calibrated("T", 1, layer.units[0]):
        labels[0] = "T"
    return labels


def in_words(axes: str, shape: Sequence[int]) -> str:
    """Such as "TZYX: 12 frames, 5 planes"."""
    named = [f"{n} {_WORDS[a]}" for a, n in zip(axes, shape, strict=True) if a not in "YX"]
    return f"{axes}: {', '.join(named) or 'one plane'}"


def _made_by(layer: Layer) -> str | None:
    """The task of which the layer is a result, if it is one."""
    return layer.metadata.get(KEY, {}).get("task")


def other_channels(layer: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The layers that could be channels of one image with this one, itself included, in order."""
    place = Placement.of(layer)

    def alike(other: Layer) -> bool:
        return (
            shape_of(other) == shape_of(layer)
            and other.data.dtype == layer.data.dtype
            and other.multiscale == layer.multiscale
            and _made_by(other) == _made_by(layer)
            and not is_rgb(other)
            and place.covers(Placement.of(other))
        )

    return [other for other in layers if alike(other)]


@dataclass(frozen=True)
class Source:
    """One layer, or several that are the channels of one image and then come first in `axes`."""

    names: tuple[str, ...]
    looks: tuple[Mapping[str, object], ...]
    channels: tuple[list[Sliceable], ...]
    """The levels of each layer."""
    placement: Placement
    layer_axes: str
    """Those that napari has a dimension for."""
    color: bool
    """The layer is RGB or RGBA, which adds a last axis."""

    @classmethod
    def of(cls, layers: Sequence[Layer], axes: str) -> "Source":
        first = layers[0]
        count = first.ndim + 1 if is_rgb(first) else first.ndim
        if count > len(LETTERS):
            raise ValueError(
                f"{first.name} has {len(shape_of(first))} axes, and at most five can be solved. "
                "Split it along the first one, with Split Stack in its menu."
            )
        traits = ("colormap", "opacity") if is_labels(first) else _LOOK
        looks = tuple({name: getattr(layer, name) for name in traits} for layer in layers)
        names = tuple(layer.name for layer in layers)
        return cls(
            names,
            looks,
            tuple(map(levels_of, layers)),
            Placement.of(first),
            axes[: first.ndim],
            is_rgb(first),
        )

    @property
    def split(self) -> bool:
        """Whether the channels are separate layers."""
        return len(self.names) > 1

    @property
    def axes(self) -> str:
        """Those of `data`."""
        axes = self.layer_axes
        if self.split:
            axes = "C" + axes
        if self.color:
            axes += "C"
        return axes

    def data(self, level: int = 0) -> Sliceable:
        """The pixels of one level, where 0 is the finest."""
        if not self.split:
            return self.channels[0][level]
        return _Stacked([levels[level] for levels in self.channels])

    @property
    def sizes(self) -> dict[str, float]:
        """Micrometres and seconds, along the axes that have such units."""
        scales = zip(self.layer_axes, self.placement.scale, self.placement.units, strict=True)
        return {
            a: size
            for a, scale, unit in scales
            if a != "C" and (size := calibrated(a, scale, unit))
        }

    @property
    def spacing(self) -> Spacing:
        """The voxel size: in micrometres if each side has a unit, and otherwise the bare scale."""
        space = spatial(self.layer_axes)
        sizes = self.sizes
        if not set(space) <= set(sizes):
            sizes = dict(zip(self.layer_axes, abs(self.placement.scale).tolist(), strict=True))
        return tuple(sizes[a] for a in space)


class _Stacked:
    """Arrays along a new first axis, of which only what is sliced is copied."""

    def __init__(self, arrays: Sequence[Sliceable]) -> None:
        self.sources = arrays
        self.dtype = arrays[0].dtype
        self.shape = (len(arrays), *arrays[0].shape)
        self.ndim = len(self.shape)

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        if isinstance(index[0], int):
            return self.sources[index[0]][index[1:]]
        return np.stack([as_sliceable(array[index[1:]]) for array in self.sources[index[0]]])


def lying_over(layer: Layer, image: Layer) -> Sliceable:
    """The data of a layer that must match the image pixel for pixel."""
    ours, theirs = (shape_of(each)[: each.ndim] for each in (layer, image))
    count = min(len(ours), len(theirs))
    if ours[-count:] != theirs[-count:] or not Placement.of(image).covers(Placement.of(layer)):
        raise ValueError(
            f"{_described(layer)} does not lie exactly over {_described(image)}. Give both the "
            "same, or paint on a layer from 'New layer to paint'."
        )
    return levels_of(layer)[0]


def _described(layer: Layer) -> str:
    scale, offset = (", ".join(f"{v:g}" for v in each) for each in (layer.scale, layer.translate))
    shape = shape_of(layer)[: layer.ndim]
    return f"'{layer.name}' (shape {shape}, scale ({scale}), offset ({offset}))"
