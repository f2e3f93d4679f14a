"""Ties a public function to its options, so that every call is checked."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar

from .options import Option

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Declaration:
    function: Callable[..., Any]
    options: Mapping[str, Option]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The default of each parameter, as the function's signature has it."""
        return {n: p.default for n, p in inspect.signature(self.function).parameters.items()}

    def requires(self, name: str) -> bool:
        return self.defaults[name] is inspect.Parameter.empty

    def check(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._check(name, value) for name, value in keywords.items()}

    def _check(self, name: str, value: Any) -> Any:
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


_DECLARED: dict[Callable[..., Any], Declaration] = {}


def declare(*options: Option, **shared: Any) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """`shared` gives the defaults of the keywords that the function takes with `**`."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(function)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            return function(*args, **shared | _DECLARED[checked].check(kwargs))

        signature = inspect.signature(function)
        listed = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        only = inspect.Parameter.KEYWORD_ONLY
        listed += [inspect.Parameter(name, only, default=value) for name, value in shared.items()]
        vars(checked)["__signature__"] = signature.replace(parameters=listed)
        _DECLARED[checked] = Declaration(checked, {option.name: option for option in options})
        return checked

    return decorate


def declaration_of(function: Callable[..., Any]) -> Declaration:
    return _DECLARED[function]
