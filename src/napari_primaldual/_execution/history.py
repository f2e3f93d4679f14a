"""The steps that an image remembers."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from .._inputs.description import Channel, Description

_FILLING = ("denoise", "fuse", "inpaint", "deconvolve", "zoom")
"""The tasks that give a value to a pixel that has none."""
ALIGNING = ("correct_drift", "stabilize")
"""Those that move the frames of a series within their field."""
CUT_SHORT = ("max_iter", "stopped")
"""The reasons for which a solve ends before it has done what its settings ask."""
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
    """The names or numbers of the input's channels, if all have one."""
    volume: bool
    procedure: str
    ending: str
    """One of `CUT_SHORT`, or empty."""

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
                ending=str(stored.get("ending", "")),
            )
            steps.append(step)
    return steps


def of_residual(history: Sequence[str]) -> tuple[str, ...]:
    """That of what the last step removed. That step is of this release, and so can be read."""
    step = json.loads(history[-1])
    step |= {"task": RESIDUAL, "parameters": {}, "procedure": "", "ending": ""}
    return (*history, json.dumps(step))


def of_follower(own: Description, aligned: Description) -> tuple[str, ...]:
    """That of an image once it has been moved as the series `aligned` just was."""
    step = json.loads(aligned.history[-1])
    measured = "The motion was measured on another image of the same frames."
    step["procedure"] = f"{measured} {step.get('procedure', '')}".strip()
    step["parameters"].pop("channel", None)
    return (*own.history, json.dumps(step | {"channels": labels_of(own.channels)}))


def labels_of(channels: Sequence[Channel]) -> list[str]:
    """For `PastStep.channels`."""
    labels = [one.name or str(one.number or "") for one in channels]
    return labels if all(labels) else []


def was_aligned(history: Sequence[str]) -> bool:
    return any(step.task in (*ALIGNING, "apply_motion") for step in past_steps(history))


def fills_a_border(history: Sequence[str]) -> bool:
    """Whether a step guessed the pixels that moving the frames had left uncovered."""
    steps = past_steps(history)
    continued = any(step.parameters.get("border") == "edge" for step in steps)
    return continued or any(map(PastStep.fills_the_border_of, steps[1:], steps))
