"""What the stand-in for CuPy counts each time that a chunk is solved."""

from collections import Counter
from math import prod
from typing import NamedTuple
from unittest.mock import patch

import fake_cupy

from napari_primaldual._chunking.stretch import Stretch


class Visit(NamedTuple):
    counts: Counter
    sent: int
    """The pixels of the chunk with its halo."""
    kept: int
    """Those that are wanted back."""


def visits_of(call, **keywords):
    """The result of a call on the stand-in, its visits to chunks, and the counts of all of it."""
    visits, run = [], Stretch.run

    def counted(stretch, inner, outer, kept, count):
        with fake_cupy.counting() as counts:
            found = run(stretch, inner, outer, kept, count)
        visits.append(Visit(counts, prod(outer.shape), prod(kept.shape)))
        return found

    with patch.object(Stretch, "run", counted), fake_cupy.counting() as total:
        result = call(backend="cupy", **keywords)
    return result, visits, total
