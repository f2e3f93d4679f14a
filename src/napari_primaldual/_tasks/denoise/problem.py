"""What `denoise` and `fuse` share: min data(u) + w R(u), on each independent part of a stack."""

from dataclasses import replace
from typing import Any

from ..._convex.arrays import Array
from ..._convex.fields import is_field
from ..._convex.terms.base import Bounded
from ..._execution.job import Job, like
from ..._inputs.camera import Camera
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import check_counts, data_term, kind_of, noise_scale, times
from ..._models.normalization import IntensityRange
from ..._models.options import Model, as_keywords
from ..._models.regularizers import build_problem
from ..._solver.workspace import WindowFn, Workspace
from .defaults import resolve_models


def smoothing_job(
    stack: Stack, *, fused: bool, couple_channels: bool, smooth_time: float = 0.0, **model: Any
) -> Job:
    """`fused` makes the stack's frames observations of one image."""
    coupled = couple_channels and stack.length("C") > 1
    timed = smooth_time > 0 and stack.length("T") > 1
    solved_axes = "T" * timed + stack.space
    steps = ((1 / smooth_time,) if timed else ()) + stack.spacing_along(stack.space)
    inner = "C" * coupled + solved_axes
    models = resolve_models(stack, solved_axes, steps, fused=fused, coupled=coupled, **model)
    output = like(stack, "image", inner, without="T" * fused)
    parameters = as_keywords(models) | {"axes": stack.axes, "spacing": stack.spacing}
    parameters |= {"couple_channels": couple_channels}
    parameters |= {} if fused else {"smooth_time": smooth_time}
    floats_per_pixel = (
        max(m.prior.floats_per_pixel(len(steps)) + 2 * isinstance(m.noise, Camera) for m in models)
        + 2
    )
    floats_per_pixel += 3 * stack.length("T") * fused
    return Job(
        name="fuse" if fused else "denoise",
        parameters=parameters,
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("".join(a for a in output.lengths if a in "TC" and a not in inner)),
        read=lambda place: [Part(stack, place, ("T" if fused else "_") + inner)],
        solve=lambda work, place, part: _smooth(
            work, place, part, models[place.get("C", 0)], steps
        ),
        outputs=[output],
        floats_per_pixel=floats_per_pixel * (stack.length("C") if coupled else 1),
        unchunkable_reason=models[0].prior.unchunkable_reason,
    )


def _smooth(
    work: Workspace, place: dict[str, int], frames: Array, model: Model, steps: tuple[float, ...]
) -> WindowFn:
    kind, prior = kind_of(model.noise), model.prior
    levels = IntensityRange.of(work, frames, place)
    work.n_missing = levels.n_missing
    if kind == "poisson":
        check_counts(levels.low, place)
        levels = replace(levels, zero=0.0)
    data, start = data_term(work, kind, frames, levels, steps)
    if not data.convexity and prior.regularizer in ("tv", "huber"):
        # Clipping shortens every difference, so these bounds never bind; they make the gap finite.
        data = Bounded(data, *levels.limits)
    unit = levels.span if kind == "gaussian" else 1.0
    weight = typical = prior.weight / unit
    if isinstance(model.noise, Camera):
        weight = noise_scale(work, start, model.noise, levels, steps)
        weight = work.apply(times, weight, typical) if is_field(weight) else typical
    slope = min(typical, 0.1 if kind == "gaussian" else 1.0) or 1.0
    problem = build_problem(work, data, start, prior, weight, steps, slope=slope, span=levels.span)
    x = work.minimize(replace(problem, energy_unit=unit * levels.span)).x
    return lambda window: levels.from_unit(prior.image(window.read(x)))
