"""Solves what is on screen with the whole image's parameters. It runs on a background thread."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._execution.hooks import Preview, survey
from ..._execution.job import Job
from ..._inputs.aligned_arrays import companion, with_channels
from ..._inputs.axes import spatial
from ..._inputs.stack import Stack
from ..._solver.parallel import Callback
from ..request import Answer, Request
from .viewport import View

Ranges = dict[str, slice]
_MARGIN, _FLOW_MARGIN, _LEAST_MARGIN = 16, 48, 4
_FIRST_ITERATIONS = 16
_CACHED_BYTES = 2**28
_AHEAD = (1, 2, -1, 3)
_PER_CHANNEL = ("noise", "huber", "blur", "curvature", "weight", "background")


class Previewer:
    def __init__(self) -> None:
        self._warm, self._window = Preview(), ""
        self._surveyed: tuple[str, Job] | None = None
        self._flows: OrderedDict[str, Answer] = OrderedDict()

    def answers(
        self, request: Request, view: View, callback: Callback
    ) -> Iterator[tuple[Answer, bool]]:
        """Ever better answers, each with whether it is the last. Afterwards it may work ahead."""
        job = self._survey(request, view.level)
        inner = dict(zip(request.source.layer_axes, (slice(*r) for r in view.ranges), strict=True))
        self._warm.callback, self._warm.learned = callback, job.learned
        if "flow" not in request.task.outputs:
            if "image" in request.task.outputs:
                first = min(_FIRST_ITERATIONS, request.keywords.get("max_iter", _FIRST_ITERATIONS))
                yield self._solve(request, view.level, job, inner, max_iter=first), False
            yield self._solve(request, view.level, job, inner), True
            return
        yield self._flow(request, view.level, job, inner), True
        frames = job.outputs[0].lengths.get("T", 0)
        for t in (inner["T"].start + by for by in _AHEAD if frames):
            if 0 <= t < frames:
                self._flow(request, view.level, job, inner | {"T": slice(t, t + 1)})

    def _survey(self, request: Request, level: int) -> Job:
        source = request.source
        keywords = {name: value for name, value in request.keywords.items() if name != "strength"}
        key = repr((request.revision, request.task.name, level, keywords))
        if not self._surveyed or self._surveyed[0] != key:
            factors = _factors(request, level)
            keywords["spacing"] = tuple(
                np.multiply(keywords["spacing"], [factors[a] for a in spatial(source.axes)])
            )
            keywords |= request.arrays
            job = survey(
                lambda observer: request.task.call(
                    source.data(level), keywords | {"callback": observer}, source.colour
                )
            )
            self._surveyed = (key, job)
        return self._surveyed[1]

    def _flow(self, request: Request, level: int, job: Job, inner: Ranges) -> Answer:
        key = repr((request.revision, request.task.name, level, request.keywords, inner))
        if key not in self._flows:
            self._warm.states.clear()
            self._flows[key] = self._solve(request, level, job, inner)
            while len(self._flows) > 1 and sum(map(_bytes, self._flows.values())) > _CACHED_BYTES:
                self._flows.popitem(last=False)
        self._flows.move_to_end(key)
        return replace(self._flows[key], request=request)

    def _solve(
        self, request: Request, level: int, job: Job, inner: Ranges, **changes: Any
    ) -> Answer:
        source, task = request.source, request.task
        whole = Stack(source.data(level), source.axes, ())
        keywords = {**request.keywords, **job.parameters, **changes, "callback": self._warm}
        keywords |= {k: v for k, v in request.running.items() if k == "backend"}
        if "C" in inner and _channels_apart(request, job):
            c = inner["C"].start
            keywords |= {k: v[c] for k in _PER_CHANNEL if isinstance(v := keywords.get(k), tuple)}
        else:
            inner = {a: part for a, part in inner.items() if a != "C"}
        outer = _with_margin(inner, whole, job, _FLOW_MARGIN if "flow" in task.outputs else _MARGIN)
        data, outer = _frames(task.name, whole, outer, keywords)
        for one in task.inputs:
            if one.name in request.arrays:
                array = request.arrays[one.name]
                keywords[one.name] = (
                    _cropped(array, one.name, one.labels, whole, outer) if one.aligned else array
                )
        if self._window != (window := repr((source.names, level, outer))):
            self._warm.states.clear()
            self._window = window
        result, main = task.call(data, keywords, source.colour)
        answer = Answer.of(request, data, self._warm.job, result, main)
        return _trimmed(answer, inner, outer, _factors(request, level))


def _bytes(answer: Answer) -> int:
    return sum(stack.data.nbytes for stack in (answer.given, *answer.outputs.values()))


def _factors(request: Request, level: int) -> dict[str, float]:
    fine, coarse = (request.source.data(i).shape for i in (0, level))
    return dict(zip(request.source.axes, np.divide(fine, coarse).tolist(), strict=True))


def _channels_apart(request: Request, job: Job) -> bool:
    own_psfs = np.ndim(request.arrays.get("psf", 0)) > len(spatial(job.stack.axes))
    return "C" in job.indices[0] and not own_psfs


def _with_margin(inner: Ranges, whole: Stack, job: Job, margin: int) -> Ranges:
    outer = dict(inner)
    for i, a in enumerate(job.solved_axes):
        if a in inner:
            shown = inner[a].stop - inner[a].start > 1
            width = max(
                int((margin if shown else margin / 4) / job.stack.spacing_along(a)[0]),
                _LEAST_MARGIN,
            )
            width = max(
                width, job.reach[i] // 2 * whole.length(a) // job.space[i] if job.reach else 0
            )
            outer[a] = slice(
                max(inner[a].start - width, 0), min(inner[a].stop + width, whole.length(a))
            )
    return outer


def _frames(task: str, whole: Stack, outer: Ranges, keywords: dict[str, Any]) -> tuple[Any, Ranges]:
    """The pixels to solve, with the other frames that the one on show needs, and where they lie."""
    if task == "fuse":
        outer = {a: part for a, part in outer.items() if a != "T"}
    elif task == "optical_flow_series":
        if outer["T"].stop == whole.length("T"):
            raise ValueError("The last frame has no next one to move to. Go back a frame.")
        outer = outer | {"T": slice(outer["T"].start, outer["T"].stop + 1)}
    elif task == "stabilize":
        anchor, keywords["reference"] = keywords["reference"], 0
        if anchor == "running":
            raise ValueError(
                "A running reference needs all earlier frames, so it has no preview. Press Run."
            )
        pair = [whole.view(outer | {"T": t}, whole.axes) for t in (anchor, outer["T"])]
        before = outer | {"T": slice(outer["T"].start - 1, outer["T"].stop)}
        return np.concatenate(pair, whole.axes.index("T")), before
    return whole.view(outer, whole.axes), outer


def _cropped(array: Any, name: str, labels: bool, whole: Stack, outer: Ranges) -> Any:
    if labels:
        stack = companion(array, whole, name)
        if name == "seeds" and "T" not in stack.axes and outer.get("T", slice(0, 1)).start:
            return None
        return stack.view(outer, stack.axes)
    stack = with_channels(array, whole, name)
    return stack.view({a: part for a, part in outer.items() if a != "C"}, stack.axes)


def _trimmed(answer: Answer, inner: Ranges, outer: Ranges, factors: Mapping[str, float]) -> Answer:
    """Without its margin, and placed on the finest level."""

    def cutter(steps: Mapping[str, float]) -> Callable[[Stack], Stack]:
        ends = {a: (inner[a].start - outer[a].start, inner[a].stop - outer[a].start) for a in outer}
        place = {
            a: slice(*(round(end / steps.get(a, 1)) for end in pair)) for a, pair in ends.items()
        }
        return lambda stack: Stack(stack.view(place, stack.axes), stack.axes, ())

    steps = {a: answer.steps.get(a, 1.0) * factors[a] for a in outer}
    corner = {a: inner[a].start * factors[a] + (steps[a] - 1) / 2 for a in outer}
    outputs = {name: cutter(answer.steps)(stack) for name, stack in answer.outputs.items()}
    return replace(
        answer, given=cutter({})(answer.given), outputs=outputs, corner=corner, steps=steps
    )
