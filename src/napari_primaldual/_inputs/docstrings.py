"""Completes a public function's docstring from its options, so that each is described once."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping

from .options import Choice, Option

_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(r"^\w+\n-+$", re.M)
_ENTRY = re.compile(r"^(?P<names>\w.*)\n(?: .*\n|\n)*", re.M)
_WIDTH = 96
_ARRAYS = {
    "image": "An array of NumPy, Dask, Zarr, xarray or CuPy. It is never changed.",
    "series": "An array with an axis of time, which `axes` calls T. It is never changed.",
    "frames": "Several images of one still scene, along the axis that `axes` calls T.",
    "reference": "The image before the motion.",
    "moving": "The image after the motion, of the same shape.",
    "labels": "An array of whole numbers. It is never changed.",
    "mask": "The drift is measured only where this is not zero.",
    "result": "What `correct_drift` or `stabilize` gave.",
    "callback": "Is given a `Progress` now and then. It may raise `Stopped` to keep the result as "
    "it stands, or `Cancelled`.",
}
"""The parameters that are no options, for the docstrings that do not describe them."""


def with_parameters(docstring: str, names: Iterable[str], options: Mapping[str, Option]) -> str:
    """The numpydoc docstring, with an entry for each of `names`, in their order."""
    text = inspect.cleandoc(docstring) + "\n\n"
    if _HEADING not in text:
        at = found.start() if (found := _SECTION.search(text)) else len(text)
        text = f"{text[:at]}{_HEADING}\n{text[at:]}"
    start = text.index(_HEADING) + len(_HEADING)
    end = found.start() if (found := _SECTION.search(text, start)) else len(text)
    own = {
        name: found[0].rstrip()
        for found in _ENTRY.finditer(text[start:end])
        for name in found["names"].split(", ")
    }
    known = [name for name in names if name in {*own, *options, *_ARRAYS}]
    entries = dict.fromkeys(own.get(name) or _entry(name, options) for name in known)
    return "\n".join([text[: start - 1], *entries, "", text[end:]]).rstrip()


def _entry(name: str, options: Mapping[str, Option]) -> str:
    option = options.get(name)
    text = option.help if option else _ARRAYS[name]
    if isinstance(option, Choice):
        text += f" One of {', '.join(map(repr, option.choices))}."
    return (
        name + "\n" + textwrap.fill(text, _WIDTH, initial_indent="    ", subsequent_indent="    ")
    )
