"""Reads the steps that an image remembers."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

_FILLING = ("denoise", "fuse", "inpaint", "deconvolve", "zoom")
"""The tasks that give a value to a pixel that has none."""
ALIGNING = ("correct_drift", "stabilize")
"""Those that move the frames of a series within their field."""
RESIDUAL = "residual"
"""The step, though no task, that takes a result away from its input."""


@dataclass(frozen=True)
class PastStep:
    task: str
    version: str
    parameters: Mapping[str, object]
    voxel: Mapping[str, float]
    """The sides of the input's voxels in µm, by axis, as far as they are known."""
    channels: Sequence[str]
    """The names of the input's channels, if all have one."""
    volume: bool
    procedure: str

    def fills_the_border_of(self, before: "PastStep | None") -> bool:
        return bool(before and before.parameters.get("border") == "nan" and self.task in _FILLING)


def past_steps(history: Sequence[str]) -> list[PastStep]:
    """Without what no release wrote."""
    steps = []
    for text in history:
        with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            stored = dict(json.loads(text))
            step = PastStep(
                task=str(stored["task"]),
                version=str(stored["version"]),
                parameters=dict(stored["parameters"]),
                voxel={str(a): float(side) for a, side in dict(stored.get("voxel", {})).items()},
                channels=list(map(str, stored.get("channels", []))),
                volume=bool(stored.get("volume")),
                procedure=str(stored.get("procedure", "")),
            )
            steps.append(step)
    return steps


def of_residual(history: Sequence[str]) -> tuple[str, ...]:
    """That of what the last step removed. That step is of this release, and so can be read."""
    step = json.loads(history[-1]) | {"task": RESIDUAL, "parameters": {}, "procedure": ""}
    return (*history, json.dumps(step))


def was_aligned(history: Sequence[str]) -> bool:
    return any(step.task in (*ALIGNING, "apply_motion") for step in past_steps(history))


def fills_a_border(history: Sequence[str]) -> bool:
    """Whether a step guessed the pixels that moving the frames had left uncovered."""
    steps = past_steps(history)
    continued = any(step.parameters.get("border") == "edge" for step in steps)
    return continued or any(map(PastStep.fills_the_border_of, steps[1:], steps))
