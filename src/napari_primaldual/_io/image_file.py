"""An image with what its file says about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from .._convex.arrays import Shape, Sliceable
from .._inputs.axes import LETTERS
from .._inputs.description import Description
from .._inputs.stack import as_sliceable

UNNAMED = "?"
"""Stands for an axis whose meaning the file does not give."""
_FOREIGN = "-"
"""Stands for an axis that no task knows, such as the stage position."""
_MICROMETERS = {
    **dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer"], 1.0),
    **dict.fromkeys(["nm", "nanometer"], 1e-3),
    **dict.fromkeys(["mm", "millimeter"], 1e3),
    **dict.fromkeys(["cm", "centimeter"], 1e4),
    **dict.fromkeys(["m", "meter"], 1e6),
    **dict.fromkeys(["å", "\\u212b", "angstrom"], 1e-4),
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hour"], 3600.0),
}


def calibrated(letter: str, size: float | str | None, unit: object) -> float | None:
    """A step in micrometres, or along T in seconds. None where the size or the unit is unknown."""
    units = _SECONDS if letter == "T" else _MICROMETERS
    factor = units.get(str(unit).lower().replace("metre", "meter"))
    return abs(float(size)) * factor if size and factor and float(size) else None


@dataclass(frozen=True)
class Picture:
    """One image of a file. Its pixels may be lazy."""

    data: Sliceable
    description: Description


def pictures_in(
    data: Sliceable, names: Sequence[str], sizes: Mapping[str, float | None], color: bool = False
) -> Iterator[Picture]:
    """An array with axes of any names, as one picture for each position along the foreign ones."""
    axes, notes = _letters_for(names, data.shape)
    known = {a: size for a, size in sizes.items() if size and a in axes}
    description = Description(
        axes=axes.replace(_FOREIGN, ""),
        kind="rgb" if color else "intensity",
        sizes=known,
        guesses=notes,
    )
    if _FOREIGN not in axes:
        yield Picture(data, description)
        return
    lengths = zip(axes, data.shape, strict=True)
    choices: list[Sequence[int | slice]] = [
        range(n) if a == _FOREIGN else [slice(None)] for a, n in lengths
    ]
    for index in product(*choices):
        yield Picture(as_sliceable(data)[index], description)


def _letters_for(names: Sequence[str], shape: Shape) -> tuple[str, tuple[str, ...]]:
    """A letter for each axis, and a note on each that had to be guessed."""
    axes = ""
    notes = []
    for name, length in zip(names, shape, strict=True):
        free = [a for a in "ZTC" if a not in (*names, *axes)]
        if name == UNNAMED and free and length > 1:
            name = free[0]
            notes.append(
                f"The file does not say whether its axis of length {length} is depth, time or "
                f"channels. It was taken as {name}; give --axes if that is wrong."
            )
        axes += name if name in tuple(LETTERS) and name not in axes else _FOREIGN
    return axes, tuple(notes)
