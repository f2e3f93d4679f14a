"""Writes a table as CSV that a spreadsheet opens as it was meant."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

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


def join_csv(path: Path, sources: Sequence[Path], filler: Callable[[str], str]) -> None:
    """Write the rows of all `sources` to `path`. `filler` gives a column's cell where it lacks."""
    columns: list[str] = []
    for header in map(header_of, sources):
        position = 0
        for name in header:  # A new column goes after the one that it follows in its own file.
            if name not in columns:
                columns.insert(position, name)
            position = columns.index(name) + 1
    blank = {name: filler(name) for name in columns}
    with path.open("w", encoding=ENCODING, newline="") as joined:
        writer = csv.DictWriter(joined, columns)
        writer.writeheader()
        for source in sources:
            with source.open(encoding=ENCODING, newline="") as file:
                writer.writerows(blank | row for row in csv.DictReader(file))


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
