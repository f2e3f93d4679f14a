"""Kinds of option. A task declares its options once, for the call, the command and the widget."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from math import inf
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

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
    only_with: tuple[str, tuple[Any, ...]] | None = None
    """Another option, and those of its values with which this one has an effect."""

    def check(self, value: Any) -> Any:
        """The value in plain Python types, or an error that says what is accepted."""
        if not isinstance(value, str):
            raise self.refusal(value, "text")
        return value

    def parse(self, text: str) -> Any:
        """The value that a person means by `text`."""
        return self.check(text.strip())

    def refusal(self, value: Any, accepted: str) -> ValueError:
        return ValueError(f"{self.name} must be {accepted}, but got {value!r}.")


@dataclass(frozen=True)
class Flag(Option):
    def check(self, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise self.refusal(value, "True or False")
        return bool(value)


@dataclass(frozen=True)
class Choice(Option):
    choices: Mapping[str, str]
    """Each value, with what a widget calls it."""

    def check(self, value: Any) -> Any:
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

    def check(self, value: Any) -> Any:
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        several = self.many and isinstance(plain, list | tuple) and len(plain) > 0
        numbers = plain if several else [plain]
        if not all(map(self._accepts, numbers)):
            raise self.refusal(value, self._accepted())
        cast = tuple(int(n) if self.whole else float(n) for n in numbers)
        return cast if several else cast[0]

    def parse(self, text: str) -> Any:
        try:
            numbers = [float(word) for word in text.strip("()[] ").replace(",", " ").split()]
        except ValueError:
            raise self.refusal(text, self._accepted()) from None
        if len(numbers) > 1 and not self.many:
            raise self.refusal(text, self._accepted() + ", written with a decimal point")
        return self.check(numbers[0] if len(numbers) == 1 else numbers)

    def _accepts(self, number: Any) -> bool:
        if isinstance(number, bool) or not isinstance(number, Real):
            return False
        value = float(number)
        above = value > 0 if self.positive else value >= 0 or self.signed
        in_range = above and value <= self.most and abs(value) < inf
        return in_range and (value.is_integer() or not self.whole)

    def _accepted(self) -> str:
        text = "a whole number" if self.whole else "a finite number"
        text += " above 0" if self.positive else "" if self.signed else " of 0 or more"
        text += f" and at most {self.most:g}" if self.most < inf else ""
        return text + (", or a sequence of them" if self.many else "")


@dataclass(frozen=True)
class Size(Option):
    """A number of bytes."""

    def check(self, value: Any) -> int:
        found = re.fullmatch(r"([\d.e+]+) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
        try:
            assert found
            power = " kmgt".index(found[2] or " ")
            size = int(float(found[1]) * (1024 if found[3] else 1000) ** power)
        except (AssertionError, ValueError, OverflowError):
            size = 0
        if size <= 0:
            raise self.refusal(value, "a size such as '2GB' or '500MB'")
        return size


@dataclass(frozen=True)
class Location(Option):
    def check(self, value: Any) -> Any:
        if not isinstance(value, str | PathLike):
            raise self.refusal(value, "a path")
        return value
