"""Solves what is on screen with the whole image's parameters. It runs on a background thread."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod

import numpy as np

from ..._convex.arrays import Sliceable
from ..._execution.hooks import JobObserver, Preview, survey
from ..._execution.job import Job
from ..._inputs.aligned_arrays import companion, with_channels
from ..._inputs.axes import spatial
from ..._inputs.options import Keywords
from ..._inputs.stack import Stack
from ..._psf.models import differs_by_channel
from ..._solver.parallel import Callback
from ..._tasks.inpaint.options import SPLINE_OPTIONS
from ..._tasks.registry import Input
from ..request import Answer, Request
from .steadying import STEADYING, excerpt
from .viewport import View

Ranges = dict[str, slice]
"""A box of pixels, by the letters of its axes. `inner` is on screen, and `outer` is solved."""
_MARGIN = 20
"""So many pixels around the view are solved too, so that the cut does not show within it."""
_FLOW_MARGIN = 48
"""Wider, since what is on screen may move out of it."""
_LEAST_MARGIN = 4
"""The margin along an axis of long voxels, such as depth."""
_FIRST_ITERATIONS = 16
"""A rough picture is shown after so many, while the solve goes on."""
_CACHED_BYTES = 2**28
"""Flows are kept up to this size, so that going back to a frame needs no solve."""
_AHEAD = (1, 2, -1, 3)
"""The frames, counted from the one on show, whose flow is solved in advance: likeliest first."""
_PER_CHANNEL = (
    *("noise", "huber", "blur", "curvature", "weight", "background"),
    *(option.name for option in SPLINE_OPTIONS),
)
"""The keywords that a job may resolve to a tuple, with a value for each channel."""


class Previewer:
    """Keeps what one preview can hand to the next: the parameters, the iterate and flows."""

    def __init__(self) -> None:
        self._warm = Preview()
        self._window: str | None = None
        """Tells which pixels the warm start belongs to."""
        self._surveyed: tuple[str, Job] | None = None
        self._flows: OrderedDict[str, Answer] = OrderedDict()

    def answers(
        self, request: Request, view: View, callback: Callback
    ) -> Iterator[tuple[Answer, bool]]:
        """Ever better answers, each with whether it is the last. Afterwards it may work ahead."""
        job = self._survey(request, view.level, callback)
        inner = dict(zip(request.source.layer_axes, (slice(*r) for r in view.ranges), strict=True))
        self._warm.callback = callback
        self._warm.learned = job.learned
        if "flow" in request.task.outputs:
            yield self._flow(request, view.level, job, inner), True
            self._prefetch_flows(request, view.level, job, inner)
            return
        if "image" in request.task.outputs and request.task.name not in STEADYING:
            first = min(_FIRST_ITERATIONS, request.keywords.get("max_iter", _FIRST_ITERATIONS))
            yield self._solve(request, view.level, job, inner, max_iter=first), False
        yield self._solve(request, view.level, job, inner), True

    def _prefetch_flows(self, request: Request, level: int, job: Job, inner: Ranges) -> None:
        frames = job.outputs[0].lengths.get("T", 0)
        if not frames:
            return
        for offset in _AHEAD:
            t = inner["T"].start + offset
            if 0 <= t < frames:
                self._flow(request, level, job, inner | {"T": slice(t, t + 1)})

    def _survey(self, request: Request, level: int, callback: Callback) -> Job:
        """The job of the whole image, which has its parameters. The last one is kept."""
        source = request.source
        keywords = {name: value for name, value in request.keywords.items() if name != "strength"}
        key = repr((request.revision, request.task.name, level, keywords))
        if not self._surveyed or self._surveyed[0] != key:
            factors = _factors(request, level)
            keywords["spacing"] = tuple(
                np.multiply(keywords["spacing"], [factors[a] for a in spatial(source.axes)])
            )
            keywords |= request.arrays

            def call(observer: JobObserver) -> None:
                observer.callback = callback  # Measuring a drift takes long, and can be cancelled.
                request.task.call(
                    source.data(level), keywords | {"callback": observer}, source.color
                )

            job = survey(call)
            self._surveyed = (key, job)
        return self._surveyed[1]

    def _flow(self, request: Request, level: int, job: Job, inner: Ranges) -> Answer:
        """`_solve`, through a cache that drops what was used longest ago."""
        key = repr((request.revision, request.task.name, level, request.keywords, inner))
        if key not in self._flows:
            self._warm.states.clear()
            self._flows[key] = self._solve(request, level, job, inner)
            while len(self._flows) > 1 and sum(map(_bytes, self._flows.values())) > _CACHED_BYTES:
                self._flows.popitem(last=False)
        self._flows.move_to_end(key)
        return replace(self._flows[key], request=request)

    def _solve(
        self, request: Request, level: int, job: Job, inner: Ranges, **changes: object
    ) -> Answer:
        """The answer within `inner`, by the parameters of the whole image's `job`."""
        source, task = request.source, request.task
        whole = Stack(source.data(level), source.axes, ())
        keywords = {**request.keywords, **job.parameters, **changes, "callback": self._warm}
        if "backend" in request.running:
            keywords["backend"] = request.running["backend"]
        if "C" in inner and _channels_apart(request, job):
            keywords |= _of_channel(keywords, inner["C"].start)
        else:
            inner = _without(inner, "C")
        margin = _FLOW_MARGIN if "flow" in task.outputs else _MARGIN
        outer = _with_margin(inner, whole, job, margin)
        arrays = request.arrays
        if task.name in STEADYING:
            data, outer, self._warm.learned = excerpt(whole, outer, job, keywords["reference"])
            keywords["reference"], arrays = 0, {}  # The drift already follows the mask.
            if keywords["border"] == "crop":
                keywords["border"] = "nan"
        else:
            outer = _with_needed_frames(task.name, whole, outer)
            data = whole.view(outer, whole.axes)
        for one in task.inputs:
            if one.name in arrays:
                keywords[one.name] = _cropped(one, arrays[one.name], whole, outer)
        window = repr((source.names, level, outer))
        if window != self._window:
            self._warm.states.clear()
            self._window = window
        self._warm.corner = {axis: part.start for axis, part in outer.items()}
        result, main = task.call(data, keywords, source.color)
        answer = Answer.of(request, data, self._warm.job, result, main)
        if task.name in STEADYING:
            answer = replace(
                answer, report=replace(answer.report, notes=tuple(job.notes)), result=None
            )
        return _trimmed(answer, inner, outer, _factors(request, level))


def _without(ranges: Ranges, axis: str) -> Ranges:
    """The box with all of one axis."""
    return {a: part for a, part in ranges.items() if a != axis}


def _of_channel(keywords: Keywords, channel: int) -> dict[str, object]:
    """One channel's value of each keyword that has a value for each."""
    names = [name for name in _PER_CHANNEL if isinstance(keywords.get(name), tuple)]
    return {name: keywords[name][channel] for name in names}


def _bytes(answer: Answer) -> int:
    arrays = [stack.data for stack in (answer.given, *answer.outputs.values())]
    return sum(prod(array.shape) * array.dtype.itemsize for array in arrays)


def _factors(request: Request, level: int) -> dict[str, float]:
    """How many pixels of the finest level one of `level` spans, along each axis."""
    fine, coarse = (request.source.data(i).shape for i in (0, level))
    return dict(zip(request.source.axes, np.divide(fine, coarse).tolist(), strict=True))


def _channels_apart(request: Request, job: Job) -> bool:
    """Whether the channel on show can be solved without the others."""
    psf = request.arrays.get("psf")
    own_psfs = psf is not None and len(psf.shape) > len(spatial(job.stack.axes))
    own_psfs = own_psfs or differs_by_channel(request.keywords.get("psf"))
    return "C" in job.indices[0] and not own_psfs


def _with_margin(inner: Ranges, whole: Stack, job: Job, margin: int) -> Ranges:
    """`inner`, widened along the solved axes by `margin` shortest sides, or by the job's reach."""
    outer = dict(inner)
    for i, a in enumerate(job.solved_axes):
        if a not in inner:
            continue
        start, stop = inner[a].start, inner[a].stop
        # Across the plane on show, each pixel of margin costs a whole plane.
        distance = margin if stop - start > 1 else margin / 4
        width = max(int(distance / job.stack.spacing_along(a)[0]), _LEAST_MARGIN)
        if job.reach:
            width = max(width, job.reach[i] // 2 * whole.length(a) // job.space[i])
        outer[a] = slice(max(start - width, 0), min(stop + width, whole.length(a)))
    return outer


def _with_needed_frames(task: str, whole: Stack, outer: Ranges) -> Ranges:
    """`outer`, with the other frames that the task needs for the one on show."""
    if task == "fuse":
        return _without(outer, "T")
    if task == "optical_flow_series":
        if outer["T"].stop == whole.length("T"):
            raise ValueError("The last frame has no next one to move to. Go back a frame.")
        return outer | {"T": slice(outer["T"].start, outer["T"].stop + 1)}
    return outer


def _cropped(one: Input, array: Sliceable, whole: Stack, outer: Ranges) -> Sliceable | None:
    """The part of a further input that goes with `outer`."""
    if not one.aligned:
        return array
    if not one.labels:
        stack = with_channels(array, whole, one.name)
        return stack.view(_without(outer, "C"), stack.axes)
    stack = companion(array, whole, one.name)
    later_frame = "T" in outer and outer["T"].start != 0
    if one.name == "seeds" and "T" not in stack.axes and later_frame:
        return None  # Strokes without a time axis belong to the first frame.
    return stack.view(outer, stack.axes)


def _trimmed(answer: Answer, inner: Ranges, outer: Ranges, factors: Mapping[str, float]) -> Answer:
    """The answer without its margin, and placed on the finest level."""

    def trim(stack: Stack, spacing: Mapping[str, float]) -> Stack:
        box = {}
        for a in outer:
            side = spacing.get(a, 1)
            start = round((inner[a].start - outer[a].start) / side)
            stop = round((inner[a].stop - outer[a].start) / side)
            box[a] = slice(start, stop)
        return Stack(stack.view(box, stack.axes), stack.axes, ())

    spacing = {a: answer.spacing.get(a, 1.0) * factors[a] for a in outer}
    return replace(
        answer,
        given=trim(answer.given, {}),
        outputs={name: trim(stack, answer.spacing) for name, stack in answer.outputs.items()},
        corner={a: inner[a].start * factors[a] + (spacing[a] - 1) / 2 for a in outer},
        spacing=spacing,
    )
