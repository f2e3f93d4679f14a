"""Finds and replaces the arrays within a problem, a term or an operator."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .arrays import Array


def is_field(value: object) -> bool:
    """Whether this is an array with axes, wherever it is kept."""
    return bool(getattr(value, "shape", ()))


def map_fields(change: Callable[[Array], Array], value: Any) -> Any:
    """A problem, or any part of one, with each array changed: cut to a chunk, say.

    An array that occurs twice is changed once. Attributes that a class lists in `whole` are
    not images, and are passed on as they are.
    """
    changed: dict[int, Array] = {}

    def visit(item: Any) -> Any:
        if is_field(item):
            if id(item) not in changed:
                changed[id(item)] = change(item)
            return changed[id(item)]
        if isinstance(item, tuple | list):
            return getattr(item, "_make", type(item))(map(visit, item))
        if not dataclasses.is_dataclass(item):
            return item
        whole = getattr(item, "whole", ())
        return assemble(type(item), {n: v if n in whole else visit(v) for n, v in parts(item)})

    try:
        return visit(value)
    finally:
        changed.clear()  # `visit` refers to itself, and so outlives this call.


def parts(item: Any) -> list[tuple[str, Any]]:
    return [(field.name, getattr(item, field.name)) for field in dataclasses.fields(item)]


def assemble(cls: type, attributes: dict[str, Any]) -> Any:
    """An instance that skips its constructor, whose checks need numbers and take time."""
    made: Any = object.__new__(cls)
    vars(made).update(attributes)
    return made
