"""An image with what its file says about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._convex.arrays import Array, Shape, Sliceable
from .._inputs.axes import LETTERS, SPACE, guess_axes
from .._inputs.description import Channel, Description, Objective
from .._inputs.display import are_uneven
from .._inputs.stack import as_sliceable
from .units import calibrated

__all__ = ["COLOR", "NOTHING", "UNNAMED", "Picture", "Refused", "calibrated", "pictures_in"]

UNNAMED = "?"
"""Stands for an axis whose meaning the file does not give."""
COLOR = "S"
"""Stands for an axis of red, green, blue and perhaps alpha."""
NOTHING = Description(axes="")
"""What a file states that holds only pixels."""
_FOREIGN = "-"
"""Stands for an axis that no task knows, such as the stage position."""
_LAG = 0.02
"""The share by which the recorded interval may differ from the one that was set."""


class Refused(ValueError):  # noqa: N818
    """A file that is whole but cannot be read rightly. The text gives the cause and the remedy."""


@dataclass(frozen=True)
class Picture:
    """One image of a file. Its pixels may be lazy."""

    data: Sliceable
    description: Description

    def changed(self, **fields: object) -> "Picture":
        """The same pixels, with some fields of the description replaced."""
        return Picture(self.data, replace(self.description, **fields))  # type: ignore[arg-type]

    def noting(self, *notes: str) -> "Picture":
        """The same, with more sentences for the user on what was assumed."""
        return self.changed(guesses=tuple(dict.fromkeys((*self.description.guesses, *notes))))


def pictures_in(
    data: Sliceable,
    names: Sequence[str],
    stated: Description | Sequence[Description] = NOTHING,
    recorded: Array | None = None,
) -> Iterator[Picture]:
    """An array with axes of any names, as one picture for each position along the foreign ones.

    `stated` is what the file says, for all positions or for each; its `axes` are ignored.
    `recorded` marks the planes that the file holds, and has length one along a plane's own axes.
    """
    axes, notes = _letters_for(names, data.shape)
    if not set(axes) & set(SPACE):
        raise Refused(f"None of its axes ({', '.join(names)}) is in space. Give an image instead.")
    foreign = [i for i, letter in enumerate(axes) if letter == _FOREIGN]
    # Colour channels take an axis more than a task has, so each is a picture of its own.
    channel = names.index("C") if COLOR in names and "C" in names else None
    places = [i for i in foreign if i != channel]
    counts = [data.shape[i] for i in places]
    whole = as_sliceable(data) if foreign else data
    found: list[Picture] = []
    for position in product(*(range(data.shape[i]) for i in foreign)):
        at = dict(zip(foreign, position, strict=True))
        index = tuple(at.get(i, slice(None)) for i in range(len(axes)))
        if recorded is not None and not recorded[index].any():
            notes += ("Some planned positions were never recorded, and were left out.",)
            continue
        if isinstance(stated, Description):
            one = stated
            words = [one.name, *(f"{names[i]} {at[i] + 1}" for i in places if data.shape[i] > 1)]
        else:
            one = stated[int(np.ravel_multi_index([at[i] for i in places], counts) if at else 0)]
            words = [one.name]
        if channel is not None:
            one = replace(one, channels=one.channels[at[channel] :][:1])
            if data.shape[channel] > 1:
                called = one.channels[0].name if one.channels else None
                words.append(called or f"channel {at[channel] + 1}")
        picture = Picture(whole[index] if foreign else data, one).changed(
            axes=axes.replace(_FOREIGN, ""),
            kind="rgb" if COLOR in names else one.kind,
            name=" ".join(filter(None, words)) or None,
        )
        parts = [picture] if recorded is None else _recorded_parts(picture, recorded[index])
        found += map(_fitted, parts)
    return (picture.noting(*notes) for picture in found)


def _letters_for(names: Sequence[str], shape: Shape) -> tuple[str, tuple[str, ...]]:
    """A letter for each axis, and a note on each that had to be guessed."""
    if COLOR in names:
        names = [{COLOR: "C", "C": _FOREIGN}.get(name, name) for name in names]
    unnamed = [i for i, name in enumerate(names) if name == UNNAMED and shape[i] > 1]
    free = [a for a in "ZTC" if a not in names]
    roles = sorted(free[: len(unnamed)], key=LETTERS.index)
    if len(unnamed) == 2 and len(free) == 3:
        roles = list(guess_axes([*(shape[i] for i in unnamed), 1, 1])[:2])
    guessed = dict(zip(reversed(unnamed), reversed(roles), strict=False))
    axes = ""
    for i, name in enumerate(names):
        name = guessed.get(i, name)
        axes += name if name in tuple(LETTERS) and name not in axes else _FOREIGN
    return axes, tuple(unnamed_note(shape[i], guessed[i]) for i in sorted(guessed))


def unnamed_note(length: int, letter: str) -> str:
    return (
        f"The file does not say whether its axis of length {length} is depth, time or "
        f"channels. It was taken as {letter}; give --axes if that is wrong."
    )


def _recorded_parts(picture: Picture, recorded: Array) -> list[Picture]:
    """Planes that were never taken must not be read as zeros."""
    if recorded.all():
        return [picture]
    if shortened := _until_stopped(picture, recorded):
        return [shortened]
    if channels := _each_channel(picture, recorded):
        return channels
    raise Refused(
        f"It lacks {np.count_nonzero(~recorded)} of its {recorded.size} planes, and not just the "
        "last ones. Put all its files in one folder, or export each channel by itself."
    )


def _until_stopped(picture: Picture, recorded: Array) -> Picture | None:
    """Without the frames or planes after an acquisition stopped, unless there are other gaps."""
    axes = picture.description.axes
    notes = []
    index = [slice(None)] * len(axes)
    for letter, things in ("T", "frames"), ("Z", "planes"):
        if letter not in axes or recorded.all():
            continue
        axis = axes.index(letter)
        steps = np.moveaxis(recorded, axis, 0).reshape(recorded.shape[axis], -1)
        count = int(steps.all(1).argmin())
        if steps[count + 1 :].any() or not steps[0].any():
            break
        # A first frame that is not whole may still have whole planes.
        index[axis] = slice(max(count, 1))
        recorded = recorded[tuple(index)]
        if len(steps) > 1:
            notes.append(
                f"The acquisition stopped early: only the first {max(count, 1)} of {len(steps)} "
                f"planned {things} were read."
            )
    if not recorded.all():
        return None
    return Picture(as_sliceable(picture.data)[tuple(index)], picture.description).noting(*notes)


def _each_channel(picture: Picture, recorded: Array) -> list[Picture]:
    """A picture for each channel, if each was taken at evenly spaced planes and frames."""
    stated = picture.description
    if "C" not in stated.axes or stated.kind == "rgb":
        return []
    axes = stated.axes.replace("C", "")
    data = np.moveaxis(as_sliceable(picture.data), stated.axes.index("C"), 0)
    pictures = []
    for c, taken in enumerate(np.moveaxis(recorded, stated.axes.index("C"), 0)):
        cuts = dict.fromkeys(axes, slice(0, None, 1))
        for a, found in zip(axes, np.nonzero(taken), strict=True):
            if a in "TZ" and len(at := np.unique(found).tolist()):
                cuts[a] = slice(at[0], at[-1] + 1, at[1] - at[0] if at[1:] else 1)
        part = taken[tuple(cuts.values())]
        if not part.all() or part.sum() != taken.sum():
            return []
        channel = stated.channels[c : c + 1]
        title = (channel[0].name if channel else None) or f"channel {c + 1}"
        steps = {**stated.proportions, **stated.sizes}
        pictures.append(
            Picture(data[c][tuple(cuts.values())], stated).changed(
                axes=axes,
                channels=channel,
                name=f"{stated.name or ''} {title}".strip(),
                sizes={a: v * cuts[a].step for a, v in stated.sizes.items() if a in cuts},
                proportions={
                    a: v * cuts[a].step for a, v in stated.proportions.items() if a in cuts
                },
                origin={
                    a: place + cuts[a].start * steps.get(a, 1)
                    for a, place in stated.origin.items()
                    if a in cuts
                },
                frame_times=stated.frame_times[cuts.get("T", slice(0))],
            )
        )
    note = "The channels do not all have the same planes and frames, so each is read by itself."
    return [one.noting(note) for one in pictures]


def _fitted(picture: Picture) -> Picture:
    """With only those of the file's statements that suit the array."""
    stated = picture.description
    lengths = dict(zip(stated.axes, picture.data.shape, strict=True))

    def along_axes(values: Mapping[str, float]) -> dict[str, float]:
        return {a: float(value) for a, value in values.items() if a in lengths and a != "C"}

    sizes, proportions, origin = map(along_axes, (stated.sizes, stated.proportions, stated.origin))
    times = stated.frame_times[: lengths.get("T", 0)]
    if len(times) < max(lengths.get("T", 0), 2) or not np.all(np.diff(times) > 0):
        times = ()
    count = 1 if stated.kind == "rgb" else lengths.get("C", 1)
    described = len(stated.channels) == count and set(stated.channels) != {Channel()}
    picture = picture.changed(
        sizes=sizes,
        proportions=proportions if set(proportions.values()) != {1} else {},
        origin=origin if any(origin.values()) else {},
        frame_times=tuple(map(float, times)),
        channels=stated.channels if described else (),
        objective=stated.objective if stated.objective != Objective() else None,
    )
    return _with_recorded_interval(picture) if times else picture


def _with_recorded_interval(picture: Picture) -> Picture:
    """A microscope that cannot keep up with the interval that was set records the true times."""
    sizes = dict(picture.description.sizes)
    planned = sizes.pop("T", None)
    gaps = np.diff(picture.description.frame_times)
    mean = float(gaps.mean())
    if are_uneven(picture.description.frame_times):
        note = f"The frames are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} s apart."
        typical = planned and abs(np.median(gaps) - planned) <= _LAG * planned
        return (picture if typical else picture.changed(sizes=sizes)).noting(note)
    if planned and abs(mean - planned) <= _LAG * planned:
        return picture
    if planned:
        picture = picture.noting(
            f"The frames were planned {planned:.4g} s apart, but recorded {mean:.4g} s apart. "
            "The recorded interval was taken."
        )
    return picture.changed(sizes=sizes | {"T": mean})
