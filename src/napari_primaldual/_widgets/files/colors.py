"""A channel's colour as a napari colormap, and back."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Color: TypeAlias = tuple[int, int, int]
_NAMED: dict[Color, str] = {
    (255, 255, 255): "gray",
    (255, 0, 0): "red",
    (0, 255, 0): "green",
    (0, 0, 255): "blue",
    (0, 255, 255): "cyan",
    (255, 0, 255): "magenta",
    (255, 255, 0): "yellow",
}
USUAL = ("magenta", "green", "cyan", "yellow", "red", "blue")
"""For channels whose file gives no colour."""


def colormap_name(color: Color) -> str:
    """napari makes a ramp from black of a name such as "#ff8000"."""
    return _NAMED.get(color) or f"#{bytes(color).hex()}"


def color_of(colormap: Mapping[str, Any]) -> Color | None:
    """The colour in which a ramp from black ends. A map of several hues has none."""
    colors = np.asarray(colormap["colors"], float)[:, :3]
    ramp = np.outer(np.linspace(0, 1, len(colors)), colors[-1])
    if not colors[-1].any() or not np.allclose(colors, ramp, atol=0.02):
        return None
    red, green, blue = (round(255 * float(part)) for part in colors[-1])
    return red, green, blue
