"""The stored form of a description: plain data that JSON can hold."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from math import isfinite
from typing import get_args

from .axes import LETTERS
from .description import Channel, Description, Kind, Objective

FORMAT = 1


def as_plain(description: Description) -> dict[str, object]:
    """What is not known is left out."""
    objective = description.objective
    return _known(
        {
            "axes": description.axes,
            "kind": description.kind,
            "sizes": _floats(description.sizes),
            "proportions": _floats(description.proportions),
            "origin": _floats(description.origin),
            "frame_times": [float(time) for time in description.frame_times],
            "channels": [_known(asdict(channel)) for channel in description.channels],
            "objective": _known(asdict(objective)) if objective else None,
            "name": description.name,
            "history": list(description.history),
        }
    )


def as_record(
    description: Description,
    stated: Description,
    lengths: Mapping[str, int],
    made_by: str | None = None,
) -> dict[str, object]:
    """What a result's file keeps beside the format's own fields, which say `stated`.

    The two differ where a format cannot hold a fact, or needs one that is not known, such as a
    colour. `made_by` is a digest of the settings and the inputs, for batches.
    """
    return _known(
        {
            "format": FORMAT,
            "lengths": {a: int(n) for a, n in lengths.items() if n > 1},
            "description": as_plain(description),
            "stated": as_plain(replace(stated, frame_times=(), history=())),
            "made_by": made_by,
        }
    )


def from_plain(plain: object) -> Description:
    """The inverse of `as_plain`. Anything that it cannot have made is a ValueError."""
    fields = _object(plain)
    axes = _text(fields.get("axes")) or ""
    kind = next((one for one in get_args(Kind) if one == fields.get("kind")), None)
    if kind is None or not axes or len(set(axes) & set(LETTERS)) != len(axes):
        raise ValueError(f"{axes!r} and {fields.get('kind')!r} are not the axes and kind of image")
    sizes, proportions = _by_axis(fields.get("sizes")), _by_axis(fields.get("proportions"))
    if any(step <= 0 for step in (*sizes.values(), *proportions.values())):
        raise ValueError("a step is not positive")
    return Description(
        axes=axes,
        kind=kind,
        sizes=sizes,
        proportions=proportions,
        origin=_by_axis(fields.get("origin")),
        frame_times=tuple(map(_number, _list(fields.get("frame_times")))),
        channels=tuple(map(_channel, _list(fields.get("channels")))),
        objective=_objective(fields["objective"]) if "objective" in fields else None,
        name=_text(fields.get("name")),
        history=tuple(filter(None, map(_text, _list(fields.get("history"))))),
    )


def _floats(values: Mapping[str, float]) -> dict[str, float]:
    return {a: float(value) for a, value in values.items()}


def _known(fields: Mapping[str, object]) -> dict[str, object]:
    """Without the empty ones, and with Python's own lists and numbers."""

    def plain(value: object) -> object:
        if isinstance(value, tuple):
            return list(map(plain, value))
        return value.item() if hasattr(value, "item") else value

    every = {name: plain(value) for name, value in fields.items()}
    return {name: value for name, value in every.items() if value not in (None, [], {})}


def _channel(plain: object) -> Channel:
    fields = _object(plain)
    color = contrast = None
    if "color" in fields:
        red, green, blue = (min(max(round(_number(n)), 0), 255) for n in _list(fields["color"]))
        color = red, green, blue
    if "contrast" in fields:
        low, high = map(_number, _list(fields["contrast"]))
        contrast = low, high
    return Channel(
        name=_text(fields.get("name")),
        color=color,
        contrast=contrast,
        excitation=_optional(fields.get("excitation")),
        emission=_optional(fields.get("emission")),
        number=round(_optional(fields.get("number")) or 0) or None,
    )


def _objective(plain: object) -> Objective:
    fields = _object(plain)
    return Objective(
        name=_text(fields.get("name")),
        magnification=_optional(fields.get("magnification")),
        na=_optional(fields.get("na")),
        immersion_index=_optional(fields.get("immersion_index")),
    )


def _object(value: object) -> Mapping[str, object]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{value!r} is not an object")
    return value


def _list(value: object) -> list[object]:
    if not isinstance(value, list | tuple | None):
        raise ValueError(f"{value!r} is not a list")
    return list(value or ())


def _text(value: object) -> str | None:
    if not isinstance(value, str | None):
        raise ValueError(f"{value!r} is not text")
    return value


def _number(value: object) -> float:
    if not isinstance(value, int | float) or abs(value) > 1e300 or not isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return float(value)


def _optional(value: object) -> float | None:
    return None if value is None else _number(value)


def _by_axis(value: object) -> dict[str, float]:
    return {a: _number(n) for a, n in _object(value or {}).items() if a in tuple(LETTERS)}
