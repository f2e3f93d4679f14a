"""Which frames are compared, with what model, and what is made of their flow."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backends.cuda.resident import present_numpy
from ..._convex.arrays import Array, DType, Field, Index, Shape, Spacing
from ..._execution.job import Job, Output, like
from ..._inputs.axes import spatial
from ..._inputs.options import Keywords
from ..._inputs.stack import Part, Stack
from ..._models.normalization import IntensityRange
from ..._models.pyramid import count_missing, enlarged, fill_holes, pooled
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from . import defaults, pixelwise
from .confidence import confidence_of
from .defaults import Motion, resolve_motion, resolve_noise
from .options import FlowOptions
from .problem import find_flow
from .speckle import has_speckle
from .warp import warped

EARLY_NOTE = "Motion is refined by a fixed number of passes, and has no exact result to reach."


def flow_job(first: Stack, second: Stack | None, options: FlowOptions, confidence: bool) -> Job:
    """From `first` to `second`, or without that from each frame of `first` to the next."""
    solver, parameters = resolve_solver(first, options, second)
    order = "C" + first.space
    if second is None:
        name, moving, frames_ahead = "optical_flow_series", first, 1
    else:
        name, moving, frames_ahead = "optical_flow", second, 0
    frames = {"T": first.length("T") - frames_ahead} if "T" in first.axes else {}
    others = [like(first, "illumination", order)]
    if confidence:
        others.append(like(first, "confidence", first.space, without="C"))
        parameters = {**parameters, "confidence": True}

    def read(place: dict[str, int]) -> list[Part]:
        return [Part(first, place, order), Part(moving, {"T": place["T"] + frames_ahead}, order)]

    return Job(
        name=name,
        parameters=parameters,
        stack=first,
        solved_axes=first.space,
        indices=[{"T": t} for t in range(frames.get("T", 1))],
        read=read,
        solve=partial(solver.measure, confidence=confidence),
        outputs=[
            _flow_output(first, frames),
            *(output._replace(lengths={**output.lengths, **frames}) for output in others),
        ],
        early_note=EARLY_NOTE,
        floats_per_pixel=floats_per_pixel(first)
        + confidence * (len(first.space) + 2 * first.length("C")),
    )


def _flow_output(stack: Stack, frames: dict[str, int]) -> Output:
    """The flow's components take the place of channels."""
    space = {a: stack.length(a) for a in spatial(stack.axes)}
    return Output("flow", {**frames, "C": len(space), **space}, stack.dtype, "C" + stack.space)


def floats_per_pixel(stack: Stack) -> int:
    """About what a solve holds: the flow with its dual and copies, and each channel's images."""
    ndim = len(stack.space)
    return 4 + ndim * (ndim + 6) + stack.length("C") * (11 + ndim)


def resolve_solver(
    stack: Stack, options: FlowOptions, second: Stack | None = None
) -> tuple["PairSolver", Keywords]:
    """What solves each pair, and the keywords that would give the same again.

    Without `second`, the stack is a series.
    """
    noise, clarity = resolve_noise(stack, options)
    if options.finest is None and clarity < defaults.LEAST_CLARITY and has_speckle(stack, second):
        clarity = np.inf
    motion = resolve_motion(options, clarity)
    parameters = {
        **asdict(motion),
        "noise_sd": noise if len(noise) > 1 else noise[0],
        "axes": stack.axes,
        "spacing": stack.spacing,
    }
    sides = stack.spacing_along(stack.space)
    spacing = tuple(np.divide(sides, min(sides)).tolist())
    components = tuple(stack.space.find(letter) for letter in spatial(stack.axes))
    return PairSolver(motion, noise, spacing, components), parameters


class Found(NamedTuple):
    pair: Array
    """Both images, in the unit range of the first."""
    known: Array | None
    """Which of their pixels were not filled in, if any were."""
    intensity_ranges: list[IntensityRange]
    flow: Array
    """As `find_flow` gives it."""


@dataclass(frozen=True)
class PairSolver:
    """Solves one pair of images, each of shape (channels, *space)."""

    motion: Motion
    noise: tuple[float, ...]
    spacing: Spacing
    components: tuple[int, ...]
    """For each spatial axis of the input, its place among those solved, or -1 if it is flat."""

    def measure(
        self, work: Workspace, place: dict[str, int], first: Field, second: Field, confidence: bool
    ) -> WindowFn:
        """What makes the flow, the illumination, and if it is asked for the `confidence`."""
        share = 0.5 if confidence else 1.0
        pair, known, intensity_ranges, flow = self.find(work, place, first, second, share)
        further = []
        if confidence:
            known_back = None if known is None else _swapped(work, known)
            back = self._flow(work, _swapped(work, pair), known_back, intensity_ranges, share)
            further.append(confidence_of(work, pair, known, flow, back, self.spacing))
        illumination = self._illumination(work, pair, flow)
        spans = np.array([each.span for each in intensity_ranges], flow.dtype)
        spans = np.expand_dims(spans, tuple(range(1, work.ndim + 1)))

        def make(window: Window) -> tuple[Array, ...]:
            in_pixels = self._in_pixels(window.read(flow))
            return in_pixels, illumination(window) * spans, *map(window.read, further)

        return make

    def find(
        self,
        work: Workspace,
        place: dict[str, int],
        first: Field,
        second: Field,
        share: float = 1.0,
    ) -> Found:
        """`share` is the part of the workspace's work that this is."""
        intensity_ranges = [
            IntensityRange.of(work, _Channel(first, c), place) for c in range(len(self.noise))
        ]
        pair = _unit_pair(work, first, second, intensity_ranges)
        work.n_missing = sum(each.n_missing for each in intensity_ranges)
        known = None
        if count_missing(work, holed := pair):
            known = work.build_portable(
                lambda window: pixelwise.known_pixels(window.read(holed)), work.space_of(pair)
            )
            pair = fill_holes(work, pair, self.spacing)
        flow = self._flow(work, pair, known, intensity_ranges, share)
        return Found(pair, known, intensity_ranges, flow)

    def _flow(
        self,
        work: Workspace,
        pair: Array,
        known: Array | None,
        ranges: list[IntensityRange],
        share: float,
    ) -> Array:
        noise = tuple(sd / each.span for sd, each in zip(self.noise, ranges, strict=True))
        return find_flow(work, pair, noise, self.motion, self.spacing, share, known)

    def _illumination(self, work: Workspace, pair: Array, flow: Array) -> Callable[[Window], Array]:
        """What makes the change in brightness, in the unit range.

        It is beta · w if the model has that field, and else a blur of what the flow leaves over.
        """
        ndim = work.ndim
        if flow.shape[0] > ndim:
            beta = self.motion.beta
            return lambda window: beta * window.read(flow)[ndim:]
        moving = _moving_image(work, pair)
        warp = partial(warped, work.backend, moving, flow, spacing=self.spacing, cubic=False)
        seen, inside = work.build_portable(warp, work.space_of(flow))
        change = work.apply(_change, pair, seen, inside)
        change, factors = pooled(
            work, change, self.spacing, defaults.ILLUMINATION_HALVINGS, defaults.ILLUMINATION_BLUR
        )
        return partial(enlarged, work.backend, change, factors=factors)

    def _in_pixels(self, flow: Array) -> Array:
        """The flow in pixels, with a component for each spatial axis of the input."""
        if self.components == tuple(range(len(flow))) and set(self.spacing) == {1}:
            return flow
        parts = [flow[i] * (1 / self.spacing[i] if i >= 0 else 0.0) for i in self.components]
        return np.stack(parts)


@dataclass(frozen=True)
class _Channel:
    """One channel of a field, as a field that is read on demand."""

    field: Field
    channel: int

    @property
    def shape(self) -> Shape:
        return tuple(self.field.shape[1:])

    @property
    def dtype(self) -> DType:
        return self.field.dtype

    def __getitem__(self, index: Index) -> Array:
        return self.field[index][self.channel]


def _unit_pair(work: Workspace, first: Field, second: Field, ranges: list[IntensityRange]) -> Array:
    """Both images in the unit range of each channel, with NaN for infinities."""
    images = work.portable(first), work.portable(second)

    def scaled(window: Window) -> Array:
        both = present_numpy().empty((2, len(ranges), *window.shape), first.dtype)
        for target, image in zip(both, images, strict=True):
            channels = zip(target, window.read(image), ranges, strict=True)
            for unit, values, intensity_range in channels:
                np.subtract(values, intensity_range.zero, out=unit)
                unit *= 1 / intensity_range.span
        finite = np.isfinite(both)
        return both if finite.all() else np.where(finite, both, np.nan)

    return work.build_portable(scaled, work.space_of(first))


def _swapped(work: Workspace, pair: Array) -> Array:
    return work.build_portable(lambda window: window.read(pair)[::-1].copy(), work.space_of(pair))


def _moving_image(work: Workspace, pair: Array) -> Array:
    return work.build_portable(lambda window: window.read(pair)[1], work.space_of(pair))


def _change(pair: Array, seen: Array, inside: Array) -> Array:
    """The warped moving image less the reference, where the warp stayed inside."""
    return inside * (seen - pair[0])
