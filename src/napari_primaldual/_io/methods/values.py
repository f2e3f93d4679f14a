"""The values that one step used, in words. Those that no sentence has taken are listed last."""

from collections.abc import Iterable, Mapping, Sequence

_LONGEST_LIST = 8
"""A longer one, such as a list of labels, is only counted."""


class Used:
    """They come from a file, so a value may be of any type, or absent."""

    def __init__(
        self, values: Mapping[str, object], volume: bool = False, channels: Sequence[str] = ()
    ) -> None:
        self.left = dict(values)
        self.channels = channels
        self.in_3d = "in 3D" if volume else ""

    def take(self, name: str) -> object:
        return self.left.pop(name, None)

    def words(self, name: str) -> str:
        """Empty if the value is absent."""
        value = self.take(name)
        return "" if value is None else in_words(value)

    def phrase(self, name: str, template: str) -> str:
        """The template with the value at its braces. It is empty if that is absent or zero."""
        value = self.take(name)
        return template.format(in_words(value)) if value else ""

    def choice(self, name: str, phrases: Mapping[str, str]) -> str:
        """The phrase for the value. One that has none stays for the list."""
        value = self.left.get(name)
        return phrases[str(self.take(name))] if isinstance(value, str) and value in phrases else ""

    def bracket(self, **templates: str) -> str:
        """The phrases of those values that are present, in brackets."""
        present = ((template, self.words(name)) for name, template in templates.items())
        stated = (template.format(words) for template, words in present if words)
        return f"({text})" if (text := "; ".join(stated)) else ""


def channel_in_words(label: str) -> str:
    """From its name or its number."""
    return f"channel {label}" if label.isdigit() else f"the {label} channel"


def with_numbers(method: str, bracket: str) -> str:
    """A citation at the end of the method shares the bracket."""
    return f"{method} {bracket}".strip().replace(") (", "; ")


def joined(words: Iterable[str]) -> str:
    """As in "a, b and c". Empty words are left out."""
    *first, last = list(filter(None, words)) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def sentence(*parts: str) -> str:
    """Empty if all parts are."""
    text = " ".join(filter(None, parts)).replace(" ,", ",")
    return f"{text}." if text else ""


def listed(values: Mapping[str, object]) -> str:
    known = ((name, value) for name, value in values.items() if value not in (None, [], {}))
    return "; ".join(f"{name.replace('_', ' ')} {in_words(value)}" for name, value in known)


def in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return f"[{listed(value)}]"
    if isinstance(value, list):
        many = len(value) > _LONGEST_LIST
        return f"({len(value)} values)" if many else joined(map(in_words, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return "none" if value is None else str(value)
