"""Carries the description of a task's input to each of its results."""

import json
from dataclasses import replace

from .._inputs.axes import spatial
from .._inputs.description import Channel, Description, Kind
from .._inputs.display import are_uneven
from .._inputs.recipe_format import as_recipe
from .history import CUT_SHORT, labels_of
from .job import Job, Output


def describe_output(
    job: Job, output: Output, given: Description, stop_reason: str = ""
) -> Description:
    """That of one result, from that of the main input. Its axes are those of `output`."""
    axes = "".join(output.lengths)
    finer = {a: output.lengths[a] / job.stack.length(a) for a in spatial(axes)}
    finer = {a: factor for a, factor in finer.items() if factor != 1 and a not in job.corner}
    proportions = _proportions(job, given, "".join(finer))
    origin = {a: at for a, at in given.origin.items() if a in axes}
    for a, factor in finer.items():
        # Finer pixels fill the same space, so the first one's centre lies nearer to the edge.
        step = given.sizes.get(a) or proportions[a]
        origin[a] = origin.get(a, 0.0) + (step / factor - step) / 2
    for a, start in job.corner.items():
        origin[a] = origin.get(a, 0.0) + start * (given.sizes.get(a) or proportions.get(a, 1.0))
    kind = _kind(output, given, zoomed=bool(finer))
    if kind == "flow" or job.outputs[0].name == "flow":
        given = _between_frames(given, output.lengths.get("T", 0))
    return Description(
        axes=axes,
        kind=kind,
        sizes={a: step / finer.get(a, 1) for a, step in given.sizes.items() if a in axes},
        proportions={a: step / finer.get(a, 1) for a, step in proportions.items() if a in axes},
        origin=origin,
        frame_times=given.frame_times if "T" in axes else (),
        channels=_channels(output, given, kind),
        objective=given.objective,
        name=given.name,
        history=(*given.history, _as_step(job, given, stop_reason)),
    )


def _as_step(job: Job, given: Description, stop_reason: str) -> str:
    """The recipe with the values that were used, and what a paper says of the image."""
    step = as_recipe(job.name, {**job.arguments, **job.parameters, **job.solver})
    space = [a for a in spatial(job.stack.axes) if job.stack.length(a) > 1]
    facts = {
        "voxel": {a: float(given.sizes[a]) for a in space if a in given.sizes},
        "channels": labels_of(given.channels),
        "volume": len(space) > 2,
        "procedure": job.procedure,
        "ending": stop_reason if stop_reason in CUT_SHORT else "",
    }
    return json.dumps(step | {name: fact for name, fact in facts.items() if fact})


def _between_frames(given: Description, count: int) -> Description:
    """The motion between two frames has the time of the first.

    A speed is that motion divided by the interval, so an uneven series must not seem to have one.
    """
    times = given.frame_times[:count]
    if count == len(given.frame_times) or not are_uneven(given.frame_times):
        return replace(given, frame_times=times)
    sizes = {a: size for a, size in given.sizes.items() if a != "T"}
    return replace(given, sizes=sizes, frame_times=times if are_uneven(times) else ())


def _proportions(job: Job, given: Description, zoomed: str) -> dict[str, float]:
    """The input's steps where they have no unit. A zoom is measured in the input's pixels."""
    space = spatial(job.stack.axes)
    solved = dict(zip(space, job.stack.spacing_along(space), strict=True))
    calibrated = any(a in given.sizes for a in space)
    if not calibrated and (zoomed or set(solved.values()) != {1.0}):
        return dict(given.proportions) if set(space) <= set(given.proportions) else solved
    return {a: 1.0 for a in zoomed if a not in given.sizes} | dict(given.proportions)


def _kind(output: Output, given: Description, zoomed: bool) -> Kind:
    if output.name in ("labels", "classes"):
        return "labels"
    if output.name == "flow":
        return "flow"
    # A flow is in pixels, and so is none on finer ones.
    lasts = given.kind == "rgb" or (given.kind == "flow" and not zoomed)
    return given.kind if lasts and output.name == "image" and "C" in output.lengths else "intensity"


def _channels(output: Output, given: Description, kind: Kind) -> tuple[Channel, ...]:
    """The input's, for a result that has the same ones. Contrast suits only the same values."""
    count = 1 if kind == "rgb" else output.lengths.get("C", 1)
    if kind != given.kind or len(given.channels) != count:
        return ()
    if output.name == "image":
        return given.channels
    if output.name != "illumination":
        return ()
    channels = tuple(replace(channel, contrast=None) for channel in given.channels)
    return channels if set(channels) != {Channel()} else ()
