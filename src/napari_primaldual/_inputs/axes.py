"""The role of each axis, and the voxel size."""

from collections.abc import Sequence

from .._convex.arrays import Spacing

LETTERS = "TCZYX"
SPACE = "ZYX"
_MOST_CHANNELS = 4
"""An axis of up to this length is guessed to hold channels, as those of RGBA."""


def guess_axes(shape: Sequence[int], *, series: bool = False) -> str:
    """The likeliest roles of an array's axes. `series` says that one of them is time."""
    ndim = len(shape)
    plane_ndim = 3 if series else 2
    if ndim > plane_ndim and 2 <= shape[-1] <= _MOST_CHANNELS:
        if ndim == 3:
            return "YXC"
        if ndim == 4:
            return "TYXC" if series else "ZYXC"
        return "TZYXC"
    if series:
        return {2: "TX", 3: "TYX", 4: "TZYX"}.get(ndim, LETTERS)
    if ndim == 4:
        if shape[0] <= _MOST_CHANNELS:
            return "CZYX"
        return "ZCYX" if shape[1] <= _MOST_CHANNELS else "TZYX"
    return LETTERS[-ndim:]


def resolve_axes(axes: str | None, shape: tuple[int, ...], *, series: bool = False) -> str:
    """`axes` in capitals and checked, or the default where the shape leaves no doubt."""
    fewest = 2 if series else 1
    if not fewest <= len(shape) <= len(LETTERS):
        raise ValueError(
            f"The image must have {fewest} to {len(LETTERS)} axes, but has shape {shape}."
        )
    guess = guess_axes(shape, series=series)
    if axes is None:
        if len(shape) > 3 or "C" in guess or guess == "TX":
            other = " or 'ZYX' for a volume" if guess == "YXC" else ""
            raise ValueError(
                f"An image of shape {shape} can be read in several ways. Say which with axes, one "
                f"letter from {LETTERS} for each axis: perhaps axes={guess!r}{other}."
            )
        return guess
    letters = axes.upper()
    if len(letters) != len(shape) or len(set(letters) & set(LETTERS)) != len(shape):
        raise ValueError(
            f"axes must give each axis of shape {shape} a different letter from {LETTERS}, such "
            f"as {guess!r}, but got {axes!r}."
        )
    if not set(letters) & set(SPACE):
        raise ValueError(f"axes must hold one of Z, Y and X, as {guess!r} does, but got {axes!r}.")
    if series and "T" not in letters:
        raise ValueError(
            f"This task needs a movie, but the axes {axes!r} have no time (T). If one of them is "
            f"time, say so with axes, such as {guess!r}."
        )
    return letters


def spatial(axes: str) -> str:
    """Those of the axes that are Z, Y or X, in their order."""
    return "".join(letter for letter in axes if letter in SPACE)


def resolve_spacing(spacing: float | Sequence[float] | None, axes: str) -> Spacing:
    """One size for each spatial axis, relative to the smallest."""
    space = spatial(axes)
    if not isinstance(spacing, Sequence):
        return (1.0,) * len(space)
    if len(spacing) != len(space):
        raise ValueError(
            f"spacing must have one value for each spatial axis ({', '.join(space)}), "
            f"but got {spacing!r}."
        )
    return tuple(side / min(spacing) for side in spacing)
