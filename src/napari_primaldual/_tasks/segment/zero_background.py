"""Gives the background of `mode="objects"` the label 0, which other programs take for none."""

from dataclasses import replace

import numpy as np

from ..._convex.arrays import Array, Field
from ..._execution.job import Job
from ..._inputs.options import Flag
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace

ZERO_BACKGROUND = Flag(
    "zero_background",
    "Background as 0",
    "Give the background of dotted objects the label 0, in place of that of its strokes.",
    only_with=("mode", ("objects",)),
)


def with_zero_background(job: Job) -> Job:
    background = job.parameters["background"]

    def solve(work: Workspace, place: dict[str, int], *fields: Field | None) -> WindowFn:
        solved = job.solve(work, place, *fields)

        def make(window: Window) -> tuple[Array, Array]:
            labels, confidence = solved(window)
            return np.where(labels == background, 0, labels), confidence

        return make

    return replace(job, parameters={**job.parameters, "zero_background": True}, solve=solve)
