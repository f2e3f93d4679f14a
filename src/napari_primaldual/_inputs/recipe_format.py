"""The stored form of a task and its parameters."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version

FORMAT, STEPS_FORMAT = 1, 2
"""Of a recipe of one task, and of one with a list of steps."""
VERSION = version("napari-primaldual")
LATER = {"later": True}
"""Marks a field that the first release lacks. It is stored only where it is set, so that recipes
which do without it, and the identities of their checkpoints, stay as they were."""


def as_recipe(task: str, parameters: Mapping[str, object]) -> dict[str, object]:
    """Plain data that JSON can hold, and that the options' checks take back."""
    return {"format": FORMAT, "version": VERSION, "task": task, "parameters": _plain(parameters)}


def _plain(value: object) -> object:
    """The value with dicts for dataclasses, and lists for tuples and arrays."""
    if is_dataclass(value) and not isinstance(value, type):
        value = {
            one.name: getattr(value, one.name)
            for one in fields(value)
            if one.metadata != LATER or getattr(value, one.name) != one.default
        }
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
