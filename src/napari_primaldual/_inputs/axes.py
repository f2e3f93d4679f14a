"""The role of each axis, and the voxel size."""

from collections.abc import Sequence

LETTERS = "TCZYX"
SPACE = "ZYX"


def guess_axes(shape: Sequence[int], *, series: bool = False) -> str:
    """The likeliest roles of an array's axes. `series` says that one of them is time."""
    if len(shape) > 2 + series and shape[-1] in (2, 3, 4):
        return {3: "YXC", 4: "TYXC" if series else "ZYXC"}.get(len(shape), "TZYXC")
    if series:
        return {2: "TX", 3: "TYX", 4: "TZYX"}.get(len(shape), LETTERS)
    if len(shape) == 4:
        return "CZYX" if shape[0] <= 4 else "ZCYX" if shape[1] <= 4 else "TZYX"
    return LETTERS[-len(shape) :]


def resolve_axes(axes: str | None, shape: tuple[int, ...], *, series: bool = False) -> str:
    """`axes` in capitals and checked, or the default where the shape leaves no doubt."""
    if not 1 + series <= len(shape) <= len(LETTERS):
        raise ValueError(
            f"The image must have {1 + series} to {len(LETTERS)} axes, but has shape {shape}."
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
    if not set(letters) & set(SPACE) or (series and "T" not in letters):
        needed = "T and one" if series else "one"
        raise ValueError(
            f"axes must hold {needed} of Z, Y and X, as {guess!r} does, but got {axes!r}."
        )
    return letters


def spatial(axes: str) -> str:
    return "".join(letter for letter in axes if letter in SPACE)


def resolve_spacing(spacing: float | Sequence[float] | None, axes: str) -> tuple[float, ...]:
    """One size for each spatial axis, relative to the smallest."""
    space = spatial(axes)
    if not isinstance(spacing, Sequence):
        return (1.0,) * len(space)
    if len(spacing) != len(space):
        raise ValueError(
            f"spacing must have one value for each spatial axis ({', '.join(space)}), "
            f"but got {spacing!r}."
        )
    return tuple(step / min(spacing) for step in spacing)
