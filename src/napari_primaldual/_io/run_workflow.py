"""Runs the steps of a workflow on one file. Each result is a file, which later steps read.

So a step is chunked, shared among workers, resumed and skipped just as a recipe of its own is.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from .._convex.arrays import DType
from .._inputs.description import Description
from .._tasks.registry import MEASURE
from .handling import Handling, as_part
from .parts import Part, channel_names, channel_number
from .read import read_pictures, stem
from .run_recipe import further_files, input_files, process
from .tables import has_tables
from .workflows import INPUT, Step, Workflow
from .write import beside

Targets: TypeAlias = Mapping[Path, Sequence[Path]]
"""For each source, the result of each step."""


def result_paths(workflow: Workflow, source: Path, folder: Path, ending: str) -> list[Path]:
    """That of each step. A result that is worked on further is never cut down to a PNG."""
    return [
        folder / f"{stem(source)}_{step.name}{'.tif' if ending == '.png' and taken else ending}"
        for step, taken in ((step, workflow.is_taken(step)) for step in workflow.steps)
    ]


def step_handling(workflow: Workflow, step: Step, handling: Handling) -> Handling:
    """What is asked of all steps, as far as it applies to this one."""
    handling = replace(handling, recipe_digest=handling.recipe_digests.get(step.name, ""))
    if len(workflow.steps) == 1:
        return handling
    measurable = step.gives == "flow" or step.recipe.parameters.get("mode") == "objects"
    return replace(
        handling,
        keep_type=handling.keep_type and not workflow.is_taken(step),
        tables=handling.tables and measurable,
    )


def tabled_steps(workflow: Workflow, handling: Handling) -> list[Step]:
    """Those that measure objects."""
    return [
        step
        for step in workflow.steps
        if MEASURE in step.takes
        or has_tables(step.recipe, step_handling(workflow, step, handling).tables)
    ]


def process_workflow(
    workflow: Workflow, source: Path, targets: Sequence[Path], handling: Handling
) -> list[str]:
    """A report for each step that had to be run, on each image of the source.

    Of several steps, each report and each note begins with the name of its result.
    """
    first, *later = workflow.steps
    if not (later or first.takes or first.channels):
        each = step_handling(workflow, first, handling)
        return list(map(str, process(first.recipe, source, targets[0], each)))
    read = [path for step in workflow.steps for path in input_files(step.recipe, source)]
    if missing := [path for path in read if not path.exists()]:
        raise FileNotFoundError(f"{missing[0]} does not exist. Check the name and the folder.")
    handling = replace(handling, spared=[*handling.spared, *read])
    images = _checked_images(workflow, source)
    reports, every_name = [], [name for name, _ in images]
    for i, (name, dtype) in enumerate(images):
        part, paths = Part(i, every_name, {"file": source.name}, source, dtype), list(targets)
        if len(images) > 1:
            part = replace(part, names={**part.names, "image": name or str(i + 1)})
            paths = [beside(target, str(i + 1)) for target in targets]
        reports += _run_steps(workflow, part, paths, as_part(handling, i, len(images)))
    return reports


def _checked_images(workflow: Workflow, source: Path) -> list[tuple[str | None, DType]]:
    """The name and the type of each image. One that any step would refuse is refused now."""
    pictures = read_pictures(source, workflow.steps[0].recipe.parameters.get("axes") or "")
    if not any(step.recipe.parameters.get("axes") for step in workflow.steps):
        for picture in pictures:
            _check_time(workflow, picture.description)
            names = {INPUT: channel_names(picture)}
            for step in (one for one in workflow.steps if one.channels_from in names):
                offered = names[step.channels_from]
                with _naming(step):
                    chosen = [channel_number(one, offered) for one in step.channels]
                if step.gives == "image":
                    names[step.name] = [offered[n] for n in chosen] or offered
    return [(one.description.name, one.data.dtype) for one in pictures]


def _check_time(workflow: Workflow, described: Description) -> None:
    """Planes may stand in for frames, but not those of a true stack, nor in only some steps."""
    moving = [step for step in workflow.steps if step.recipe.task.series]
    if len(workflow.steps) == 1 or not moving or "T" in described.axes or "Z" not in described.axes:
        return
    if "Z" in described.sizes or any(step.image != INPUT for step in moving[:1]):
        raise ValueError(
            f"The step {moving[0].name!r} needs a movie, but the file holds a stack of planes. If "
            f'they are frames, give the first step the axes "{described.axes.replace("Z", "T")}".'
        )


@contextmanager
def _naming(step: Step) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"In the step {step.name!r}: {error}") from error


def _run_steps(
    workflow: Workflow, part: Part, targets: Sequence[Path], handling: Handling
) -> list[str]:
    steps, reports = workflow.steps, []
    files = {INPUT: part.source} | {s.name: t for s, t in zip(steps, targets, strict=True)}
    several_tables = len(tabled_steps(workflow, handling)) > 1
    for number, step in enumerate(steps):
        taken = {name: files[giver] for name, giver in step.takes.items()}
        recipe = replace(step.recipe, inputs=further_files(step.recipe, part.source) | taken)
        names = {**part.names, "step": step.name} if several_tables else part.names
        own = replace(part, names=names, channels=step.channels)
        each = as_part(step_handling(workflow, step, handling), number, len(steps))
        target = files[step.name]
        each = replace(each, note=partial(_note_on, target, handling.note))
        with _naming(step):
            solved = process(recipe, files[step.image], target, each, own)
        reports += [said_of(target, str(report)) for report in solved]
    return reports


def said_of(result: Path, text: str) -> str:
    return f"{result.name}: {text}"


def _note_on(result: Path, note: Callable[[str], object], text: str) -> None:
    note(text if text.startswith(result.name) else said_of(result, text))
