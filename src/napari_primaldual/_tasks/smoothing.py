"""What `denoise` and `fuse` share: min data(u) + w R(u), on each independent part of a stack."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from .._backends.memory import aligned_zeros
from .._convex.norms import GroupNorm, HuberNorm
from .._convex.operators import Gradient
from .._convex.problem import Block, Saddle
from .._convex.terms import Bounded
from .._inputs.stack import Floats, Stack
from .._solver.batch import Callback, Watch, solve_each
from .._solver.iterate import Settings, State, run
from .._solver.report import Outcome, summarise
from .data_terms import data_term
from .levels import Levels
from .model import Model, as_keywords
from .results import ImageResult


def smooth(
    stack: Stack,
    models: Sequence[Model],
    settings: Settings,
    callback: Callback | None,
    *,
    couple_channels: bool,
    smooth_time: float = 0.0,
    fused: bool = False,
) -> ImageResult:
    """Solve the stack. `fused` makes its frames observations of one image."""
    coupled = couple_channels and stack.length("C") > 1
    timed = smooth_time > 0 and stack.length("T") > 1
    inner = "C" * coupled + "T" * timed + stack.space
    spacing = ((1 / smooth_time,) if timed else ()) + stack.steps(stack.space)
    axes = stack.axes.replace("T", "") if fused else stack.axes
    result = Stack(np.empty([stack.length(a) for a in axes], stack.dtype), axes, stack.spacing)

    def solve(place: dict[str, int], settings: Settings, watch: Watch) -> tuple[Outcome, int]:
        frames = stack.read(place, ("T" if fused else "_") + inner, aligned_zeros)
        model = models[place.get("C", 0)]
        levels = Levels.of(frames)
        _check(frames, levels, model, place)
        offset = 0.0 if model.noise == "poisson" else levels.low
        frames -= offset
        frames /= levels.span
        problem = _problem(frames, levels, offset, model, spacing, coupled)
        state = State.fresh(problem)
        units = levels.span ** (2 if model.noise == "gaussian" else 1)
        outcome = run(replace(problem, energy_unit=units), state, settings, watch)
        state.x *= levels.span
        np.add(state.x, offset, out=result.view(place, inner))
        return outcome, levels.n_missing

    places = stack.places("".join(a for a in axes if a in "TC" and a not in inner))
    answers = solve_each(solve, places, prod(map(stack.length, inner)), settings, callback)
    parameters = as_keywords(models) | {
        "axes": stack.axes,
        "spacing": stack.spacing,
        "couple_channels": couple_channels,
        "tol": settings.tol,
        "max_iter": settings.max_iter,
    }
    parameters |= {} if fused else {"smooth_time": smooth_time}
    outcomes, missing = zip(*answers, strict=True)
    return ImageResult(result.data, summarise(outcomes, parameters, sum(missing)))


def _check(frames: Floats, levels: Levels, model: Model, place: dict[str, int]) -> None:
    where = " at " + ", ".join(f"{a}={i}" for a, i in place.items()) if place else ""
    if levels.n_missing == frames.size:
        raise ValueError(
            f"The image has no finite value{where}, so there is nothing to fill it from. "
            "Leave that part out, or in a series set smooth_time."
        )
    if model.noise == "poisson" and levels.low < 0:
        raise ValueError(
            f"noise='poisson' needs counts of 0 or more, but the image goes down to "
            f"{levels.low:g}{where}. Use noise='auto', which allows for an offset."
        )


def _problem(
    frames: Floats,
    levels: Levels,
    offset: float,
    model: Model,
    spacing: tuple[float, ...],
    coupled: bool,
) -> Saddle:
    data, start = data_term(model.noise, frames, levels.n_missing > 0, len(spacing))
    if not data.convexity:
        # Clipping shortens every difference, so these bounds never bind; they make the gap finite.
        data = Bounded(data, *((v - offset) / levels.span for v in (levels.low, levels.high)))
    weight = model.weight / (levels.span if model.noise == "gaussian" else 1)
    penalty = GroupNorm(weight, 1 + coupled)
    if model.huber:
        penalty = HuberNorm(weight, 1 + coupled, alpha=model.huber / levels.span)
    k = Gradient(spacing)
    slope = min(weight, 0.1 if model.noise == "gaussian" else 1.0) or 1.0
    shapes = ((len(spacing), *start.shape),)
    return Saddle(data, (Block(penalty, k),), start, shapes, len(spacing), k.norm, 1.0, slope)
