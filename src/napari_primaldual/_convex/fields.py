"""Finds and replaces the arrays within a problem, a term or an operator."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeGuard, TypeVar, cast

from .arrays import Array

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_Item = TypeVar("_Item")


def is_field(value: object) -> TypeGuard[Array]:
    """Whether this is an array with axes, wherever it is kept."""
    return bool(getattr(value, "shape", ()))


def map_fields(change: Callable[[Array], Array], value: _Item) -> _Item:
    """A problem, or any part of one, with each array changed: cut to a chunk, say.

    An array that occurs twice is changed once. Attributes that a class lists in `whole` are
    not images, and are passed on as they are.
    """
    return cast(_Item, _visited(change, {}, value))


def _visited(change: Callable[[Array], Array], changed: dict[int, Array], item: object) -> object:
    """A nested function would refer to itself, and keep a GPU's arrays until a collection."""
    if is_field(item):
        if id(item) not in changed:
            changed[id(item)] = change(item)
        return changed[id(item)]
    visit = partial(_visited, change, changed)
    if isinstance(item, tuple | list):
        rebuild = getattr(item, "_make", type(item))  # A named tuple has `_make`.
        return rebuild(map(visit, item))
    if not dataclasses.is_dataclass(item):
        return item
    whole = getattr(item, "whole", ())
    return assemble(type(item), {n: v if n in whole else visit(v) for n, v in parts(item)})


def parts(item: object) -> list[tuple[str, object]]:
    """The name and the value of each attribute of a dataclass."""
    fields = dataclasses.fields(cast("DataclassInstance", item))
    return [(field.name, getattr(item, field.name)) for field in fields]


def assemble(cls: type[_Item], attributes: Mapping[str, object]) -> _Item:
    """An instance that skips its constructor, whose checks need numbers and take time."""
    made = object.__new__(cls)
    vars(made).update(attributes)
    return made
