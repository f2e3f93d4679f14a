"""Splits a stack into the independent problems of `denoise` or `fuse`."""

from collections.abc import Mapping
from dataclasses import replace
from math import sqrt
from typing import Literal

from ..._backends.dispatch import BackendName
from ..._convex.arrays import Field, Values
from ..._estimation.camera import estimate_camera
from ..._estimation.camera_faults import describe_camera, without_faults
from ..._execution.hooks import Preview
from ..._execution.job import Job, like
from ..._inputs.camera import Camera
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import CameraNoise, Impulse, Poisson
from ..._models.options import Model, ModelOptions, merged
from ..._models.problem import obstacles_of
from ..._solver.parallel import Callback
from ..._solver.workspace import WindowFn, Workspace
from .defaults import FRAMES_SAMPLED
from .estimate import cameras_of, estimate_models
from .light import KeepLight
from .movie import Movie, neighbors
from .problem import SolvedAxes, solve_denoising
from .scan_lines import LineShift, with_lines_aligned
from .source import Source
from .stripes import Stripes, stripe_hints, without_stripes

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
    smooth_time: float | Literal["auto"] = 0.0,
    stripes: Stripes = None,
    offers_stripes: bool = False,
    line_shift: LineShift = 0.0,
    keep_light: KeepLight = "off",
    backend: BackendName = "auto",
    callback: Callback | None = None,
) -> Job:
    """`fused` makes the stack's frames observations of one image.

    The report points out stripes only for a call that `offers_stripes`, and so can remove them.
    """
    follows_motion = smooth_time == "auto"
    axes = solved_axes(stack, couple_channels, 0.0 if smooth_time == "auto" else smooth_time)
    coupled = "C" in axes.joint
    if follows_motion:
        _check_following(options, coupled)
    if isinstance(callback, Preview) and isinstance(callback.learned, Source):
        source = callback.learned.part(callback.corner, stack.shape(stack.axes))
        models = estimate_models(source.stack, options, axes.smoothed, axes.spacing, fused, coupled)
    else:
        aligned, line_shift, of_lines = with_lines_aligned(stack, line_shift)
        even, of_stripes = without_stripes(aligned, stripes, backend)
        models = estimate_models(even, options, axes.smoothed, axes.spacing, fused, coupled)
        if offers_stripes and stripes is None and cameras_of(models):
            of_stripes = stripe_hints(aligned)
        source = _source(even, models, fused, follows_motion, [*of_lines, *of_stripes])
    parameters = {
        **merged([model.keywords for model in models]),
        "axes": stack.axes,
        "spacing": stack.spacing,
        "couple_channels": couple_channels,
    }
    keep_light = _resolved(keep_light, options, models)
    # These are left out where they do nothing, so that the checkpoints of old runs are still known.
    later = [
        ("keep_light", keep_light, "off"),
        ("stripes", stripes, None),
        ("line_shift", line_shift, 0),
    ]
    parameters |= {name: value for name, value, idle in later if value != idle}
    floats = max(_floats_per_pixel(model, len(axes.smoothed)) for model in models)
    if fused:
        output = like(stack, "image", axes.joint, without="T")
        read_axes = "T" + axes.joint
        floats += 3 * stack.length("T")  # Each frame as it is read, scaled and sorted.
    else:
        output = like(stack, "image", axes.joint)
        read_axes = "_" + axes.joint
        parameters["smooth_time"] = smooth_time
    is_as_given = source.stack is stack and not source.movie
    if not is_as_given:
        floats += _FLOATS_TO_CORRECT
    if coupled:
        floats *= stack.length("C")

    def read(place: dict[str, int]) -> list[Part]:
        others = neighbors(place["T"], stack.length("T")) if source.movie else []
        return [Part(stack, at, read_axes) for at in (place, *(place | {"T": t} for t in others))]

    def solve(work: Workspace, place: dict[str, int], frames: Field, *_: Field) -> WindowFn:
        averaged: Values = 1.0
        if not is_as_given:
            frames, averaged = source.frames(work, place, read_axes)
        model = models[place.get("C", 0)]
        return solve_denoising(work, place, frames, model, axes, keep_light, averaged)

    independent = "".join(a for a in output.lengths if a in "TC" and a not in axes.joint)
    return Job(
        name="fuse" if fused else "denoise",
        parameters=parameters,
        stack=stack,
        solved_axes=axes.smoothed,
        indices=stack.indices(independent),
        read=read,
        solve=solve,
        outputs=[output],
        floats_per_pixel=floats,
        unchunkable_reason=models[0].regularizer.unchunkable_reason,
        obstacles=obstacles_of(models),
        notes=source.notes,
        learned=source,
        fingerprint=repr(source.movie.cameras) if source.movie else "",
    )


def _source(
    stack: Stack, models: list[Model], fused: bool, follows_motion: bool, notes: list[str]
) -> Source:
    cameras, channels = cameras_of(models), stack.length("C")
    stack = without_faults(stack, _of_one_frame(cameras, stack) if fused else cameras)
    notes, movie = [*notes, *_notes(cameras, channels)], None
    if follows_motion and stack.length("T") > 1:
        movie = Movie(stack, [cameras.get(c) or estimate_camera(stack, c) for c in range(channels)])
        count = len(neighbors(0, stack.length("T")))
        notes.append(f"Each frame was averaged with up to {count} others, where they agree.")
    elif follows_motion:
        notes.append("There is only one frame, so smooth_time has no effect.")
    return Source(stack, movie, tuple(notes))


def _check_following(options: ModelOptions, coupled: bool) -> None:
    """Refuse what cannot take a mean of warped frames."""
    if coupled:
        raise ValueError("smooth_time='auto' cannot work with couple_channels. Turn it off.")
    if options.noise in (Poisson.name, Impulse.name):
        raise ValueError(
            f"smooth_time='auto' averages frames, which noise={options.noise!r} does not describe. "
            "Use noise='auto', which allows for photons and hot pixels."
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
