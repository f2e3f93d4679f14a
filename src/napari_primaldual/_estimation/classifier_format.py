"""The file of a classifier: JSON with a version and a checksum. Reading it runs no code."""

import hashlib
import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isfinite, prod
from pathlib import Path

import numpy as np

from .._convex.arrays import Array
from .._inputs.recipe_format import VERSION

KIND = "napari-primaldual classifier"
FORMAT = 1
FEATURES_PER_CHANNEL = 20
"""The format also fixes what each feature is: see `_tasks/segment/class_features.py`."""
_LARGEST_BYTES = 64 * 2**20
_TOO_LARGE = f"larger than the {_LARGEST_BYTES >> 20} MiB that a classifier may have"


def checksum(content: object) -> str:
    """It does not depend on the layout of the text, or on its line endings."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def encoded(array: Array, dtype: str) -> dict[str, object]:
    data = b64encode(np.ascontiguousarray(array, dtype).data).decode()
    return {"shape": list(array.shape), "dtype": dtype, "base64": data}


def as_text(content: Mapping[str, object]) -> str:
    head = {"kind": KIND, "format": FORMAT, "version": VERSION, "sha256": checksum(content)}
    text = json.dumps({**head, "content": content}, indent=1) + "\n"
    if len(text) > _LARGEST_BYTES:
        raise ValueError(f"The file would be {_TOO_LARGE}. Train it on fewer channels.")
    return text


def read_content(path: Path) -> "Fields":
    """What `as_text` was given, or a ValueError that says what is wrong with the file."""
    if path.exists() and not path.is_file():
        raise ValueError("It is not a file")
    if path.stat().st_size > _LARGEST_BYTES:
        raise ValueError(f"It is {_TOO_LARGE}")
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise ValueError("It is damaged, cut short, or another kind of file") from None
    if not isinstance(stored, dict) or stored.get("kind") != KIND:
        raise ValueError("It is another kind of JSON file, such as a recipe")
    number = stored.get("format")
    if isinstance(number, int) and number > FORMAT:
        raise ValueError(
            f"Its format {number} is from a newer napari-primaldual. Upgrade to use it"
        )
    if number != FORMAT or stored.get("sha256") != checksum(stored.get("content")):
        raise ValueError("It is damaged, or was edited: its checksum does not match")
    return Fields(stored.get("content"), "content")


@dataclass(frozen=True)
class Fields:
    """A decoded JSON value, which gives itself only as the type that is asked for."""

    value: object
    name: str

    def __getitem__(self, key: str) -> "Fields":
        if not isinstance(self.value, dict) or key not in self.value:
            raise ValueError(f"It is damaged: {key!r} is missing")
        return Fields(self.value[key], key)

    def require(self, holds: bool) -> None:
        if not holds:
            raise self._damage()

    def items(self) -> list["Fields"]:
        if not isinstance(self.value, list):
            raise self._damage()
        return [Fields(item, self.name) for item in self.value]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self._damage()
        return self.value

    def whole(self, least: int, most: int) -> int:
        if type(self.value) is not int or not least <= self.value <= most:
            raise self._damage()
        return self.value

    def number(self, least: float = -inf, most: float = inf) -> float:
        value = self.value
        if not isinstance(value, float) or not (isfinite(value) and least <= value <= most):
            raise self._damage()
        return value

    def array(self, dtype: str, *shape: int | None) -> Array:
        """Finite numbers of this shape, in which None stands for any length."""
        lengths = [item.whole(0, _LARGEST_BYTES) for item in self["shape"].items()]
        self.require(self["dtype"].text() == dtype and len(lengths) == len(shape))
        self.require(all(n in (None, found) for n, found in zip(shape, lengths, strict=True)))
        try:
            raw = b64decode(self["base64"].text(), validate=True)
        except ValueError:
            raise self._damage() from None
        self.require(len(raw) == prod(lengths) * np.dtype(dtype).itemsize)
        array = np.frombuffer(raw, dtype).reshape(lengths).astype(dtype[1:])
        self.require(bool(np.isfinite(array).all()))
        return array

    def _damage(self) -> ValueError:
        return ValueError(f"It is damaged: {self.name!r} is not what a classifier holds")
