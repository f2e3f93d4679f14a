"""A layer's one description: from its file or run, then the layer itself, then what was typed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from math import isclose
from typing import Any

from napari.layers import Layer

from ..._inputs.axes import LETTERS, SPACE, guess_axes, spatial
from ..._inputs.description import Description
from .records import Basis, Correction, Record, keep
from .traits import Traits, names_each


@dataclass(frozen=True)
class Belief:
    """A description, and the grounds for it."""

    description: Description
    axes_basis: Basis
    size_bases: Mapping[str, Basis] = field(default_factory=dict)
    """By axis, wherever a size or a proportion is known or has been overridden."""
    record: Record | None = None

    @classmethod
    def of(cls, layer: Layer, series: bool = False) -> "Belief":
        """`series` says that the task needs one of the axes to be time."""
        return believed(Traits.of(layer), layer.metadata, series)

    @property
    def corrected(self) -> str:
        """The axes whose step the user has set, on the layer or by typing."""
        return "".join(a for a, basis in self.size_bases.items() if basis in ("layer", "typed"))


def believed(traits: Traits, metadata: Mapping[str, Any], series: bool = False) -> Belief:
    record = Record.within(metadata)
    if record and (record.description is None or record.traits.shape != traits.shape):
        record = None  # napari copies the metadata to slices and projections.
    correction = Correction.within(metadata)
    axes, basis = _axes(traits, record, correction, series)
    description = Description(axes=axes)
    bases: dict[str, Basis] = {}
    if record and record.description:
        description = relettered(record.description, axes)
        bases = dict.fromkeys([*description.sizes, *description.proportions], record.basis)
    if traits.rgb:
        channels = description.channels if description.kind == "rgb" else ()
        description = replace(description, kind="rgb", channels=channels)
    if not names_each(axes, traits.shape):
        return Belief(description, basis)
    before = record.traits if record else traits.untouched()
    description, set_on_layer = _with_scale(description, traits, before)
    description = _with_translate(description, traits, before)
    typed = typed_sizes(traits, correction, axes)
    bases |= dict.fromkeys(set_on_layer, "layer")
    bases |= dict.fromkeys(typed, "typed")
    return Belief(with_sizes(description, typed), basis, bases, record)


def axes_choices(traits: Traits, series: bool) -> list[str]:
    """The ways to read a layer's axes, the likeliest first, by its labels and its shape alone."""
    color_axis = "C" if traits.rgb else ""
    guess = guess_axes(traits.shape, series=series)
    outer = permutations("TZ" if color_axis else "TCZ", max(traits.ndim - 2, 0))
    choices = ["".join(letters) + "YX" + color_axis for letters in outer]
    if len(traits.shape) <= len(LETTERS) and not color_axis:
        choices.append(guess)

    def doubt(axes: str) -> tuple[int, bool]:
        """How many of the layer's labels speak against these axes, and whether its shape does."""
        against = sum(b != "?" and a != b for a, b in zip(axes, traits.letters, strict=False))
        return against, axes != guess

    return sorted(dict.fromkeys(choices), key=doubt)


def _axes(
    traits: Traits, record: Record | None, correction: Correction, series: bool
) -> tuple[str, Basis]:
    then = correction.axes_traits
    if then and _said(then) == _said(traits) and names_each(correction.axes, traits.shape):
        return correction.axes, "typed"
    before = record.traits if record else traits.untouched()
    if traits.stated and traits.stated != before.stated:
        return traits.stated, "layer"
    relabelled = any(
        a not in ("?", b) for a, b in zip(traits.letters, before.letters, strict=False)
    )
    letters = traits.letters + "C" * traits.rgb
    if relabelled and names_each(letters, traits.shape):
        return letters, "layer"
    if record and record.description:
        axes = record.description.axes
        if all(a in ("?", b) for a, b in zip(traits.letters, axes, strict=False)) or not relabelled:
            if series and "T" not in axes and set(axes) >= set(SPACE):
                return axes.replace("Z", "T"), "guess"
            return axes, "guess" if record.guessed else record.basis
    axes = next(iter(axes_choices(traits, series)), "")
    return axes, "guess" if "?" in traits.letters[:-2] else "layer"


def _said(traits: Traits) -> tuple[str, str]:
    """All that a layer itself says of its axes."""
    return traits.letters, traits.stated


def relettered(description: Description, axes: str) -> Description:
    """With other meanings for the axes. What was known of one whose meaning changes is dropped."""
    if axes == description.axes:
        return description
    same = {a for a, b in zip(axes, description.axes, strict=True) if a == b}
    same_channels = "C" in same or "C" not in axes + description.axes
    keeps_kind = same_channels or description.kind == "labels"

    def kept(steps: Mapping[str, float]) -> dict[str, float]:
        return {a: step for a, step in steps.items() if a in same}

    return replace(
        description,
        axes=axes,
        kind=description.kind if keeps_kind else "intensity",
        sizes=kept(description.sizes),
        proportions=kept(description.proportions),
        origin=kept(description.origin),
        frame_times=description.frame_times if "T" in same else (),
        channels=description.channels if same_channels else (),
    )


def with_sizes(description: Description, sizes: Mapping[str, float]) -> Description:
    """With these steps in the place of its own, and without what they contradict."""
    changed = {a for a in sizes if not _close(sizes[a], description.sizes.get(a))}
    if not changed:
        return description
    merged = {**description.sizes, **sizes}
    proportions = description.proportions
    origin = dict(description.origin)
    for a in changed & (set(origin) - set(description.sizes)):
        origin[a] *= sizes[a] / proportions.get(a, 1.0)
    if changed & set(SPACE) and set(spatial(description.axes)) <= set(merged):
        proportions = {}
    times = () if "T" in changed else description.frame_times
    return replace(
        description, sizes=merged, proportions=proportions, origin=origin, frame_times=times
    )


def with_proportions(description: Description, steps: Mapping[str, float]) -> Description:
    """With these sides of a voxel, in no unit. A known pixel width is kept, and gives the rest."""
    if "X" in steps and "X" in description.sizes:
        width = description.sizes["X"] / steps["X"]
        return with_sizes(description, {a: width * step for a, step in steps.items()})
    return replace(_without_sizes(description, SPACE), proportions=dict(steps))


def _close(a: float, b: float | None) -> bool:
    return b is not None and isclose(a, b, rel_tol=1e-6)


def _rescaled(traits: Traits, before: Traits, axes: str) -> str:
    """The axes whose scale or unit differs between the two."""
    return "".join(
        a
        for i, a in enumerate(axes[: traits.ndim])
        if a != "C"
        and not (
            _close(abs(traits.scale[i]), abs(before.scale[i]))
            and traits.unit(i, a) == before.unit(i, a)
        )
    )


def _with_scale(description: Description, now: Traits, before: Traits) -> tuple[Description, str]:
    """With the scale that was set on the layer since `before`, and the axes which that changes."""
    axes = description.axes[: now.ndim]
    scale = {a: abs(now.scale[i]) for i, a in enumerate(axes)}
    unit = {a: now.unit(i, a) for i, a in enumerate(axes)}
    changed = _rescaled(now, before, axes)
    found = with_sizes(description, {a: scale[a] * unit[a] for a in changed if unit[a]})
    # A bare number that is the file's own was set by a reader that gives no units.
    bare = [a for a in changed if not unit[a] and not _close(scale[a], found.sizes.get(a))]
    if "T" in bare:
        found = replace(_without_sizes(found, "T"), frame_times=())
    space = {a: scale[a] for a in spatial(axes)}
    if any(unit[a] for a in space):
        if set(bare) & set(space):
            found = replace(_without_sizes(found, "".join(bare)), proportions=space)
    elif set(changed) & set(space):
        width, known = space.get("X", 1.0), found.sizes.get("X")
        if "X" in bare and known:  # Another width, in a unit that is not said.
            found = _without_sizes(found, SPACE)
        elif known and "X" in changed and _close(width, known):
            # Beside a width in micrometres, a scale of one stands for no more than "not set".
            space = {a: step for a, step in space.items() if a in changed or a in found.sizes}
        found = with_proportions(found, space)
    differing = (
        a
        for a in axes
        if found.sizes.get(a) != description.sizes.get(a)
        or found.proportions.get(a) != description.proportions.get(a)
    )
    return found, "".join(differing)


def _without_sizes(description: Description, axes: str) -> Description:
    """The origin along these axes goes too, since it was in the same unit."""
    sizes = {a: size for a, size in description.sizes.items() if a not in axes}
    origin = {a: at for a, at in description.origin.items() if a not in axes}
    return replace(description, sizes=sizes, origin=origin)


def _with_translate(description: Description, now: Traits, before: Traits) -> Description:
    """With the origin moved as far as the layer has been since `before`."""
    origin = dict(description.origin)
    steps = {**description.proportions, **description.sizes}
    for i, a in enumerate(description.axes[: now.ndim]):
        if a == "C" or now.translate[i] == before.translate[i]:
            continue
        if now.unit(i, a):
            origin[a] = now.translate[i] * now.unit(i, a)
        elif a in description.sizes and _close(abs(now.scale[i]), steps[a]):
            origin[a] = now.translate[i]  # The scale is in real units, though it names none.
        else:
            pixels = (now.translate[i] - before.translate[i]) / abs(now.scale[i])
            origin[a] = origin.get(a, 0.0) + pixels * steps.get(a, 1.0)
    return replace(description, origin=origin)


def typed_sizes(traits: Traits, correction: Correction, axes: str) -> dict[str, float]:
    """Those that still hold: a scale that is set on the layer afterwards takes their place."""
    then = correction.sizes_traits
    if then is None or (then.shape, then.ndim) != (traits.shape, traits.ndim):
        return {}
    rescaled = _rescaled(traits, then, axes)
    return {a: size for a, size in correction.sizes.items() if a in axes and a not in rescaled}


def correct_axes(layer: Layer, axes: str) -> None:
    correction = Correction.within(layer.metadata)
    keep(layer, replace(correction, axes=axes, axes_traits=Traits.of(layer)))


def correct_sizes(layer: Layer, sizes: Mapping[str, float]) -> None:
    """These take the place of all that were typed before."""
    correction = Correction.within(layer.metadata)
    keep(layer, replace(correction, sizes=dict(sizes), sizes_traits=Traits.of(layer)))
