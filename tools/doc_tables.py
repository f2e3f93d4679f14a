"""Writes the manual's tables of regularisers and data terms, from their classes.

python tools/doc_tables.py
"""

import inspect
import re
from pathlib import Path

from napari_primaldual._models.data_terms import DATA_TERMS
from napari_primaldual._models.regularizers import REGULARIZERS
from napari_primaldual._tasks.inpaint.splines import SPLINES

DOCS = Path(__file__).parent.parent / "docs"


def formula(kind):
    """The first paragraph of its docstring, as a table's cell."""
    return " ".join(inspect.getdoc(kind).split("\n\n")[0].split()).replace("|", r"\|")


def keyword(kind):
    return f'`"{kind.name}"`'


TABLES = {
    "data terms": [
        ("`noise`", "data(u)"),
        *((keyword(kind), formula(kind)) for kind in DATA_TERMS.values()),
    ],
    "regularizers": [
        ("`regularizer`", "R(u)"),
        *((keyword(kind), formula(kind)) for kind in REGULARIZERS.values()),
        *((f"{keyword(kind)} (inpainting)", formula(kind)) for kind in SPLINES.values()),
    ],
    "noises": [
        ("The image comes from", "In a widget", "Keyword"),
        ("Any camera or photomultiplier", "Automatic", '`"auto"`'),
        *((kind.suits, kind.label, keyword(kind)) for kind in DATA_TERMS.values()),
    ],
    "specimens": [
        ("The clean image is", "In a widget", "Keyword", "Side effect"),
        *((one.suits, one.label, keyword(one), one.side_effect) for one in REGULARIZERS.values()),
    ],
}


def with_tables(text):
    """A page in which the table after each `<!-- table: NAME -->` is written anew."""

    def table(found):
        head, *rows = ("| " + " | ".join(row) + " |\n" for row in TABLES[found[2]])
        return "".join([found[1], head, "|---" * len(TABLES[found[2]][0]) + "|\n", *rows])

    return re.sub(r"(<!-- table: (.*) -->\n\n)(?:\|.*\n)*", table, text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(with_tables(page.read_text("utf-8")), "utf-8")
