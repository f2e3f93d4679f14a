"""A paragraph for the methods of a paper, from the steps that an image remembers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from operator import eq

import numpy as np

from ..._execution.history import RESIDUAL, PastStep, past_steps
from ..._inputs.recipe_format import VERSION
from ..._tasks.registry import TASKS
from .sentences import CHAMBOLLE, REFERENCES, SENTENCES
from .values import Used, channel_in_words, in_words, joined, listed

_UNSTATED = ("axes", "spacing")
_RAW = ", with no background subtracted."
_ENDINGS = {
    "max_iter": "The iteration reached its limit before it had converged.",
    "stopped": "The iteration was stopped by hand before it had converged.",
}
_STATES = {
    "correct_drift": "drift correction",
    "stabilize": "alignment",
    "denoise": "denoising",
    "fuse": "fusion",
    "inpaint": "inpainting",
    "deconvolve": "deconvolution",
    "zoom": "reconstruction on a finer grid",
    RESIDUAL: "subtraction of the result from its input",
}


def methods_text(
    history: Sequence[str], measured: Sequence[str] | None = None, elsewhere: bool = False
) -> str:
    """Each step with the values that it used. It is empty for an image that remembers none.

    `measured` is the history of the image in which objects were measured, if any were. If that
    is from `elsewhere`, it is another file, whose past is not known.
    """
    steps = past_steps(history)
    if not steps:
        return ""
    versions = joined(dict.fromkeys(step.version for step in steps))
    opening = f"Images were processed with napari-primaldual {versions}"
    if any(step.task != "correct_drift" for step in steps):
        opening += f", which is built on a primal-dual method ({CHAMBOLLE})"
    sentences = [f"{opening}.", _voxels(steps[0]), *_in_turn(steps, None)]
    if elsewhere:
        sentences.append(f"Intensities were measured in separate images of the same field{_RAW}")
    elif measured is not None:
        sentences += _measurement(past_steps(measured), steps)
    text = " ".join(filter(None, sentences))
    cited = [full for short, full in REFERENCES.items() if short in text]
    return f"{text} References: {'; '.join(cited)}." if cited else text


def _in_turn(steps: Sequence[PastStep], first_before: PastStep | None) -> Iterator[str]:
    for before, step in zip([first_before, *steps], steps, strict=False):
        if before and _voxels(step) != _voxels(before):
            yield _voxels(step, later=True)
        yield from _sentences(step, _subject(step, before))
        if step.fills_the_border_of(before):
            yield "The empty pixels were thereby filled from their surroundings."


def _measurement(measured: Sequence[PastStep], steps: Sequence[PastStep]) -> Iterator[str]:
    """`measured` are the steps of the image whose intensities the table holds."""
    tasks = dict.fromkeys(step.task for step in measured)
    skips_some = any(step.task in _STATES and step.task not in tasks for step in steps)
    done = joined(_STATES.get(task, task) for task in tasks)
    image = f"images after {done}{' only' * skips_some}" if done else "unprocessed images"
    yield f"Intensities were measured in the {image}{_RAW}"
    if steps[-1].task == "refine_labels":
        yield "Objects were measured before their borders were smoothed."
    shared = len(list(takewhile(bool, map(eq, measured, steps))))
    if own := measured[shared:]:
        yield "Those images were prepared separately, as follows."
        yield from _in_turn(own, measured[shared - 1] if shared else None)


def _voxels(step: PastStep, later: bool = False) -> str:
    """Their size, or where that is not known, their proportions if they are not cubes."""
    if step.voxel:
        name = "Voxels" if "Z" in step.voxel else "Pixels"
        sides = " × ".join(map(in_words, step.voxel.values()))
        return f"{name} {'now ' * later}measured {sides} µm ({', '.join(step.voxel)})."
    with suppress(ValueError, TypeError, OverflowError):
        spacing = np.array(step.parameters.get("spacing") or 1, float, ndmin=1)
        if spacing.max() > spacing.min() > 0:
            ratio = " : ".join(map(in_words, (spacing / spacing.min()).tolist()))
            return f"The sides of a voxel were taken to be in the ratio {ratio}."
    return ""


def _subject(step: PastStep, before: PastStep | None) -> str:
    then = " then" if before else ""
    if step.channels and not (before and before.channels == step.channels):
        if len(step.channels) == 1:
            words = channel_in_words(step.channels[0])
            return f"{words[0].upper()}{words[1:]} was{then}"
        return f"The channels {joined(step.channels)} were{then}"
    if before:
        return "The results were then"
    return "The stacks were" if step.volume else "The images were"


def _sentences(step: PastStep, subject: str) -> Iterator[str]:
    used = Used(step.parameters, step.volume, step.channels)
    known = SENTENCES.get(step.task)
    first, *later = known(used) if known else [f"processed by the step {step.task}."]
    yield from (f"{subject} {first}", step.procedure, *later)
    if step.parameters.get("tol") != 0:
        yield _ENDINGS.get(step.ending, "")
    if others := listed(_unusual(step, used.left)):
        yield f"Further settings: {others}."


def _unusual(step: PastStep, values: Mapping[str, object]) -> dict[str, object]:
    """Those that are not the task's defaults. Another version may have had other defaults."""
    known = step.version == VERSION and step.task in TASKS
    usual = TASKS[step.task].declaration.defaults if known else {}
    return {k: v for k, v in values.items() if k not in _UNSTATED and v != usual.get(k)}
