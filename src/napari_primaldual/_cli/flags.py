"""Turns declared options into flags, and flags into how files are handled."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
from tqdm import tqdm

from .._chunking.scheduler import connected
from .._inputs.options import Choice, Flag, Option
from .._inputs.shared_options import BACKEND, CHUNKS, MEMORY, SCHEDULER
from .._io.run_recipe import Handling
from .._solver.report import Progress


class _Parsed(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, option: Option) -> None:
        self._option = option
        self.name = "|".join(option.choices) if isinstance(option, Choice) else "value"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"[{self.name}]" if "|" in self.name else "VALUE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._option.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def flag(option: Option, default: Any = None, required: bool = False) -> click.Option:
    """It gives None unless it is used, so that the default stays that of the function."""
    name = option.name.replace("_", "-")
    text = option.help + (f"  [default: {default}]" if default is not None else "")
    if isinstance(option, Flag):
        return click.Option([f"--{name}/--no-{name}"], default=None, help=text)
    return click.Option([f"--{name}"], type=_Parsed(option), help=text, required=required)


def handling_flags() -> list[click.Parameter]:
    switches = {
        "--overwrite": "Replace outputs that exist.",
        "--keep-type": "Write images in the input's type, with rounding and saturation.",
        "--all-outputs": "Also write the confidence, the illumination or the flow.",
        "--quiet": "Print errors only.",
    }
    return [
        *map(flag, (BACKEND, CHUNKS, MEMORY, SCHEDULER)),
        *(click.Option([name], is_flag=True, help=text) for name, text in switches.items()),
    ]


@contextmanager
def handling_from(flags: dict[str, Any]) -> Iterator[Handling]:
    """Takes those of `handling_flags` out of `flags`, and shows progress while it lasts."""
    quiet, address = flags.pop("quiet"), flags.pop("scheduler")
    keywords = {
        name: value for name in ("backend", "chunks", "memory") if (value := flags.pop(name))
    }
    switches = {name: flags.pop(name) for name in ("overwrite", "keep_type", "all_outputs")}
    form = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with (
        connected(address),
        tqdm(total=1, bar_format=form, leave=False, disable=quiet or None) as bar,
    ):

        def progress(now: Progress) -> None:
            bar.update(now.fraction - bar.n)

        say = (lambda _: None) if quiet else bar.write
        yield Handling(keywords, progress=progress, say=say, **switches)
