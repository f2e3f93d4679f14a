"""The page on which a person checks a batch. It is one file, and runs no script."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import escape
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .._solver.report import ABOVE_THE_IMAGE, NO_CLASSES, NOT_CONVERGED
from .image_file import Picture
from .tables import in_frames
from .thumbnails import SIDE, thumbnail

_MARK = '<meta name="generator" content="napari-primaldual">'
_HEAD = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">{_MARK}
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Results of the batch</title>
<style>
body {{ font: 15px/1.4 sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em }}
section {{ border-top: 1px solid #bbb }} h2 {{ font-size: 1.1em; overflow-wrap: anywhere }}
figure {{ display: inline-block; margin: 0 .6em .6em 0; vertical-align: top }}
img {{ width: {SIDE}px; height: {SIDE}px; object-fit: contain; background: #222; image-rendering: pixelated }}
.failed {{ color: #b00020 }} .notes {{ background: #fff4d6; padding: .4em .6em }}
table {{ border-collapse: collapse }} th, td {{ text-align: left; padding: .15em 1.2em .15em .3em }}
section p {{ white-space: pre-line; margin: .4em 0 }} details {{ margin-bottom: 1em; white-space: pre-line }}
</style></head><body><h1>Results of the batch</h1>
"""  # noqa: E501
_QUALITY = 85
_DOUBTS = {
    NOT_CONVERGED: NOT_CONVERGED,
    NO_CLASSES: "May be empty",
    ABOVE_THE_IMAGE: "Background too high",
}
"""For the words in a report that call for a look, those in the overview."""


class Entry(NamedTuple):
    """The texts of one file, in the order of the table's columns."""

    file: str
    status: str
    results: str
    objects: int | str | None
    """A number, or where several steps count, the name and the number of each."""
    frames: int | None
    """Those in which they were counted. An object counts once in each."""
    images: int | None
    """Those in the file, such as wells, which have those frames between them."""
    report: str
    notes: str
    methods: str


def is_our_page(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _MARK.encode() in file.read(len(_HEAD))
    return False


def remarks_text(remarks: Sequence[str]) -> str:
    lines = "".join(f'<p class="notes">{escape(text)}</p>' for text in remarks)
    return f"<header>{lines}</header>"


def page_text(
    counts: str, remarks: Sequence[str], entries: Sequence[Entry], sections: Sequence[str]
) -> str:
    """`counts` says how many files were done. An overview of all comes before their sections."""
    titles = "".join(f"<th>{title}</th>" for title in ("File", "Status", "Objects", "Look at"))
    return "\n".join(
        [
            f"{_HEAD}<p>{escape(counts)}</p>{remarks_text(remarks)}<table><tr>{titles}</tr>",
            *map(_row, count(), entries),
            "</table><p>Each picture is the middle plane of the middle frame, with its own "
            "contrast.</p>",
            *sections,
            "</body></html>\n",
        ]
    )


def _doubts(report: str) -> list[str]:
    return [short for words, short in _DOUBTS.items() if words in report]


def _row(number: int, entry: Entry) -> str:
    doubts = _doubts(entry.report) + ["Has notes"] * bool(entry.notes)
    doubts += ["Nothing found"] * (entry.objects == 0)
    cells = [
        f'<td><a href="#{number}">{escape(entry.file)}</a></td>',
        f'<td class="{entry.status}">{entry.status}</td>',
        f"<td>{_counted(entry)}</td>",
        f'<td class="{"notes" if doubts else ""}">{". ".join(doubts)}</td>',
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _counted(entry: Entry) -> str:
    if entry.objects is None:
        return ""
    return escape(in_frames(entry.objects, entry.frames or 1, entry.images or 1))


def section(
    number: int, entry: Entry, shown: Sequence[Sequence[Picture]], titles: Sequence[str]
) -> str:
    title = f"{escape(entry.file)}: {entry.status}"
    lines = [f'<section id="{number}"><h2 class="{entry.status}">{title}</h2>']
    for i in range(len(shown[0])):
        row = [(title, some[i]) for title, some in zip(titles, shown, strict=False) if some[i:]]
        lines.append(f"<div>{''.join(_figures(row))}</div>")
    if entry.objects is not None:
        lines.append(f"<p>Objects: {_counted(entry)}</p>")
    for line in entry.report.splitlines():
        lines.append(f'<p class="{"notes" if _doubts(line) else ""}">{escape(line)}</p>')
    if entry.notes:
        lines.append(f'<p class="notes">{escape(entry.notes)}</p>')
    if entry.methods:
        lines.append(f"<details><summary>Methods</summary>{escape(entry.methods)}</details>")
    return "\n".join([*lines, "</section>\n"])


def _figures(row: Sequence[tuple[str, Picture]]) -> Iterator[str]:
    from imagecodecs import jpeg8_encode

    for title, picture in row:
        with suppress(ValueError, OSError, RuntimeError):  # A damaged file has failed already.
            data = base64.b64encode(jpeg8_encode(thumbnail(picture), _QUALITY)).decode()
            caption = escape(" ".join(filter(None, [title, picture.description.name])))
            yield (
                f'<figure><img alt="{caption}" src="data:image/jpeg;base64,{data}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )
