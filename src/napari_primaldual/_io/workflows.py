"""Recipes of several steps, each of which names the results that it takes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._execution.history import ALIGNING
from .._tasks.registry import GUIDE, MEASURE, Input
from .recipes import Recipe

INPUT = "input"
"""The name by which a step takes the file itself."""
MOST_STEPS = 32
_MOVING_TASKS = (*ALIGNING, "zoom", "fuse")
_NAME = re.compile(r"[^\W_][\w -]{0,39}(?<! )")
"""A step's name is part of its file's name."""


@dataclass(frozen=True)
class Step:
    name: str
    recipe: Recipe
    image: str = INPUT
    """The step whose result is this one's main input."""
    takes: Mapping[str, str] = field(default_factory=dict)
    """For further inputs, the steps whose results they are."""
    channels: tuple[int | str, ...] = ()
    """Those of `channels_from` that are used, by number or by name. Without any, all are."""

    @property
    def channels_from(self) -> str:
        """The main input, unless that is labels, which are snapped to an image."""
        return self.takes.get(GUIDE, self.image)

    @property
    def gives(self) -> str:
        """The name of its main output: image, labels or flow."""
        return self.recipe.task.outputs[0]


@dataclass(frozen=True)
class Workflow:
    """Steps in the order in which they run. One that cannot work is refused."""

    steps: Sequence[Step]

    def __post_init__(self) -> None:
        if not 1 <= len(self.steps) <= MOST_STEPS:
            raise ValueError(f"It must have from 1 to {MOST_STEPS} steps")
        for number, step in enumerate(self.steps, 1):
            if fault := next(_faults(step, self.steps[: number - 1]), None):
                raise ValueError(f"Step {number} ({step.name!r}) {fault}")

    @classmethod
    def of(cls, recipe: "Recipe | Workflow") -> "Workflow":
        return cls([Step(recipe.task.suffix, recipe)]) if isinstance(recipe, Recipe) else recipe

    def is_taken(self, step: Step) -> bool:
        """Whether a later step works on its result."""
        return any(step.name in (one.image, *one.takes.values()) for one in self.steps)

    def way_to(self, step: Step) -> Iterator[Step]:
        """That step, the one whose result it works on, and so on."""
        return _way_to(step.name, self.steps)

    @property
    def ends(self) -> list[Step]:
        """The last step of each branch."""
        return [step for step in self.steps if all(one.image != step.name for one in self.steps)]

    @property
    def files(self) -> list[Path]:
        """All that its steps name."""
        recipes = (step.recipe for step in self.steps)
        return [f for r in recipes for f in (*r.inputs.values(), *r.named_files.values())]


def free_name(wanted: str, steps: Sequence[Step]) -> str:
    """That name, or a lettered one if a step has it. Numbers are for the images of a file."""
    used = {step.name.casefold() for step in steps}
    names = (wanted, *(f"{wanted}-{letter}" for letter in "bcdefghijklmnopqrstuvwxyz"))
    return next((name for name in names if name.casefold() not in used), wanted)


def _faults(step: Step, earlier: Sequence[Step]) -> Iterator[str]:
    task, gives = step.recipe.task, {one.name: one.gives for one in earlier}
    if not _NAME.fullmatch(step.name) or "_" in step.name:
        yield "needs a name of up to 40 letters, digits, spaces and hyphens"
    if step.name.casefold() in (INPUT, *map(str.casefold, gives)):
        yield "has a name that is in use. Give it another"
    for name in (step.image, *step.takes.values()):
        if name != INPUT and name not in gives:
            known = ", ".join([INPUT, *gives])
            yield f"takes {name!r}, which no earlier step gives. Use one of {known}"
    wanted = "labels" if task.name == "refine_labels" else "image"
    if gives.get(step.image, wanted) != wanted:
        yield f"needs {_words(wanted)}, but {step.image!r} gives {_words(gives[step.image])}"
    inputs = {one.name: one for one in task.inputs}
    for name, source in step.takes.items():
        if name in step.recipe.inputs:
            yield f"has both a file and a step as its {name}. Keep one"
        if name == MEASURE and step.recipe.parameters.get("mode") not in ("objects", "instances"):
            yield f'finds no objects to {MEASURE}. Segment with "mode": "instances"'
        if source in gives and not _suits(gives[source], inputs[name]):
            yield f"cannot take {_words(gives[source])} as its {name}"
        ours, theirs = (_last_move(one, earlier) for one in (step.image, source))
        if inputs[name].aligned and name != "moving" and ours != theirs:
            yield (
                f"takes {source!r} as its {name}, which does not lie over {step.image!r}, since "
                f"{ours or theirs!r} moves the pixels. Take a result from after that step"
            )
    yield from _channel_faults(step, earlier)
    given = {*step.recipe.parameters, *step.recipe.inputs, *step.takes}
    needed = [one.name for one in task.inputs if one.required]
    needed += filter(task.declaration.requires, task.declaration.options)
    if lacking := [name for name in needed if name not in given]:
        yield f"lacks its {lacking[0]}, which {task.name} needs"
    if earlier and task.name == "segment" and not _is_taught(step):
        yield 'has no "classifier" and no "seeds". Give one, or "n_classes" of 2 or more'


def _is_taught(step: Step) -> bool:
    parameters, arrays = step.recipe.parameters, {*step.recipe.inputs, *step.takes}
    clustered = (parameters.get("n_classes") or 0) > 1
    return bool(clustered or parameters.get("classifier") or arrays & {"seeds", "probabilities"})


def _channel_faults(step: Step, earlier: Sequence[Step]) -> Iterator[str]:
    """A step cannot take a channel that an earlier one has left behind."""
    for giver in _way_to(step.channels_from, earlier):
        if kept := giver.channels:
            named = all(isinstance(one, str) for one in kept)
            for one in step.channels:
                if one >= len(kept) if isinstance(one, int) else named and one not in kept:
                    yield (
                        f"takes the channel {one!r}, but {giver.name!r} keeps only {list(kept)}. "
                        'Name an earlier step as its "image"'
                    )
            return


def _way_to(name: str, steps: Sequence[Step]) -> Iterator[Step]:
    """The step of that name, the one whose result it works on, and so on."""
    for step in reversed(steps):
        if step.name == name:
            yield step
            name = step.image


def _last_move(name: str, steps: Sequence[Step]) -> str | None:
    """The last step on the way to a result that took pixels to other places."""
    moves = (step.name for step in _way_to(name, steps) if step.recipe.task.name in _MOVING_TASKS)
    return next(moves, None)


def _suits(given: str, wanted: Input) -> bool:
    if wanted.name == "also":
        return given != "flow"
    return given == ("labels" if wanted.labels else "image")


def _words(output: str) -> str:
    return {"image": "an image", "flow": "a flow"}.get(output, output)
