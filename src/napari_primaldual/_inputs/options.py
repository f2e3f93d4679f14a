"""Kinds of option. A task declares its options once, for the call, the command and the widget."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite
from numbers import Real
from os import PathLike
from typing import Any, SupportsInt, TypeAlias, cast

import numpy as np

from .._convex.device import is_on_device

Keywords: TypeAlias = Mapping[str, Any]
"""Keywords of a public call, by name. The type of each is that which its option checks."""


@dataclass(frozen=True)
class Option:
    """A keyword that takes text."""

    name: str
    label: str
    """What a widget calls it."""
    help: str
    _: KW_ONLY
    advanced: bool = True
    only_with: tuple[str, tuple[object, ...]] | None = None
    """Another option, and those of its values with which this one has an effect."""

    def check(self, value: object) -> object:
        """The value in plain Python types, or an error that says what is accepted."""
        if not isinstance(value, str):
            raise self.refusal(value, "text")
        return value

    def parse(self, text: str) -> object:
        """The value that a person means by `text`."""
        return self.check(text.strip())

    def refusal(self, value: object, accepted: str) -> ValueError:
        """The error to raise for a value that is not `accepted`."""
        return ValueError(f"{self.name} must be {accepted}, but got {value!r}.")


@dataclass(frozen=True)
class Flag(Option):
    """True or False."""

    def check(self, value: object) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise self.refusal(value, "True or False")
        return bool(value)


@dataclass(frozen=True)
class Choice(Option):
    """One of a few names."""

    choices: Mapping[str, str]
    """Each value, with what a widget calls it."""

    def check(self, value: object) -> object:
        if not isinstance(value, str) or value not in self.choices:
            raise self.refusal(value, "one of " + ", ".join(map(repr, self.choices)))
        return value


@dataclass(frozen=True, kw_only=True)
class Number(Option):
    """A finite number, not negative unless `signed`, or with `many` also a sequence of them."""

    positive: bool = False
    whole: bool = False
    many: bool = False
    most: float = inf
    signed: bool = False

    def check(self, value: object) -> float | tuple[float, ...]:
        value = value.get() if is_on_device(value) else value
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        if self.many and isinstance(plain, list | tuple) and plain:
            return tuple(self._convert(number, value) for number in plain)
        return self._convert(plain, value)

    def parse(self, text: str) -> float | tuple[float, ...]:
        try:
            numbers = [float(word) for word in text.strip("()[] ").replace(",", " ").split()]
        except ValueError:
            raise self.refusal(text, self._accepted()) from None
        if len(numbers) > 1 and not self.many:
            raise self.refusal(text, self._accepted() + ", written with a decimal point")
        return self.check(numbers[0] if len(numbers) == 1 else numbers)

    def _convert(self, number: object, given: object) -> float:
        """One number of what was `given`, as an int if `whole` and otherwise as a float."""
        if (
            isinstance(number, bool)
            or not isinstance(number, Real)
            or not self._accepts(float(number))
        ):
            raise self.refusal(given, self._accepted())
        return int(cast("SupportsInt", number)) if self.whole else float(number)

    def _accepts(self, value: float) -> bool:
        if not isfinite(value) or value > self.most:
            return False
        if self.whole and not value.is_integer():
            return False
        if self.positive:
            return value > 0
        return self.signed or value >= 0

    def _accepted(self) -> str:
        """What `_accepts` lets through, in words."""
        text = "a whole number" if self.whole else "a finite number"
        if self.positive:
            text += " above 0"
        elif not self.signed:
            text += " of 0 or more"
        if self.most < inf:
            text += f" and at most {self.most:g}"
        if self.many:
            text += ", or a sequence of them"
        return text


@dataclass(frozen=True, kw_only=True)
class NumberOrWord(Option):
    """A finite number, not negative unless `signed`, or one of a few words."""

    words: tuple[str, ...]
    signed: bool = False

    def check(self, value: object) -> object:
        if isinstance(value, str) and value in self.words:
            return value
        try:
            return Number(self.name, "", "", signed=self.signed).check(value)
        except ValueError:
            number = "a finite number" + ("" if self.signed else " of 0 or more")
            raise self.refusal(value, f"{', '.join(map(repr, self.words))} or {number}") from None

    def parse(self, text: str) -> object:
        try:
            number = float(text)
        except ValueError:
            return self.check(text.strip())
        return self.check(number)


_POWERS = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


def _bytes_in(text: str) -> int:
    """The bytes that a text such as "2GB" or "1.5 GiB" means, or 0 if it is no size."""
    found = re.fullmatch(r"([\d.e+]+) *(?:([kmgt])(i?))?b?", text.strip().lower())
    if not found:
        return 0
    number, prefix, binary = found.groups()
    base = 1024 if binary else 1000
    try:
        return int(float(number) * base ** _POWERS[prefix])
    except (ValueError, OverflowError):
        return 0


@dataclass(frozen=True)
class Size(Option):
    """A number of bytes."""

    def check(self, value: object) -> int:
        size = _bytes_in(str(value))
        if size <= 0:
            raise self.refusal(value, "a size such as '2GB' or '500MB'")
        return size


@dataclass(frozen=True)
class Location(Option):
    """A path."""

    def check(self, value: object) -> object:
        if not isinstance(value, str | PathLike):
            raise self.refusal(value, "a path")
        return value


@dataclass(frozen=True)
class File(Location):
    """The path of a file that the task reads. In a recipe, it counts from the recipe's folder."""
