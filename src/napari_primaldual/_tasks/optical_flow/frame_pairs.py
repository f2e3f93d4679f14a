"""Which frames are compared, with what model, and what is made of their flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._convex.arrays import Array
from ..._estimation.noise_level import noise_and_contrast
from ..._execution.job import Job, Output, like
from ..._inputs.axes import spatial
from ..._inputs.stack import Part, Stack
from ..._models.normalization import IntensityRange
from ..._models.options import per_channel
from ..._models.pyramid import blur, enlarged, fill_holes, halved, halving
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from .problem import Motion, find_flow, resolve_motion
from .warp import warped

_STIFFER = 6.0
"""Steadying should follow the specimen as a whole, and not what moves within it."""
_TEMPLATE_FRAMES = 8
_LIGHTING_BLUR = 1.5
"""In pixels of an image that was halved twice."""


def flow_job(first: Stack, second: Stack | None, **keywords: Any) -> Job:
    """From `first` to `second`, or without that from each frame of `first` to the next."""
    pairs, parameters = _resolve(first, **keywords)
    order, step = "C" + first.space, int(second is None)
    frames = {"T": first.length("T") - step} if "T" in first.axes else {}
    lighting = like(first, "illumination", order)

    def read(place: dict[str, int]) -> list[Part]:
        return [Part(first, place, order), Part(second or first, {"T": place["T"] + step}, order)]

    return Job(
        name="optical_flow" if second else "optical_flow_series",
        parameters=parameters,
        stack=first,
        solved_axes=first.space,
        indices=[{"T": t} for t in range(frames.get("T", 1))],
        read=read,
        solve=pairs.measure,
        outputs=[
            _flow_output(first, frames),
            lighting._replace(lengths={**lighting.lengths, **frames}),
        ],
        floats_per_pixel=_load(first),
    )


def steadying_job(stack: Stack, *, reference: int | str, strength: float, **keywords: Any) -> Job:
    running, count = reference == "running", stack.length("T")
    if isinstance(reference, int) and reference >= count:
        raise ValueError(f"reference must be a frame from 0 to {count - 1}, but got {reference}.")
    stiffer = _STIFFER if keywords["weight"] is None else 1.0
    pairs, parameters = _resolve(stack, strength=strength * stiffer, **keywords)
    order, anchor = "C" + stack.space, reference if isinstance(reference, int) else 0

    def solve(
        work: Workspace, place: dict[str, int], template: Array, frame: Array, done: Any = None
    ) -> WindowFn:
        if place["T"] == anchor:
            shape, dtype = (len(spatial(stack.axes)),), stack.dtype
            return lambda window: (window.read(frame), np.zeros(shape + window.shape, dtype))
        if running:
            recent = slice(max(place["T"] - _TEMPLATE_FRAMES, 0), place["T"])
            before = Part(done, {"T": recent}, "T" + order)
            template = work.build(
                lambda w: w.read(before).mean(0, stack.dtype), work.space_of(frame)
            )
        return pairs.steady(work, place, template, frame)

    return Job(
        name="stabilize",
        parameters=parameters | {"reference": reference},
        stack=stack,
        solved_axes=stack.space,
        indices=stack.indices("T"),
        read=lambda place: [Part(stack, {"T": anchor}, order), Part(stack, place, order)],
        solve=solve,
        outputs=[like(stack, "image", order), _flow_output(stack, {"T": count})],
        floats_per_pixel=_load(stack) + _TEMPLATE_FRAMES * stack.length("C") * running,
        in_order=running,
    )


def _flow_output(stack: Stack, frames: dict[str, int]) -> Output:
    """The flow's components take the place of channels."""
    space = {a: stack.length(a) for a in spatial(stack.axes)}
    return Output("flow", {**frames, "C": len(space), **space}, stack.dtype, "C" + stack.space)


def _load(stack: Stack) -> int:
    ndim = len(stack.space)
    return 4 + ndim * (ndim + 6) + stack.length("C") * (11 + ndim)


def _resolve(stack: Stack, *, noise_sd: Any, **keywords: Any) -> tuple["_Pairs", dict[str, Any]]:
    channels = stack.length("C")
    noise, clarity = per_channel("noise_sd", noise_sd, channels), np.inf
    if noise_sd is None or keywords["finest"] is None:
        measured, contrast = np.transpose([noise_and_contrast(stack, c) for c in range(channels)])
        noise = tuple(measured.tolist()) if noise_sd is None else noise
        clarity = max(c / sd if sd else np.inf for c, sd in zip(contrast, noise, strict=True))
    motion = resolve_motion(clarity, **keywords)
    parameters = vars(motion) | {"noise_sd": noise if channels > 1 else noise[0]}
    parameters |= {"axes": stack.axes, "spacing": stack.spacing}
    steps = np.divide(stack.spacing_along(stack.space), min(stack.spacing_along(stack.space)))
    components = tuple(stack.space.find(letter) for letter in spatial(stack.axes))
    return _Pairs(motion, noise, tuple(steps.tolist()), components), parameters


@dataclass(frozen=True)
class _Pairs:
    """Solves one pair of images, each of shape (channels, *space)."""

    motion: Motion
    noise: tuple[float, ...]
    steps: tuple[float, ...]
    components: tuple[int, ...]
    """For each spatial axis of the input, its place among those solved, or -1 if it is flat."""

    def measure(
        self, work: Workspace, place: dict[str, int], first: Array, second: Array
    ) -> WindowFn:
        pair, levels, flow = self._find(work, place, first, second)
        lighting = self._lighting(work, pair, flow)
        spans = np.array([level.span for level in levels], flow.dtype).reshape(-1, *[1] * work.ndim)

        def make(window: Window) -> tuple[Array, Array]:
            return self._in_pixels(window.read(flow)), lighting(window) * spans

        return make

    def steady(
        self, work: Workspace, place: dict[str, int], first: Array, second: Array
    ) -> WindowFn:
        pair, levels, flow = self._find(work, place, first, second)
        moving, backend = _second(work, pair), work.backend

        def make(window: Window) -> tuple[Array, Array]:
            seen = warped(backend, moving, flow, window, self.steps)[0]
            image = np.stack([level.from_unit(c) for level, c in zip(levels, seen, strict=True)])
            return image, self._in_pixels(window.read(flow))

        return make

    def _find(
        self, work: Workspace, place: dict[str, int], *images: Array
    ) -> tuple[Array, list[IntensityRange], Array]:
        """Both images in the unit levels of the first, those levels, and the flow."""
        channels = range(len(self.noise))
        levels = [IntensityRange.of(work, _Channel(images[0], c), place) for c in channels]

        def scaled(window: Window) -> Array:
            both = np.empty((2, len(levels), *window.shape), images[0].dtype)
            for target, image in zip(both, images, strict=True):
                for unit, values, level in zip(target, window.read(image), levels, strict=True):
                    np.subtract(values, level.zero, out=unit)
                    unit *= 1 / level.span
            finite = np.isfinite(both)
            return both if finite.all() else np.where(finite, both, np.nan)

        pair = work.build(scaled, work.space_of(images[0]))
        work.n_missing = sum(level.n_missing for level in levels)
        pair = fill_holes(work, pair, self.steps)
        noise = tuple(sd / level.span for sd, level in zip(self.noise, levels, strict=True))
        return pair, levels, find_flow(work, pair, noise, self.motion, self.steps)

    def _lighting(self, work: Workspace, pair: Array, flow: Array) -> Callable[[Window], Array]:
        """What makes the change in brightness, in unit levels."""
        ndim, beta, backend = work.ndim, self.motion.beta, work.backend
        if flow.shape[0] > ndim:
            return lambda window: beta * window.read(flow)[ndim:]
        space, moving = work.space_of(flow), _second(work, pair)
        seen = work.build(
            partial(warped, backend, moving, flow, steps=self.steps, cubic=False), space
        )
        change, factors = work.apply(_change, pair, *seen), np.ones(ndim, int)
        for _ in range(2):
            more = halving(work.space_of(change), (factors * self.steps).tolist())
            change, factors = halved(work, change, more), factors * more
        steps = factors * self.steps
        change = blur(work, change, _LIGHTING_BLUR, (steps / steps.min()).tolist())
        return partial(enlarged, backend, change, factors=tuple(factors.tolist()))

    def _in_pixels(self, flow: Array) -> Array:
        if self.components == tuple(range(len(flow))) and set(self.steps) == {1}:
            return flow
        parts = [flow[i] * (1 / self.steps[i] if i >= 0 else 0.0) for i in self.components]
        return np.stack(parts)


@dataclass(frozen=True)
class _Channel:
    field: Array
    index: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.field.shape[1:])

    def __getitem__(self, index: Any) -> Array:
        return self.field[index][self.index]


def _second(work: Workspace, pair: Array) -> Array:
    return work.build(lambda window: window.read(pair)[1], work.space_of(pair))


def _change(pair: Array, seen: Array, inside: Array) -> Array:
    return inside * (seen - pair[0])
