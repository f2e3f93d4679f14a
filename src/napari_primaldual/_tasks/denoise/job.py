"""Splits a stack into the independent problems of `denoise` or `fuse`."""

from typing import NamedTuple

from ..._convex.arrays import Field, Spacing
from ..._execution.job import Job, like
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import CameraNoise
from ..._models.options import Model, ModelOptions, merged
from ..._models.problem import obstacles_of
from ..._solver.workspace import WindowFn, Workspace
from .estimate import estimate_models
from .problem import solve_denoising


class SolvedAxes(NamedTuple):
    smoothed: str
    """The gradient acts along these."""
    spacing: Spacing
    joint: str
    """One problem spans these: the smoothed axes, and C if channels are coupled."""


def solved_axes(stack: Stack, couple_channels: bool, smooth_time: float) -> SolvedAxes:
    """The axes of one denoising problem. Along all others, the problems are independent."""
    smoothed = stack.space
    spacing = stack.spacing_along(smoothed)
    if smooth_time > 0 and stack.length("T") > 1:
        smoothed = "T" + smoothed
        spacing = (1 / smooth_time, *spacing)
    joint = smoothed
    if couple_channels and stack.length("C") > 1:
        joint = "C" + smoothed
    return SolvedAxes(smoothed, spacing, joint)


def denoising_job(
    stack: Stack,
    options: ModelOptions,
    *,
    fused: bool = False,
    couple_channels: bool = False,
    smooth_time: float = 0.0,
) -> Job:
    """`fused` makes the stack's frames observations of one image."""
    axes = solved_axes(stack, couple_channels, smooth_time)
    coupled = "C" in axes.joint
    models = estimate_models(stack, options, axes.smoothed, axes.spacing, fused, coupled)
    parameters = {
        **merged([model.keywords for model in models]),
        "axes": stack.axes,
        "spacing": stack.spacing,
        "couple_channels": couple_channels,
    }
    floats = max(_floats_per_pixel(model, len(axes.smoothed)) for model in models)
    if fused:
        output = like(stack, "image", axes.joint, without="T")
        read_axes = "T" + axes.joint
        floats += 3 * stack.length("T")  # Each frame as it is read, scaled and sorted.
    else:
        output = like(stack, "image", axes.joint)
        read_axes = "_" + axes.joint
        parameters["smooth_time"] = smooth_time
    if coupled:
        floats *= stack.length("C")

    def solve(work: Workspace, place: dict[str, int], frames: Field) -> WindowFn:
        return solve_denoising(work, place, frames, models[place.get("C", 0)], axes.spacing)

    independent = "".join(a for a in output.lengths if a in "TC" and a not in axes.joint)
    return Job(
        name="fuse" if fused else "denoise",
        parameters=parameters,
        stack=stack,
        solved_axes=axes.smoothed,
        indices=stack.indices(independent),
        read=lambda place: [Part(stack, place, read_axes)],
        solve=solve,
        outputs=[output],
        floats_per_pixel=floats,
        unchunkable_reason=models[0].regularizer.unchunkable_reason,
        obstacles=obstacles_of(models),
    )


def _floats_per_pixel(model: Model, ndim: int) -> int:
    floats = 2 + model.regularizer.floats_per_pixel(ndim)  # With the data and the result.
    if isinstance(model.data_term, CameraNoise):
        floats += 2  # The local intensity, and the weight that follows it.
    return floats
