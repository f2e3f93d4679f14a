"""Ties a public function to its options, so that every call is checked."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar

from .docstrings import with_parameters
from .options import Keywords, Option

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Declaration:
    """A public function with its options, which the commands and the widgets are built from."""

    function: Callable[..., object]
    options: Mapping[str, Option]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        """The first line of the docstring."""
        return (self.function.__doc__ or "").partition("\n")[0]

    @cached_property
    def defaults(self) -> Keywords:
        """The default of each parameter, as the function's signature has it."""
        return {n: p.default for n, p in inspect.signature(self.function).parameters.items()}

    def requires(self, name: str) -> bool:
        """Whether the parameter has no default."""
        return self.defaults.get(name) is inspect.Parameter.empty

    def check(self, keywords: Mapping[str, object]) -> dict[str, Any]:
        """The `Keywords` as their options give them back, or an error for the first bad one."""
        return {name: self._check(name, value) for name, value in keywords.items()}

    def _check(self, name: str, value: object) -> object:
        if name not in self.defaults:
            close = get_close_matches(name, self.defaults, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(
                f"{self.name} has no option {name!r}.{hint} It takes {', '.join(self.options)}."
            )
        if name == "callback" and not (value is None or callable(value)):
            raise ValueError(f"callback must be a function of one argument, but got {value!r}.")
        if name not in self.options or (value is None and self.defaults[name] is None):
            return value
        return self.options[name].check(value)


_DECLARED: dict[Callable[..., object], Declaration] = {}


def declare(*options: Option, **shared: object) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """A decorator that has these options check the keywords of each call.

    `shared` gives the defaults of the keywords that the function takes with `**`.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(function)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            keywords: Keywords = shared | _DECLARED[checked].check(kwargs)
            return function(*args, **keywords)

        vars(checked)["__signature__"] = _spelled_out(inspect.signature(function), shared)
        _DECLARED[checked] = Declaration(checked, {option.name: option for option in options})
        names = inspect.signature(checked).parameters
        checked.__doc__ = with_parameters(function.__doc__ or "", names, _DECLARED[checked].options)
        return checked

    return decorate


def _spelled_out(signature: inspect.Signature, shared: Mapping[str, object]) -> inspect.Signature:
    """The signature with each shared keyword and its default in place of `**`."""
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in shared.items()
    ]
    return signature.replace(parameters=own + added)


def declaration_of(function: Callable[..., object]) -> Declaration:
    """The declaration of a function that `declare` decorates."""
    return _DECLARED[function]
