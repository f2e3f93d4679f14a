"""What `denoise` and `fuse` share: min data(u) + w R(u), on each independent part of a stack."""

from dataclasses import replace
from typing import Any

from ..._convex.fields import is_field
from ..._convex.stencil import Array
from ..._convex.terms.base import Bounded
from ..._execution.job import Job, like
from ..._inputs.camera import Camera
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import check_counts, data_term, kind_of, noise_scale, times
from ..._models.normalization import Levels
from ..._models.options import Model, as_keywords
from ..._models.regularizers import regularised
from ..._solver.workspace import Make, Workspace
from .defaults import resolve_models


def smoothing_job(
    stack: Stack, *, fused: bool, couple_channels: bool, smooth_time: float = 0.0, **model: Any
) -> Job:
    """`fused` makes the stack's frames observations of one image."""
    coupled = couple_channels and stack.length("C") > 1
    timed = smooth_time > 0 and stack.length("T") > 1
    letters = "T" * timed + stack.space
    steps = ((1 / smooth_time,) if timed else ()) + stack.steps(stack.space)
    inner = "C" * coupled + letters
    models = resolve_models(stack, letters, steps, fused=fused, coupled=coupled, **model)
    output = like(stack, "image", inner, without="T" * fused)
    parameters = as_keywords(models) | {"axes": stack.axes, "spacing": stack.spacing}
    parameters |= {"couple_channels": couple_channels}
    parameters |= {} if fused else {"smooth_time": smooth_time}
    load = max(m.prior.load(len(steps)) + 2 * isinstance(m.noise, Camera) for m in models) + 2
    load += 3 * stack.length("T") * fused
    return Job(
        name="fuse" if fused else "denoise",
        parameters=parameters,
        stack=stack,
        letters=letters,
        places=stack.places("".join(a for a in output.lengths if a in "TC" and a not in inner)),
        read=lambda place: [Part(stack, place, ("T" if fused else "_") + inner)],
        solve=lambda work, place, part: _smooth(
            work, place, part, models[place.get("C", 0)], steps
        ),
        outputs=[output],
        load=load * (stack.length("C") if coupled else 1),
        indivisible=models[0].prior.indivisible,
    )


def _smooth(
    work: Workspace, place: dict[str, int], frames: Array, model: Model, steps: tuple[float, ...]
) -> Make:
    kind, prior = kind_of(model.noise), model.prior
    levels = Levels.of(work, frames, place)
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
    problem = regularised(work, data, start, prior, weight, steps, slope=slope, span=levels.span)
    x = work.minimise(replace(problem, energy_unit=unit * levels.span)).x
    return lambda window: levels.from_unit(prior.image(window.read(x)))
