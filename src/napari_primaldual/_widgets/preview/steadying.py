"""The frames from which the preview of a steadied series is made, and their drift."""

from itertools import product
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from ..._convex.arrays import Array
from ..._execution.job import Job
from ..._inputs.stack import Stack
from ..._solver.window import Window
from ..._tasks.correct_drift.estimate import Drift

STEADYING = ("correct_drift", "stabilize")


class Excerpt(NamedTuple):
    data: Array
    """The reference frame, and then the one on show."""
    box: dict[str, slice]
    """The pixels of the whole series that it stands for."""
    drift: Drift
    """That of its two frames, as measured on the whole series."""


def excerpt(
    whole: Stack, outer: dict[str, slice], job: Job, reference: int | Literal["running"]
) -> Excerpt:
    """`outer`, widened as far as the drift that the whole series' `job` has reaches."""
    if reference == "running":
        raise ValueError(
            "A running reference needs all earlier frames, so it has no preview. Press Run."
        )
    drift, axes, t = job.learned, job.solved_axes, outer["T"].start
    assert isinstance(drift, Drift)
    ends = [outer.get(a, slice(0, 1)) for a in axes]
    corners = np.array([(*at, 1) for at in product(*((end.start, end.stop) for end in ends))])
    reach = [ceil(far) for far in abs(corners @ drift.transforms[t].T - corners).max(axis=0)[:-1]]
    window = Window.clipped(corners[0, :-1], corners[-1, :-1], whole.shape(axes)).grown(reach)
    box = outer | {a: part for a, part in zip(axes, window.slices, strict=True) if a in outer}
    frames = [whole.view({**box, "T": frame}, whole.axes) for frame in (reference, t)]
    return Excerpt(
        np.concatenate(frames, whole.axes.index("T")),
        box | {"T": slice(t - 1, t + 1)},
        drift.part([reference, t], window.starts),
    )
