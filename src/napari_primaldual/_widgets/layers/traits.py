"""What a layer itself says of its pixels, as plain numbers that any thread may read."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._convex.arrays import Shape
from ..._inputs.axes import LETTERS

_NAMES = {"time": "T", "frame": "T", "channel": "C", "ch": "C", "depth": "Z", "plane": "Z"}


@dataclass(frozen=True)
class Traits:
    """All but `shape` and `stated` have an entry for each of napari's dimensions."""

    shape: Shape
    """That of the finest level, with the last axis of RGB."""
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    micrometers: tuple[float, ...]
    """How many make the axis's unit, or zero where that is no length."""
    seconds: tuple[float, ...]
    letters: str
    """What each axis's label or unit says that it is, or "?"."""
    stated: str
    """The axes that the layer's metadata or its xarray gives, if any."""

    @classmethod
    def of(cls, layer: Layer) -> "Traits":
        names = ("scale", "translate", "units", "axis_labels", "metadata")
        return cls.of_keywords(layer.data, {name: getattr(layer, name) for name in names})

    @classmethod
    def of_keywords(cls, data: Any, keywords: Mapping[str, Any]) -> "Traits":
        """From the data and keywords that napari takes for a layer, or gives to a writer."""
        finest = data[0] if isinstance(data, list) else data
        shape = tuple(map(int, finest.shape))
        seconds = tuple(_worth(unit, "second") for unit in keywords["units"])
        letters = [_NAMES.get(name.lower(), name.upper()) for name in keywords["axis_labels"]]
        if any(seconds):
            letters = ["?" if letter == "T" else letter for letter in letters]
            letters[list(map(bool, seconds)).index(True)] = "T"
        statements = (
            str(keywords["metadata"].get("axes", "")).upper(),
            "".join(str(dim).upper() for dim in getattr(finest, "dims", ())),
        )
        return cls(
            shape=shape,
            scale=tuple(map(float, keywords["scale"])),
            translate=tuple(map(float, keywords["translate"])),
            micrometers=tuple(_worth(unit, "micrometer") for unit in keywords["units"]),
            seconds=seconds,
            letters="".join(letter if letter in tuple(LETTERS) else "?" for letter in letters),
            stated=next((axes for axes in statements if names_each(axes, shape)), ""),
        )

    @classmethod
    def of_arrows(cls, keywords: Mapping[str, Any]) -> "Traits":
        """Of a Vectors layer, which has no shape."""
        return cls.of_keywords(np.empty((1,) * len(keywords["scale"])), keywords)

    @property
    def ndim(self) -> int:
        return len(self.scale)

    @property
    def rgb(self) -> bool:
        return len(self.shape) > self.ndim

    def untouched(self) -> "Traits":
        """Those of a layer of this shape on which nothing has been set."""
        zeros = (0.0,) * self.ndim
        return Traits(self.shape, (1.0,) * self.ndim, zeros, zeros, zeros, "?" * self.ndim, "")

    def unit(self, index: int, letter: str) -> float:
        """One axis's unit in micrometres, or for T in seconds. Zero if it has none of that kind."""
        return (self.seconds if letter == "T" else self.micrometers)[index]


def names_each(axes: str, shape: Shape) -> bool:
    """Whether `axes` gives each axis a different letter of ours."""
    return len(axes) == len(set(axes) & set(LETTERS)) == len(shape)


@cache
def _worth(unit: object, ours: str) -> float:
    """How many of `ours` make one `unit`, or zero if it measures something else."""
    import pint

    registry: Any = pint.get_application_registry()
    quantity = registry.Quantity(1.0, str(unit))
    if not quantity.is_compatible_with(ours):
        return 0.0
    return float(f"{quantity.to(ours).magnitude:.12g}")
