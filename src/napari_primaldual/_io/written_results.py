"""Which files in a folder are the results of one source."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

from .read import read_pictures
from .write import beside


class Written(NamedTuple):
    steps: list[list[Path]]
    """For each step its result, or one for each image of a file that holds several."""
    surplus: list[Path]
    """Those from a time when the source held another number of images."""


def written_for(source: Path, targets: Sequence[Path], axes: str) -> Written:
    """`axes` are those with which the source is read."""
    numbered = [
        list(takewhile(Path.exists, (beside(target, str(number)) for number in count(1))))
        for target in targets
    ]
    images = len(numbered[0]) or 1
    if any(numbered):
        with suppress(ValueError, OSError):  # It has failed, and says why.
            images = len(read_pictures(source, axes))
    found = Written([], [])
    for target, several in zip(targets, numbered, strict=True):
        single = [target] if target.exists() else []
        found.steps.append(several[:images] if images > 1 else single)
        found.surplus.extend([*single, *several[images:]] if images > 1 else several)
    return found
