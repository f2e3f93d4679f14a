"""Puts the library's messages, which speak of keywords, into the words on the screen."""

import re
from collections.abc import Iterable, Mapping

from .._inputs.options import Choice
from .._inputs.shared_options import SCHEDULER
from .._psf.models import MODELS
from .._tasks.registry import Task

_PHRASES = {
    "Raise the limit (max_iter)": "Raise the iteration limit under Advanced",
    "Stopped early on purpose, after": "Done. Stopped early on purpose, as is usual here, after",
    "A lower tolerance": "A lower 'Tolerance' under Advanced",
    "Raise it, or pass float64.": "Raise it.",
    "or a sequence of them": "or several with commas between them",
    "The seeds hold": "The strokes hold",
    "the seeds hold": "the strokes hold",
    "The psf's": "The PSF's",
    "makes the psf": "makes the PSF",
    "but memory allows": "but 'Memory limit' allows",
    "with memory of": "with a 'Memory limit' of",
    "ask for it with overwrite": "tick 'Overwrite'",
    "the image's spacing": "the image's 'Voxel size'",
    "The robust model": "'Texture'",
    "Pass a ": "Choose a ",
    "Pass an ": "Choose an ",
    "Pass its ": "Use its ",
}
"""Those in which a label in the place of a keyword is not enough."""
_JARGON = {"huber", "regularizer", "tol"}
"""Like those with an underscore, these are keywords anywhere. One such as "noise" or "memory" is a
plain word, unless it has a value, is the subject of its sentence or is to be set."""
_BEFORE_A_KEYWORD = re.compile(r"\b(?:[Ll]eave|[Ll]ower|[Rr]aise|[Ss]et|psf's) $")
_SENTENCE_START = re.compile(r"(?:^|[.:] |\n)$")
_VERB = re.compile(r" (?:cannot|go|goes|has|holds|is|must|needs)\b")
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_VALUE = rf"(?:{_QUOTED}(?: or {_QUOTED})*|True|False|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_BEFORE, _AFTER = r"(?<![\w/\\.-])", r"(?![\w/\\-]|\.\w)"
"""Around a whole word that is no part of a path."""


class Wording:
    """What one task's keywords and their values are called in its widget."""

    def __init__(self, task: Task, image_label: str = "Image") -> None:
        options = [*task.declaration.options.values(), SCHEDULER]
        if "psf" in task.declaration.options:
            options += [option for model in MODELS.values() for option in model]
        first = next(iter(task.declaration.defaults))
        self._labels = {first: image_label} | {option.name: option.label for option in options}
        self._labels |= {one.name: one.label for one in task.inputs}
        self._choices = {o.name: o.choices for o in options if isinstance(o, Choice)}

    def __call__(self, text: str, verbatim: Iterable[str] = ()) -> str:
        """`text` in the widget's words. The user's own, such as names of layers, are `verbatim`."""
        names = "|".join(self._labels)
        flags = "|".join(name.replace("_", "-") for name in self._labels)
        parts = {
            "own": "|".join([*map(re.escape, verbatim), rf"(?<=got ){_QUOTED}"]),
            "phrase": _BEFORE + f"(?:{'|'.join(map(re.escape, _PHRASES))})",
            "setting": rf"{_BEFORE}(?:{names})={_VALUE}",
            "flag": rf"{_BEFORE}--(?:{flags}){_AFTER}",
            "quoted": _QUOTED,
            "names": rf"{_BEFORE}(?:{names})(?:(?:,| and| or) (?:{names}))*{_AFTER}",
        }
        pattern = "|".join(f"(?P<{kind}>{part})" for kind, part in parts.items())
        return re.sub(pattern, self._reworded, text)

    def _reworded(self, found: re.Match[str]) -> str:
        text, before = found[0], found.string[: found.start()]
        match found.lastgroup:
            case "phrase":
                return _PHRASES[text]
            case "setting":
                return self._setting(*text.split("=", 1))
            case "flag":
                return f"'{self._labels[text[2:].replace('-', '_')]}'"
            case "quoted":
                every = {k: v for choices in self._choices.values() for k, v in choices.items()}
                return _with_labels(text, every)
            case "names":
                return self._names(text, before, found.string[found.end() :])
        return text

    def _setting(self, name: str, value: str) -> str:
        value = {"True": "on", "False": "off"}.get(value, value)
        return f"'{self._labels[name]}' set to {_with_labels(value, self._choices.get(name, {}))}"

    def _names(self, text: str, before: str, after: str) -> str:
        """One word, or a list of them, each of which may be a keyword."""
        subject = _SENTENCE_START.search(before) and _VERB.match(after)
        jargon = any("_" in word or word in _JARGON for word in re.findall(r"\w+", text))
        if not (subject or jargon or _BEFORE_A_KEYWORD.search(before)):
            return text
        if subject and after.startswith(" must") and self._labels.get(text, "").isalpha():
            return self._labels[text]  # Its capital marks it well enough.
        return _with_labels(re.sub(r"\b(?!and\b|or\b)\w+", r"'\g<0>'", text), self._labels)


def _with_labels(text: str, labels: Mapping[str, str]) -> str:
    """`text` with each quoted name replaced by its label."""
    return re.sub(_QUOTED, lambda name: f"'{labels.get(name[0][1:-1], name[0][1:-1])}'", text)
