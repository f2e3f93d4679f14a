"""What a run needs of its layers, captured at the start so that later changes do not reach it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Layer

from ..._convex.arrays import Array, Shape, Sliceable, Spacing
from ..._inputs.axes import LETTERS, spatial
from ..._inputs.description import Description
from ..._inputs.stack import as_sliceable
from .belief import Belief, axes_choices
from .parts import stacked
from .records import KEY as KEY
from .records import Record
from .traits import Traits, names_each
from .transform import Placement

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
    """The ways to read a layer's axes, of which the first is believed."""
    traits = Traits.of(layer)
    believed = Belief.of(layer, series).description.axes
    choices = [believed, traits.stated, *axes_choices(traits, series)]
    if (record := Record.within(layer.metadata)) and record.description:
        choices.insert(1, record.description.axes)
    return [axes for axes in dict.fromkeys(choices) if names_each(axes, traits.shape)]


def made_by(layer: Layer) -> str | None:
    """The task of which the layer is a result, if it is one."""
    return layer.metadata.get(KEY, {}).get("task")


def different_images(one: Record | None, other: Record | None) -> bool:
    """Whether they are of two positions or series in one file."""
    return bool(one and other and one.path == other.path and one.image != other.image)


def other_channels(layer: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The layers that could be channels of one image with this one, itself included, in order."""
    place = Placement.of(layer)
    record = Record.within(layer.metadata)

    def alike(other: Layer) -> bool:
        return (
            shape_of(other) == shape_of(layer)
            and other.data.dtype == layer.data.dtype
            and other.multiscale == layer.multiscale
            and made_by(other) == made_by(layer)
            and not is_rgb(other)
            and not different_images(record, Record.within(other.metadata))
            and place.covers(Placement.of(other))
        )

    return [other for other in layers if alike(other)]


def channels_of_file(layer: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The layer, and those that are the other channels of its image in its file."""
    path = file_of(layer)
    alike = (other for other in layers if path and other is not layer and file_of(other) == path)
    return [layer, *other_channels(layer, list(alike))]


def file_of(layer: Layer) -> str | None:
    record = Record.within(layer.metadata)
    return record.path if record else layer.source.path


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
    belief: Belief
    """That of the layer that was chosen."""
    description: Description
    """That of `data`."""

    @classmethod
    def of(cls, layers: Sequence[Layer], belief: Belief) -> "Source":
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
        description = belief.description
        if is_labels(first):
            description = replace(description, kind="labels")
        if len(layers) > 1:
            description = stacked(description, [Belief.of(one).description for one in layers])
        return cls(
            names,
            looks,
            tuple(map(levels_of, layers)),
            Placement.of(first),
            belief.description.axes[: first.ndim],
            is_rgb(first),
            belief,
            description,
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
        return Stacked([levels[level] for levels in self.channels])

    @property
    def sizes(self) -> Mapping[str, float]:
        """Micrometres and seconds, along the axes where they are known."""
        return self.description.sizes

    @property
    def spacing(self) -> Spacing:
        """The voxel size in any one unit. A side that is not known is taken as the shortest."""
        space = spatial(self.layer_axes)
        shortest = min((self.sizes[a] for a in space if a in self.sizes), default=1.0)
        return self.description.spacing or tuple(self.sizes.get(a, shortest) for a in space)


class Stacked:
    """Arrays along a new first axis, of which only what is sliced is copied."""

    def __init__(self, arrays: Sequence[Sliceable]) -> None:
        self.sources = arrays
        self.dtype = np.result_type(*(array.dtype for array in arrays))
        self.shape = (len(arrays), *arrays[0].shape)
        self.ndim = len(self.shape)

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        if isinstance(index[0], int):
            return self.sources[index[0]][index[1:]]
        parts = [as_sliceable(array[index[1:]]) for array in self.sources[index[0]]]
        return np.stack([part.astype(self.dtype, copy=False) for part in parts])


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
