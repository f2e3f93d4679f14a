"""The stored form of a task and its parameters."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from importlib.metadata import version
from typing import Any

FORMAT = 1
VERSION = version("napari-primaldual")


def as_recipe(task: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Plain data that JSON can hold, and that the options' checks take back."""
    return {"format": FORMAT, "version": VERSION, "task": task, "parameters": _plain(parameters)}


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
