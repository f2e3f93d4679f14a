"""`napari-primaldual`: a command for each task, `run` for batches, and a few helpers."""

import io
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from .._inputs.recipe_format import VERSION
from .._io.batch import run_batch
from .._io.batch_summary import explain
from .._io.formats.recognize import format_of
from .._io.recipe_files import check_recipe_path, load_recipe, save_recipe
from .._io.recipes import Recipe
from .._io.run_recipe import input_files, process
from .._storage.guard import overlap
from .._storage.termination import tidy_on_sigterm
from .._tasks.registry import RUNNING, TASKS, Input, Task
from .demo import demo
from .distill import distill
from .doctor import doctor
from .flags import FILE_SPACING, flag, handling_flags, handling_from, matching
from .samples import samples
from .train import train

_PATH = click.Path(path_type=Path)


class _Commands(click.Group):
    """Takes "_" for "-" in a command's name, and shows an error as one line."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A pipe on Windows has a code page, which lacks most letters. They become escapes."""
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().parse_args(ctx, args)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, cmd_name.replace("_", "-"))

    def invoke(self, ctx: click.Context) -> object:
        try:
            with tidy_on_sigterm():
                return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort):
            raise
        except (ValueError, TypeError, OSError, MemoryError, RuntimeError) as error:
            raise click.ClickException(explain(error)) from error


@click.group(
    cls=_Commands, commands=[demo, doctor, samples], context_settings={"max_content_width": 100}
)
@click.version_option(VERSION)
def main() -> None:
    """Restore, register and segment microscopy images."""


@main.command(params=handling_flags())
@click.argument("recipe", type=_PATH)
@click.argument("inputs", nargs=-1, required=True, type=_PATH)
@click.option("--output-dir", required=True, type=_PATH, help="Where the results go.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["tif", "ome.tif", "ome.zarr", "png"]),
    default="tif",
    show_default=True,
    help="The kind of file to write.",
)
def run(
    recipe: Path, inputs: tuple[Path, ...], output_dir: Path, kind: str, **flags: object
) -> None:
    """Apply a recipe to many files. Those whose results are up to date are skipped."""
    loaded = load_recipe(recipe)
    sources = [path for given in inputs for path in matching(given)]
    with handling_from(flags) as handling:
        handling = replace(handling, spared=[recipe])
        if folders := [path for path in sources if path.is_dir() and not format_of(path)]:
            handling.note(
                f"A folder is read as a whole, and its numbered files as planes or frames. To run "
                f"each file by itself, give {folders[0] / '*.tif'} in place of {folders[0]}."
            )
        summary = run_batch(loaded, sources, output_dir, "." + kind, handling)
    if summary.failed:
        raise click.ClickException(str(summary))
    handling.say(str(summary))


def _one_file(task: Task, source: Path, output: Path, save: Path | None, **flags: Any) -> None:
    """The body of a task's command."""
    given = {one.name: flags.pop(f"{one.name}_file") for one in task.inputs}
    files: dict[str, Path] = {name: path for name, path in given.items() if path}
    with handling_from(flags) as handling:
        parameters = {name: value for name, value in flags.items() if value is not None}
        if "psf" in files and _is_psf_model(files["psf"]):
            parameters["psf"] = task.declaration.options["psf"].parse(str(files.pop("psf")))
        recipe = Recipe(task, parameters, files)
        if save:
            if overlap(save, output):
                raise ValueError(f"{save} would replace the result. Give the recipe another name.")
            check_recipe_path(save, input_files(recipe, source), handling.overwrite)
            handling = replace(handling, spared=[save])
        process(recipe, source, output, handling)
    if save:
        save_recipe(save, recipe)


def _is_psf_model(given: Path) -> bool:
    """Whether --psf holds a model, such as "1.5", and not a file's name, even a mistyped one."""
    return not given.exists() and not given.suffix[1:].isalpha()


def _input_flag(task: Task, one: Input) -> click.Option:
    """The flag that names the file of a further array."""
    text = one.help
    if one.name == "psf":
        text += " Or a model, such as 'gaussian sigma=1.5', or 'widefield' or 'confocal' with "
        text += "those of na, wavelength (µm) and index that the file does not give."
    required = one.required or task.declaration.requires(one.name)
    names = [f"--{one.name}", f"{one.name}_file"]
    return click.Option(names, type=_PATH, help=text, required=required)


def _command(task: Task) -> click.Command:
    """A task's command, with a flag for each of its inputs and options."""
    declared = task.declaration
    params: list[click.Parameter] = [
        click.Argument(["source"], type=_PATH, metavar="INPUT"),
        click.Argument(["output"], type=_PATH),
        *(_input_flag(task, one) for one in task.inputs),
    ]
    for name, option in declared.options.items():
        if name not in (*RUNNING, "psf"):
            required = declared.requires(name)
            shown = FILE_SPACING if name == "spacing" else option
            params.append(flag(shown, None if required else declared.defaults[name], required))
    params.append(
        click.Option(
            ["--save-recipe", "save"], type=_PATH, help="Also write these settings as a recipe."
        )
    )
    return click.Command(
        task.name.replace("_", "-"),
        callback=partial(_one_file, task),
        params=params + handling_flags(),
        help=declared.summary,
    )


main.add_command(distill)
main.add_command(train)
for _task in TASKS.values():
    main.add_command(_command(_task))
