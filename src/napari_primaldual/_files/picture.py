"""An image with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._inputs.axes import spatial

_MICROMETRES = {
    **dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer"], 1.0),
    **dict.fromkeys(["nm", "nanometer"], 1e-3),
    **dict.fromkeys(["mm", "millimeter"], 1e3),
    **dict.fromkeys(["cm", "centimeter"], 1e4),
    **dict.fromkeys(["m", "meter"], 1e6),
    **dict.fromkeys(["å", "\\u212b", "angstrom"], 1e-4),
}


def in_micrometres(size: float | None, unit: str | None) -> float | None:
    """None where the size or the unit is not known."""
    factor = _MICROMETRES.get(str(unit).lower().replace("metre", "meter"))
    return float(size) * factor if size and factor and float(size) > 0 else None


@dataclass(frozen=True)
class Picture:
    data: Any
    axes: str
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The step along some axes: micrometres for Z, Y and X, and seconds for T."""
    colour: bool = False
    """C holds red, green and blue, and alpha if there is a fourth."""
    notes: tuple[str, ...] = ()
    """What had to be assumed, for the user to read."""

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size, if the file gives all of it."""
        space = spatial(self.axes)
        return tuple(self.sizes[a] for a in space) if set(space) <= set(self.sizes) else None
