"""Splits a stack into the independent problems of `denoise` or `fuse`."""

from collections.abc import Mapping
from dataclasses import replace
from math import sqrt

from ..._convex.arrays import Field
from ..._estimation.camera_faults import describe_camera, without_faults
from ..._execution.hooks import Preview
from ..._execution.job import Job, like
from ..._inputs.camera import Camera
from ..._inputs.derived import Excerpt
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import CameraNoise
from ..._models.options import Model, ModelOptions, merged
from ..._models.problem import obstacles_of
from ..._solver.parallel import Callback
from ..._solver.workspace import WindowFn, Workspace
from .defaults import FRAMES_SAMPLED
from .estimate import cameras_of, estimate_models
from .light import KeepLight
from .problem import SolvedAxes, solve_denoising

_FLOATS_TO_CORRECT = 4
"""The corrected pixels are kept, and finding them takes a little more than the solve does."""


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
    keep_light: KeepLight = "off",
    callback: Callback | None = None,
) -> Job:
    """`fused` makes the stack's frames observations of one image."""
    axes = solved_axes(stack, couple_channels, smooth_time)
    coupled = "C" in axes.joint
    models = estimate_models(stack, options, axes.smoothed, axes.spacing, fused, coupled)
    cameras = cameras_of(models)
    corrected = without_faults(stack, _of_one_frame(cameras, stack) if fused else cameras)
    if isinstance(callback, Preview) and isinstance(whole := callback.learned, Stack):
        corrected = Excerpt(whole, callback.corner, stack.shape(stack.axes)).as_stack()
    parameters = {
        **merged([model.keywords for model in models]),
        "axes": stack.axes,
        "spacing": stack.spacing,
        "couple_channels": couple_channels,
    }
    keep_light = _resolved(keep_light, options, models)
    if keep_light != "off":  # Left out otherwise, so that earlier checkpoints are still known.
        parameters["keep_light"] = keep_light
    floats = max(_floats_per_pixel(model, len(axes.smoothed)) for model in models)
    if fused:
        output = like(stack, "image", axes.joint, without="T")
        read_axes = "T" + axes.joint
        floats += 3 * stack.length("T")  # Each frame as it is read, scaled and sorted.
    else:
        output = like(stack, "image", axes.joint)
        read_axes = "_" + axes.joint
        parameters["smooth_time"] = smooth_time
    if corrected is not stack:
        floats += _FLOATS_TO_CORRECT
    if coupled:
        floats *= stack.length("C")

    def solve(work: Workspace, place: dict[str, int], frames: Field) -> WindowFn:
        if corrected is not stack:
            part = Part(corrected, place, read_axes)
            frames = work.build(lambda window: window.read(part), work.space_of(part))
        return solve_denoising(work, place, frames, models[place.get("C", 0)], axes, keep_light)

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
        notes=_notes(cameras, stack.length("C")),
        learned=None if corrected is stack else corrected,
    )


def _resolved(keep_light: KeepLight, options: ModelOptions, models: list[Model]) -> KeepLight:
    """Where the light is kept. A model that the caller names is solved as it is stated."""
    if keep_light == "auto":
        is_automatic = replace(options, strength=1.0, noise="auto") == ModelOptions()
        return "specimen" if is_automatic and cameras_of(models) else "off"
    if keep_light != "off" and not models[0].data_term.has_variance:
        raise ValueError(
            "keep_light would bring back the pixels that noise='impulse' removes. Leave it unset."
        )
    return keep_light


def _of_one_frame(cameras: Mapping[int, Camera], stack: Stack) -> dict[int, Camera]:
    """The cameras of single frames, from those of their mean."""
    n = min(stack.length("T"), FRAMES_SAMPLED)
    return {
        c: replace(camera, gain=n * camera.gain, read_noise=sqrt(n) * camera.read_noise)
        for c, camera in cameras.items()
    }


def _notes(cameras: Mapping[int, Camera], channels: int) -> list[str]:
    """What was found of each channel's camera."""
    found = {c: " ".join(describe_camera(camera)) for c, camera in cameras.items()}
    if len(set(found.values())) == 1 and len(found) == channels:
        return list(filter(None, [found[0]]))
    return [f"Channel {c}: {text}" for c, text in found.items() if text]


def _floats_per_pixel(model: Model, ndim: int) -> int:
    floats = 2 + model.regularizer.floats_per_pixel(ndim)  # With the data and the result.
    if isinstance(model.data_term, CameraNoise):
        floats += 2  # The local intensity, and the weight that follows it.
    return floats
