"""How the files of a run are handled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._inputs.options import Keywords
from .._solver.report import Progress


@dataclass(frozen=True)
class Handling:
    """How files are run and written. None of this changes what is computed."""

    keywords: Keywords = field(default_factory=dict)
    """Such as the backend and the memory limit."""
    overwrite: bool = False
    keep_type: bool = False
    all_outputs: bool = False
    tables: bool = False
    """Also measure dotted objects. Split ones are always measured."""
    skip_finished: bool = False
    """Keep a result that is up to date, and replace one that is not."""
    spared: Sequence[Path] = ()
    """Further files that no output may replace, such as the recipe's."""
    frame_interval: float | None = None
    """In seconds. It is written in the place of what a file says of its frames."""
    recipe_digests: Mapping[str, str] = field(default_factory=dict)
    """Of each step of a batch, by its name."""
    recipe_digest: str = ""
    """That of the step in hand, which its result records."""
    progress: Callable[[Progress], object] = lambda _: None
    say: Callable[[str], object] = lambda _: None
    """Is told what was written."""
    note: Callable[[str], object] = lambda _: None
    """Is told what had to be assumed."""


def as_part(handling: Handling, index: int, count: int) -> Handling:
    """The handling of one of `count` equal parts, whose progress is that of the whole."""

    def progress(within: Progress) -> None:
        handling.progress(Progress((index + within.fraction) / count, within.check))

    return replace(handling, progress=progress)
