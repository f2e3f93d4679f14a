"""Writes a table as CSV that a spreadsheet opens as it was meant."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

Cell: TypeAlias = str | int | float | np.integer | np.floating | None

ENCODING = "utf-8-sig"
"""Without the byte order mark, Excel reads "µm" in the computer's old code page."""
_LONGEST_HEADER = 2**17
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
"""Matches the start of a text that a spreadsheet would run."""
_NUMBER_OR_DATE = re.compile(r"[\s.,]*\d[\d\s.,:/%+\-eE]*")
"""Matches the whole of a text that it would convert, such as "007", "1-2" or "3E5"."""


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write the rows one by one, straight to `path`. The caller checks and drafts the file."""
    # A file's name may hold bytes that are no text.
    with path.open("w", encoding=ENCODING, errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell_text, header))
        writer.writerows(map(cell_text, row) for row in rows)


def header_of(path: Path) -> list[str]:
    """The names of a file's columns, or none if it cannot be read as `write_csv` writes."""
    try:
        with path.open(encoding=ENCODING, newline="") as file:
            return next(csv.reader([file.readline(_LONGEST_HEADER)]), [])
    except (OSError, ValueError, csv.Error):
        return []


def rows_of(path: Path, columns: Sequence[str] | None = None) -> Iterator[dict[str, str]]:
    """Each row by the names in its file, or by `columns` in their place."""
    with path.open(encoding=ENCODING, errors="replace", newline="") as file:
        yield from islice(csv.DictReader(file, columns, restval=""), columns is not None, None)


class CsvPart(NamedTuple):
    """One of several files that are joined."""

    path: Path
    columns: Sequence[str]
    """The names that its columns get."""
    added: Mapping[str, str]
    """Further columns, which go after its first, each with its one cell."""


def join_csv(path: Path, parts: Sequence[CsvPart], filler: Callable[[str], str]) -> None:
    """Write the rows of all `parts` to `path`. `filler` gives a column's cell where it lacks."""
    columns: list[str] = []
    for _, (first, *others), added in parts:
        position = 0
        for name in (first, *added, *others):  # A new one goes after that which it follows here.
            if name not in columns:
                columns.insert(position, name)
            position = columns.index(name) + 1
    blank = {name: filler(name) for name in columns}
    with path.open("w", encoding=ENCODING, newline="") as joined:
        writer = csv.DictWriter(joined, columns)
        writer.writeheader()
        for source, names, added in parts:
            writer.writerows({**blank, **row, **added} for row in rows_of(source, names))


def cell_text(value: Cell) -> str:
    """Text that would not stay text gets an apostrophe in front. What is not finite is empty."""
    if isinstance(value, str):
        misread = _FORMULA.match(value) or _NUMBER_OR_DATE.fullmatch(value)
        return "'" + value if misread else value
    if isinstance(value, int | np.integer):
        return str(int(value))
    if value is None or not math.isfinite(value):
        return ""
    if isinstance(value, np.float32 | np.float16):
        return str(value)  # Its own digits, and not those of the nearest float64.
    return f"{value:.15g}"  # A spreadsheet keeps no more.
