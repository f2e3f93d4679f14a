"""What a run needs of its layers, captured at the start so that later changes do not reach it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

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
_COPIED_BYTES = 2**28


def is_labels(layer: Any) -> bool:
    return hasattr(layer, "paint")


def is_rgb(layer: Any) -> bool:
    return bool(getattr(layer, "rgb", False))


def levels_of(layer: Any) -> list[Any]:
    """The finest first. Labels are copied, since painting changes them in place."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    painted = (
        is_labels(layer) and isinstance(levels[0], np.ndarray) and levels[0].nbytes <= _COPIED_BYTES
    )
    return [levels[0].copy(), *levels[1:]] if painted else levels


def shape_of(layer: Any) -> tuple[int, ...]:
    return tuple(layer.data.shape)


def likely_axes(layer: Any, series: bool) -> list[str]:
    """The ways to read a layer's axes, the likeliest first."""
    shape, tail = shape_of(layer), "C" * is_rgb(layer)
    outer = permutations("TZ" if tail else "TCZ", max(layer.ndim - 2, 0))
    choices = ["".join(letters) + "YX" + tail for letters in outer]
    choices += [guess_axes(shape, series=series)] * (len(shape) <= len(LETTERS) and not tail)
    labelled = [_NAMES.get(label.lower(), label.upper()) for label in layer.axis_labels]
    if calibrated("T", 1, layer.units[0]):
        labelled[0] = "T"
    told = [str(layer.metadata.get("axes", "")).upper(), "".join(labelled) + tail]
    told += ["".join(str(dim).upper() for dim in getattr(layer.data, "dims", ()))]
    told = [axes for axes in told if len(axes) == len(set(axes) & set(LETTERS)) == len(shape)]
    guess = guess_axes(shape, series=series)

    def doubt(axes: str) -> tuple[int, bool]:
        against = sum(b in tuple(LETTERS) and a != b for a, b in zip(axes, labelled, strict=False))
        return against, axes != guess

    return list(dict.fromkeys(told + sorted(choices, key=doubt)))


def in_words(axes: str, shape: Sequence[int]) -> str:
    named = [f"{n} {_WORDS[a]}" for a, n in zip(axes, shape, strict=True) if a not in "YX"]
    return f"{axes}: {', '.join(named) or 'one plane'}"


def other_channels(layer: Any, layers: Sequence[Any]) -> list[Any]:
    """The layers that could be channels of one image with this one, itself included, in order."""
    place = Placement.of(layer)

    def alike(other: Any) -> bool:
        same = (shape_of(other), other.data.dtype, other.multiscale) == (
            shape_of(layer),
            layer.data.dtype,
            layer.multiscale,
        )
        kin = other.metadata.get(KEY, {}).get("task") == layer.metadata.get(KEY, {}).get("task")
        return same and kin and not is_rgb(other) and place.covers(Placement.of(other))

    return [other for other in layers if alike(other)]


@dataclass(frozen=True)
class Source:
    """One layer, or several that are the channels of one image and then come first in `axes`."""

    names: tuple[str, ...]
    looks: tuple[dict[str, Any], ...]
    channels: tuple[list[Any], ...]
    """The levels of each layer."""
    placement: Placement
    layer_axes: str
    """Those that napari has a dimension for."""
    colour: bool

    @classmethod
    def of(cls, layers: Sequence[Any], axes: str) -> "Source":
        first = layers[0]
        if first.ndim > len(LETTERS) - is_rgb(first):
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
        return len(self.names) > 1

    @property
    def axes(self) -> str:
        return "C" * self.split + self.layer_axes + "C" * self.colour

    def data(self, level: int = 0) -> Any:
        if not self.split:
            return self.channels[0][level]
        return _Stacked([levels[level] for levels in self.channels])

    @property
    def sizes(self) -> dict[str, float]:
        """Micrometres and seconds, along the axes that have such units."""
        steps = zip(self.layer_axes, self.placement.scale, self.placement.units, strict=True)
        return {
            a: size for a, step, unit in steps if a != "C" and (size := calibrated(a, step, unit))
        }

    @property
    def spacing(self) -> tuple[float, ...]:
        space, sizes = spatial(self.layer_axes), self.sizes
        if not set(space) <= set(sizes):
            sizes = dict(zip(self.layer_axes, abs(self.placement.scale).tolist(), strict=True))
        return tuple(sizes[a] for a in space)


class _Stacked:
    """Arrays along a new first axis, of which only what is sliced is copied."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self.sources, self.dtype = arrays, arrays[0].dtype
        self.shape = (len(arrays), *arrays[0].shape)
        self.ndim = len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        if isinstance(index[0], int):
            return self.sources[index[0]][index[1:]]
        return np.stack([as_sliceable(array[index[1:]]) for array in self.sources[index[0]]])


def lying_over(layer: Any, image: Any) -> Any:
    """The data of a layer that must match the image pixel for pixel."""
    ours, theirs = (shape_of(each)[: each.ndim] for each in (layer, image))
    count = min(len(ours), len(theirs))
    if ours[-count:] != theirs[-count:] or not Placement.of(image).covers(Placement.of(layer)):
        raise ValueError(
            f"{_described(layer)} does not lie exactly over {_described(image)}. Give both the "
            "same, or paint on a layer from 'New layer to paint'."
        )
    return levels_of(layer)[0]


def _described(layer: Any) -> str:
    scale, offset = (", ".join(f"{v:g}" for v in each) for each in (layer.scale, layer.translate))
    shape = shape_of(layer)[: layer.ndim]
    return f"'{layer.name}' (shape {shape}, scale ({scale}), offset ({offset}))"
