"""Turns declared options into flags, and flags into how files are handled."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from glob import glob
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from .._chunking.scheduler import connected
from .._inputs.options import Choice, Flag, Option
from .._inputs.shared_options import BACKEND, CHUNKS, MEMORY, SCHEDULER, SPACING
from .._io.handling import Handling
from .._solver.report import Progress

FILE_SPACING = replace(
    SPACING,
    help="The size of a voxel along each of Z, Y and X in micrometres, in the order of the axes. "
    "It replaces the file's. If the least value is 1, they are only proportions.",
)


# Older releases of click, which are supported, cannot subscript ParamType.
class _Parsed(click.ParamType):  # type: ignore[type-arg]
    """A flag's text, which its option parses and checks."""

    def __init__(self, option: Option) -> None:
        self._option = option
        self.name = "|".join(option.choices) if isinstance(option, Choice) else "value"

    def get_metavar(self, param: click.Parameter, ctx: click.Context | None = None) -> str:
        """click 8.1 passes no context."""
        return f"[{self.name}]" if "|" in self.name else "VALUE"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        try:
            return self._option.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def flag(option: Option, default: object = None, required: bool = False) -> click.Option:
    """It gives None unless it is used, so that the default stays that of the function."""
    name = option.name.replace("_", "-")
    text = option.help
    if default is not None:
        text += f"  [default: {default}]"
    if isinstance(option, Flag):
        return click.Option([f"--{name}/--no-{name}"], default=None, help=text)
    return click.Option([f"--{name}"], type=_Parsed(option), help=text, required=required)


def matching(given: Path) -> list[Path]:
    """The files that a pattern stands for, since Windows leaves patterns to the program."""
    if given.exists():
        return [given]
    return sorted(map(Path, glob(str(given)))) or [given]


def handling_flags() -> list[click.Parameter]:
    """The flags that say how files are run and written, which every task's command has."""
    switches = {
        "--overwrite": "Replace outputs that exist.",
        "--keep-type": "Write images in the input's type, with rounding and saturation.",
        "--all-outputs": "Also write the confidence, the illumination or the flow.",
        "--tables": "Also write the table of a flow, or those of dotted objects.",
        "--quiet": "Print errors only.",
    }
    return [
        *map(flag, (BACKEND, CHUNKS, MEMORY, SCHEDULER)),
        *(click.Option([name], is_flag=True, help=text) for name, text in switches.items()),
    ]


@contextmanager
def handling_from(flags: dict[str, Any]) -> Iterator[Handling]:
    """Takes those of `handling_flags` out of `flags`, and shows progress while it lasts."""
    quiet = flags.pop("quiet")
    address = flags.pop("scheduler")
    keywords = {
        name: value for name in ("backend", "chunks", "memory") if (value := flags.pop(name))
    }
    switches = {
        name: flags.pop(name) for name in ("overwrite", "keep_type", "all_outputs", "tables")
    }
    form = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # With disable=None, tqdm shows the bar only on a terminal.
    with (
        connected(address),
        tqdm(total=1, bar_format=form, leave=False, disable=quiet or None) as bar,
    ):

        def progress(now: Progress) -> None:
            bar.update(now.fraction - bar.n)

        say = (lambda _: None) if quiet else bar.write
        yield Handling(keywords, progress=progress, say=say, note=say, **switches)
