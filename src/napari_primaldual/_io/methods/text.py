"""A paragraph for the methods of a paper, from the steps that an image remembers."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._inputs.recipe_format import VERSION
from ..._tasks.registry import task_named
from .sentences import CHAMBOLLE, REFERENCES, SENTENCES
from .values import Used, in_words, joined, listed

_UNSTATED = ("axes", "spacing")
_FILLING = ("denoise", "fuse", "inpaint", "deconvolve", "zoom")
"""The tasks that give a value to a pixel that has none."""


@dataclass(frozen=True)
class _Step:
    task: str
    version: str
    parameters: Mapping[str, object]
    voxel: Mapping[str, float]
    """The sides of the input's voxels in µm, by axis, as far as they are known."""
    channels: Sequence[str]
    """The names of the input's channels, if all have one."""
    volume: bool
    procedure: str


def methods_text(history: Sequence[str]) -> str:
    """Each step with the values that it used. It is empty for an image that remembers none."""
    steps = list(filter(None, map(_parsed, history)))
    if not steps:
        return ""
    versions = joined(dict.fromkeys(step.version for step in steps))
    opening = f"Images were processed with napari-primaldual {versions}"
    if any(step.task != "correct_drift" for step in steps):
        opening += f", which is built on a primal-dual method ({CHAMBOLLE})"
    sentences = [f"{opening}."]
    for before, step in zip([None, *steps], steps, strict=False):
        if not before or _voxels(step) != _voxels(before):
            sentences.append(_voxels(step))
        sentences += _sentences(step, _subject(step, before))
        if before and before.parameters.get("border") == "nan" and step.task in _FILLING:
            sentences.append("The empty pixels were thereby filled from their surroundings.")
    text = " ".join(filter(None, sentences))
    cited = [full for short, full in REFERENCES.items() if short in text]
    return f"{text} References: {'; '.join(cited)}." if cited else text


def _parsed(text: str) -> _Step | None:
    """None for what no release wrote."""
    with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
        stored = dict(json.loads(text))
        return _Step(
            task=str(stored["task"]),
            version=str(stored["version"]),
            parameters=dict(stored["parameters"]),
            voxel={str(a): float(side) for a, side in dict(stored.get("voxel", {})).items()},
            channels=list(map(str, stored.get("channels", []))),
            volume=bool(stored.get("volume")),
            procedure=str(stored.get("procedure", "")),
        )
    return None


def _voxels(step: _Step) -> str:
    """Their size, or where that is not known, their proportions if they are not cubes."""
    if step.voxel:
        name = "Voxels" if "Z" in step.voxel else "Pixels"
        sides = " × ".join(map(in_words, step.voxel.values()))
        return f"{name} measured {sides} µm ({', '.join(step.voxel)})."
    with suppress(ValueError, TypeError, OverflowError):
        spacing = np.array(step.parameters.get("spacing") or 1, float, ndmin=1)
        if spacing.max() > spacing.min() > 0:
            ratio = " : ".join(map(in_words, (spacing / spacing.min()).tolist()))
            return f"The sides of a voxel were taken to be in the ratio {ratio}."
    return ""


def _subject(step: _Step, before: _Step | None) -> str:
    then = " then" if before else ""
    if step.channels and not (before and before.channels == step.channels):
        if len(step.channels) == 1:
            return f"The {step.channels[0]} channel was{then}"
        return f"The channels {joined(step.channels)} were{then}"
    if before:
        return "The results were then"
    return "The stacks were" if step.volume else "The images were"


def _sentences(step: _Step, subject: str) -> Iterator[str]:
    used = Used(step.parameters, step.volume)
    known = SENTENCES.get(step.task)
    first, *later = known(used) if known else [f"processed by the step {step.task}."]
    yield from (f"{subject} {first}", step.procedure, *later)
    if others := listed(_unusual(step, used.left)):
        yield f"Further settings: {others}."


def _unusual(step: _Step, values: Mapping[str, object]) -> dict[str, object]:
    """Those that are not the task's defaults. Another version may have had other defaults."""
    known = step.version == VERSION and step.task in SENTENCES
    usual = task_named(step.task).declaration.defaults if known else {}
    return {k: v for k, v in values.items() if k not in _UNSTATED and v != usual.get(k)}
