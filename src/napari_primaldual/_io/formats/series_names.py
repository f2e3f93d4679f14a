"""Sorts the files of a folder into series, by what their names say."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..image_file import UNNAMED, Refused

_POSITION = "position"
_ROLES = {
    **dict.fromkeys(["t", "tp", "tm", "time", "timepoint", "frame", "sk"], "T"),
    **dict.fromkeys(["z", "zs", "zpos", "slice", "plane", "zplane", "zslice"], "Z"),
    **dict.fromkeys(["c", "ch", "chn", "chan", "channel", "w", "wave", "wavelength"], "C"),
    **dict.fromkeys(["s", "p", "m", "x", "y", "xy", "pos", "position", "point", "site"], _POSITION),
    **dict.fromkeys(["series", "scene", "well", "field", "fld", "fov", "tile", "roi"], _POSITION),
    **dict.fromkeys(["row", "col", "column", "stage", "view", "angle"], _POSITION),
}
_NUMBER = re.compile(r"((?<=[tzTZ])\d+\.\d+|\d+)")
_SIGNED_NUMBER = re.compile(r"((?<=[zZ])-?\d+(?:\.\d+)?|(?<=[tT])\d+\.\d+|\d+)")
_WORD = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)([-_= ]?)$")
_WELL = re.compile(r"(?<![A-Za-z0-9])([A-P])(\d\d?)(?![A-Za-z0-9])")
_WELL_OF_ROW_C = re.compile(r"(?<![A-Za-z0-9])C\d\d?[-_ ](?:s|w|ch|f|fld|site|field)\d")
"""A site or a channel after it shows that C03 is a well."""
_HARMONY = re.compile(r"r(\d+)c(\d+)f(\d+)p(\d+)-")
"""Opera and Operetta, where c is the column and p the plane."""
_METAMORPH = re.compile(r"_w(\d)([^_]+)")
"""The number of a channel, and then its name."""


@dataclass(frozen=True)
class Series:
    """Files that are the parts of one image."""

    name: str
    roles: str
    """For each axis of `numbers`, T, Z, C or `UNNAMED`."""
    files: Sequence[Path]
    numbers: np.typing.NDArray[np.intp]
    """Which of `files` belongs at each place, or -1 where there is none."""
    notes: tuple[str, ...]


class _Name(NamedTuple):
    path: Path
    words: tuple[str, ...]
    """What is before, between and after the numbers."""
    digits: tuple[str, ...]

    def values(self, fields: Iterable[int]) -> tuple[float, ...]:
        return tuple(float(self.digits[i]) for i in fields)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """By name, with 2 before 10."""

    def rank(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(paths, key=rank)


def channel_in_name(path: Path) -> str | None:
    found = _METAMORPH.search(path.stem)
    return found[2] if found else None


def series_in(files: Sequence[Path]) -> Iterator[Series]:
    """Names that differ in more than their numbers belong to different series."""
    rows = {well[1] for path in files for well in _WELL.finditer(path.stem)}
    plate = bool(rows - {"C"}) or any(_WELL_OF_ROW_C.search(path.stem) for path in files)
    # In z-2 the dash is a minus if other planes go without it.
    signed = all(any(re.search(z, path.stem) for path in files) for z in (r"[zZ]-\d", r"[zZ]\d"))
    groups: dict[tuple[str, ...], list[_Name]] = {}
    for path in files:
        name = _parsed(path, plate, signed)
        groups.setdefault(name.words, []).append(name)
    for names in groups.values():
        roles = _roles(names)
        places = [i for i, role in roles.items() if role == _POSITION]
        positions: dict[tuple[float, ...], list[_Name]] = {}
        for name in names:
            positions.setdefault(name.values(places), []).append(name)
        for members in positions.values():
            yield _series(members, roles)


def _parsed(path: Path, plate: bool, signed: bool) -> _Name:
    """`plate` says that C03 is a well, and not a channel, and `signed` that z-2 is below zero."""
    name = re.sub(r"(\.ome)?\.[A-Za-z]\w*$", "", path.name, flags=re.IGNORECASE)
    name = _HARMONY.sub(r"row\1col\2field\3z\4-", name)
    name = _METAMORPH.sub(r"_w\1", name)
    if plate:
        name = _WELL.sub("\\1\0\\2", name)
    parts = (_SIGNED_NUMBER if signed else _NUMBER).split(name)
    return _Name(path, tuple(parts[::2]), tuple(parts[1::2]))


def _role(before: str) -> str:
    """What a number counts, from the text before it."""
    if before.endswith("\0"):
        return _POSITION
    found = _WORD.search(before)
    if not found:
        return UNNAMED
    word, gap = found[1].lower(), found[2]
    # In dish_c_001, the letter names the dish.
    return UNNAMED if gap and len(word) == 1 and word not in "tz" else _ROLES.get(word, UNNAMED)


def _roles(names: Sequence[_Name]) -> dict[int, str]:
    """The role of each number that tells the files apart, by its place in the name."""

    def distinct(fields: Iterable[int]) -> int:
        chosen = list(fields)
        return len({name.values(chosen) for name in names})

    said = {i: _role(names[0].words[i]) for i in range(len(names[0].digits)) if distinct([i]) > 1}
    roles = {i: role for i, role in said.items() if role != UNNAMED}
    for i in said:
        # A counter or a time stamp that follows from the other numbers adds no axis.
        if i not in roles and distinct([*roles, i]) > distinct(roles):
            roles[i] = UNNAMED
    roles = dict(sorted(roles.items()))
    for i, role in list(roles.items()):
        later = {j: other for j, other in roles.items() if j > i}
        if role == UNNAMED and set(later.values()) & {"T", "Z"}:
            roles[i] = _POSITION  # As in cell2_z05.
        elif role in later.values() and _starts_anew(names, i, later, role):
            roles[i] = _POSITION  # As in cell2_005.
    return roles


def _starts_anew(names: Sequence[_Name], field: int, later: dict[int, str], role: str) -> bool:
    """Whether later numbers of this role count again for each value of `field`, unlike a clock."""
    inner = [i for i, other in later.items() if other == role]
    firsts: dict[tuple[float, ...], tuple[float, ...]] = {}
    for name in names:
        key, values = name.values([field]), name.values(inner)
        firsts[key] = min(firsts.get(key, values), values)
    return len(set(firsts.values())) == 1 or role != UNNAMED


def _series(names: Sequence[_Name], roles: dict[int, str]) -> Series:
    fields = {a: [i for i in roles if roles[i] == a] for a in ("T", UNNAMED, "Z", "C")}
    steps = {a: sorted({name.values(each) for name in names}) for a, each in fields.items()}
    steps = {a: values for a, values in steps.items() if len(values) > 1}
    places = {a: {value: i for i, value in enumerate(values)} for a, values in steps.items()}
    numbers = np.full([len(values) for values in steps.values()], -1, np.intp)
    for number, name in enumerate(names):
        at = tuple(places[a][name.values(fields[a])] for a in steps)
        if numbers[at] >= 0:
            raise Refused(
                f"{names[numbers[at]].path.name} and {name.path.name} have the same numbers. "
                "Move one of them to another folder."
            )
        numbers[at] = number
    uneven = any(
        len({round(b[0] - a[0], 6) for a, b in pairwise(values)}) > 1
        for letter, values in steps.items()
        if letter != "C" and len(fields[letter]) == 1
    )
    title = _title(names)
    notes = []
    if uneven:
        notes.append(
            f"The numbers of the files {title} have gaps. They were stacked as if they had none."
        )
    well = _WELL.search(names[0].path.stem)
    if "C" in steps and well and well[1] == "C" and len(well[2]) == 2:
        notes.append(
            f"{well[0]} in the name {names[0].path.name} was taken for a channel. If it is a well, "
            "give the files one by one, and not their folder."
        )
    return Series(title, "".join(steps), [name.path for name in names], numbers, tuple(notes))


def _title(names: Sequence[_Name]) -> str:
    """What the names have in common."""
    first = names[0]
    title = ""
    for i, digits in enumerate(first.digits):
        if all(name.digits[i] == digits for name in names):
            title += first.words[i] + digits
        else:
            word = first.words[i]
            title += word if _role(word) == UNNAMED else _WORD.sub("", word)
    title = (title + first.words[-1]).replace("\0", "")
    return re.sub(r"([-_ ])[-_ ]+", r"\1", title).strip("-_ .") or first.path.stem
