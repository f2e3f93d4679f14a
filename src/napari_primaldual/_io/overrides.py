"""What a recipe or a flag says of an image's axes and voxels, laid over what its file says."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from .._inputs.axes import SPACE, resolve_axes, resolve_spacing, spatial
from .._inputs.description import Description
from .image_file import Picture
from .recipes import Recipe


def overridden(picture: Picture, recipe: Recipe, say: Callable[[str], object]) -> Picture:
    """The picture as it is solved and written. `say` is told what was assumed."""
    description, shape = picture.description, tuple(picture.data.shape)
    axes, spacing = (recipe.parameters.get(name) for name in ("axes", "spacing"))
    if axes:
        description = _with_axes(description, resolve_axes(axes, shape, series=recipe.task.series))
        if description.kind == "rgb" and not description.axes.endswith("C"):
            # Programs tag any three or four planes as colour, so the user's word counts for more.
            description = replace(description, kind="intensity", channels=())
    elif recipe.task.series and "T" not in description.axes and set(description.axes) >= set("ZYX"):
        description = _with_axes(description, description.axes.replace("Z", "T"))
        say("The file has no time axis, so its planes were taken as frames.")
    renamed = axes or description.axes != picture.description.axes
    settled = {flag for flag, given in (("--axes", renamed), ("--spacing", spacing)) if given}
    for note in description.guesses:
        flags = set(re.findall(r"--\w+", note))
        # Alpha is spoken of where it is set aside.
        if not (flags and flags <= settled) and "as alpha" not in note:
            say(note)
    if spacing:
        description = _with_spacing(description, spacing, say)
    elif not description.spacing:
        lengths = dict(zip(description.axes, shape, strict=True))
        space = [a for a in spatial(description.axes) if lengths[a] > 1]
        unknown = [a for a in space if a not in description.sizes]
        if 0 < len(unknown) < len(space):
            say(
                f"The file gives no voxel size along {' and '.join(unknown)}, so it was solved as "
                "the same as the pixel size. Give --spacing if that is wrong."
            )
    return Picture(picture.data, description)


def solved_spacing(description: Description) -> tuple[float, ...] | None:
    """The voxel size to solve with. A side that is not known is taken as the least known one."""
    space = spatial(description.axes)
    known = [description.sizes[a] for a in space if a in description.sizes]
    if description.spacing or not known:
        return description.spacing
    return tuple(description.sizes.get(a, min(known)) for a in space)


def _with_axes(description: Description, axes: str) -> Description:
    """A step in space stays with its axis of the array, and an interval with whichever is time."""
    before = dict(zip(axes, description.axes, strict=True))
    source = {a: old if a in SPACE and old in SPACE else a for a, old in before.items()}
    source = {a: old for a, old in source.items() if old in "TZ" or before[a] in SPACE}

    def moved(values: Mapping[str, float]) -> dict[str, float]:
        return {a: values[old] for a, old in source.items() if old in values}

    same_channels = axes.find("C") == description.axes.find("C")
    return replace(
        description,
        axes=axes,
        kind=description.kind if same_channels or description.kind == "labels" else "intensity",
        sizes=moved(description.sizes),
        proportions=moved(description.proportions),
        origin=moved(description.origin),
        frame_times=description.frame_times if before.get("T") == "T" else (),
        channels=description.channels if same_channels else (),
    )


def _with_spacing(
    description: Description, spacing: float | Sequence[float], say: Callable[[str], object]
) -> Description:
    """A spacing is in micrometres, unless its least side is 1: then it gives proportions.

    The recipes within results state it in that second way.
    """
    space = spatial(description.axes)
    resolve_spacing(spacing, description.axes)
    sides = spacing if isinstance(spacing, Sequence) else [spacing] * len(space)
    asked = dict(zip(space, map(float, sides), strict=True))
    known = [a for a in sorted(space) if a in description.sizes]
    if min(sides) != 1:
        sizes, how = asked, "The spacing was taken as micrometres"
    elif known:
        unit = description.sizes[known[0]] / asked[known[0]]
        sizes = {a: unit * side for a, side in asked.items()}
        how = f"The spacing was taken as proportions, with the file's size along {known[0]}"
    else:
        return replace(description, proportions=asked, origin=_origin(description, asked))
    if any(abs(size - description.sizes.get(a, 0)) > 1e-6 * size for a, size in sizes.items()):
        filed = [description.sizes[a] for a in space if a in description.sizes]
        instead = f" The file itself says {_sides(filed)}." if len(filed) == len(space) else ""
        say(f"{how}: voxels are written as {_sides(sizes.values())}.{instead}")
    return replace(
        description,
        sizes={**description.sizes, **sizes},
        proportions={},
        origin=_origin(description, sizes),
    )


def _sides(sizes: Iterable[float]) -> str:
    return f"{' × '.join(f'{size:.4g}' for size in sizes)} µm"


def _origin(description: Description, steps: Mapping[str, float]) -> dict[str, float]:
    """The origin under new steps. One that had no unit stays as many pixels from zero."""
    return {
        a: at
        if a not in steps or a in description.sizes
        else at * steps[a] / description.proportions.get(a, 1)
        for a, at in description.origin.items()
    }
