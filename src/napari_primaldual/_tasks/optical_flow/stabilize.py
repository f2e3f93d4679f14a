"""Steadies a series: by its drift, and then by a flow for each frame where that makes it steadier.

Frames are taken outwards from the reference. Each either gets a flow of its own, or keeps the one
that its neighbour has. So a flow between frames that have little in common never shows as a jump.
"""

from dataclasses import asdict, dataclass, replace

import numpy as np

from ..._backends.cuda.resident import on_present_side, present_numpy
from ..._convex.arrays import Array, Field, Floats
from ..._convex.device import ndimage_of, on_host
from ..._execution.job import Job, Output
from ..._inputs.axes import spatial
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from ..correct_drift.estimate import Drift
from ..correct_drift.following import FlowOfFrame
from ..correct_drift.job import Measurement, corner_of, moved_output, with_drift
from ..correct_drift.moving import FrameMotion, moved_image
from ..correct_drift.options import Border
from . import defaults
from .frame_pairs import EARLY_NOTE, PairSolver, floats_per_pixel, resolve_solver
from .options import FlowOptions


def stabilizing_job(
    measured: Measurement,
    drift: Drift,
    kept: Window,
    options: FlowOptions,
    *,
    running: bool,
    border: Border,
) -> Job:
    """Warps each frame onto the reference, or if `running` onto the mean of those just before."""
    stack, anchor = measured.series, measured.reference
    count, order = stack.length("T"), "C" + stack.space
    if options.weight is None:
        options = replace(options, strength=options.strength * defaults.STABILIZE_STIFFNESS)
    solver, parameters = resolve_solver(stack, options)
    solver = replace(solver, motion=defaults.Wobble(**asdict(solver.motion)))
    if measured.channel is not None:
        solver = replace(solver, noise=(solver.noise[measured.channel],))
    steadier = _Steadier(measured, drift, kept, solver, running, border)
    image = moved_output(stack, "image", stack.space, kept)
    space = {a: image.lengths[a] for a in spatial(stack.axes)}
    floats = floats_per_pixel(stack) + 4 * len(space) + 6 * stack.length("C")
    if running:
        floats += defaults.TEMPLATE_FRAMES * stack.length("C")
    reference = "running" if running else anchor
    job = Job(
        name="stabilize",
        parameters={
            **parameters,
            "reference": reference,
            "channel": measured.channel,
            "border": border,
        },
        stack=stack,
        solved_axes=stack.space,
        indices=[{"T": t} for t in (*range(anchor, count), *reversed(range(anchor)))],
        read=lambda place: [Part(stack, place, order)],
        solve=steadier.solve,
        outputs=[image, Output("flow", {"T": count, "C": len(space), **space}, stack.dtype, order)],
        early_note=EARLY_NOTE,
        floats_per_pixel=floats,
        in_order=True,
        corner=corner_of(stack.space, kept),
    )
    return with_drift(job, drift, measured.mask is not None)


@dataclass(frozen=True)
class _Steadier:
    """Its flows are in pixels, cover the part that is kept, and include the drift."""

    measured: Measurement
    drift: Drift
    kept: Window
    solver: PairSolver
    running: bool
    border: Border

    def solve(
        self, work: Workspace, place: dict[str, int], frame: Field, images: Stack, flows: Stack
    ) -> WindowFn:
        """`images` and `flows` hold the results for the frames that are done."""
        flow = self._flow(work, place["T"], images, flows)
        make_image = moved_image(work, frame, self._along(flow), self.border)
        components = self.solver.components

        def make(window: Window) -> tuple[Array, Array]:
            parts = window.read(flow)
            stored = [parts[i] if i >= 0 else np.zeros_like(parts[0]) for i in components]
            return make_image(window), np.stack(stored)

        return work.portable_result(make)

    def _flow(self, work: Workspace, t: int, images: Stack, flows: Stack) -> Array:
        anchor, space = self.measured.reference, self.kept.shape
        dtype = self.measured.series.dtype
        if t == anchor:
            return work.build_portable(
                lambda window: present_numpy().zeros((len(space), *window.shape), dtype), space
            )
        neighbor = t - 1 if t > anchor else t + 1
        neighbors_flow = work.portable(FlowOfFrame(flows, neighbor, self.measured.series.space))
        shift, step = self._shift(t), self._shift(t) - self._shift(neighbor)
        carried = work.build_portable(
            lambda window: window.read(neighbors_flow) + on_present_side(step), space
        )
        if not self.drift.found[t] and self.drift.found.any():
            return carried
        template = self._template(work, t, images)
        frame = self._frame(work, t)
        shifted = self._seen(work, t, frame, FrameMotion(self.kept, self.drift.transforms[t]))
        first, second = work.build_portable(_Shared(template, shifted), space)
        known = work.collect_portable(lambda w: bool(np.isfinite(w.read(first)).any()), space)
        if not any(known):
            return carried
        rest = self.solver.find(work, {"T": t}, first, second).flow
        sides = np.expand_dims(
            np.array(self.solver.spacing, dtype), tuple(range(1, len(space) + 1))
        )

        def in_pixels(window: Window) -> Array:
            return window.read(rest)[: len(sides)] / on_present_side(sides) + on_present_side(shift)

        own = work.build_portable(in_pixels, space)
        old, new = (self._seen(work, t, frame, self._along(flow)) for flow in (carried, own))
        previous = self._frame(work, neighbor)
        before = self._seen(work, neighbor, previous, self._along(neighbors_flow))
        return own if _is_steadier(work, new, old, template, before) else carried

    def _shift(self, t: int) -> Floats:
        """The drift of a frame, in the shape of a flow."""
        shift = self.drift.transforms[t, :-1, -1].astype(self.measured.series.dtype)
        return shift.reshape(-1, *[1] * len(shift))

    def _along(self, flow: Field) -> FrameMotion:
        return FrameMotion(self.kept, np.eye(len(self.kept.space) + 1), flow)

    def _frame(self, work: Workspace, t: int) -> Field:
        """The channels that are measured on."""
        series = self.measured.series
        return work.portable(Part(series, {"T": t, **self._channel}, "C" + series.space))

    def _seen(self, work: Workspace, t: int, frame: Field, motion: FrameMotion) -> Array:
        """Such a frame, moved, with NaN where it does not count."""
        series, mask = self.measured.series, self.measured.mask
        make = moved_image(work, frame, motion, "nan")
        if mask is None:
            return work.build_portable(make, self.kept.shape)
        region = mask.field_at(t, series.space, self.kept.space)

        def painted(window: Window) -> Array:
            return np.where(motion.nearest(region, window), make(window), np.nan)

        return work.build_portable(painted, self.kept.shape)

    @property
    def _channel(self) -> dict[str, int]:
        return {} if self.measured.channel is None else {"C": self.measured.channel}

    def _template(self, work: Workspace, t: int, images: Stack) -> Array:
        anchor, series = self.measured.reference, self.measured.series
        if not self.running:
            motion = FrameMotion(self.kept, self.drift.transforms[anchor])
            return self._seen(work, anchor, self._frame(work, anchor), motion)
        recent = slice(max(t - defaults.TEMPLATE_FRAMES, 0), t)
        before = Part(images, {"T": recent, **self._channel}, "TC" + series.space)

        def mean(window: Window) -> Array:
            frames = np.ma.masked_invalid(window.read(before))
            return np.ma.filled(frames.mean(axis=0), np.nan).astype(series.dtype)

        return work.build(mean, self.kept.shape)


@dataclass(frozen=True)
class _Shared:
    """Makes two images, each with NaN wherever either has one in any channel."""

    first: Field
    second: Field

    def __call__(self, window: Window) -> tuple[Array, Array]:
        first, second = window.read(self.first), window.read(self.second)
        missing = np.isnan(first + second).any(axis=0)
        return np.where(missing, np.nan, first), np.where(missing, np.nan, second)


def _is_steadier(work: Workspace, new: Field, old: Field, template: Field, before: Field) -> bool:
    """Whether `new` is more like the template than `old` is, and no jump from the frame before."""

    def products(window: Window) -> Floats:
        outer = window.grown(defaults.COMPARED_SIDES[1] // 2)
        images = [outer.read(field) for field in (new, old, template, before)]
        details = _details(np.stack(images, dtype=float))
        rows = details[window.within(outer)].reshape(*details.shape[:2], -1)
        return on_host(np.einsum("icn,jcn->cij", rows, rows))

    sums = np.sum(work.collect_portable(products, work.space_of(new)), axis=0)
    norms = np.sqrt(np.einsum("cii->ci", sums))
    norms[norms == 0] = 1
    unlike = 1 - (sums / norms[:, :, None] / norms[:, None, :]).mean(axis=0)
    (new_misfit, new_jump), (old_misfit, old_jump) = unlike[:2, 2:]
    closer = new_misfit < defaults.CLOSER_MATCH * old_misfit
    return bool(closer and min(new_jump, new_misfit) < defaults.LARGER_JUMP * old_jump)


def _details(images: Floats) -> Floats:
    """A band of each of (images, channels, *space), and zero where any of them is missing."""
    known = ~np.isnan(images).any(axis=(0, 1), keepdims=True)
    images, weights = np.where(known, images, 0), known.astype(float)
    mean = ndimage_of(images).uniform_filter
    boxes = ((1, 1) + (side,) * (images.ndim - 2) for side in defaults.COMPARED_SIDES)
    fine, coarse = (mean(images, box) / np.maximum(mean(weights, box), 1e-9) for box in boxes)
    return (fine - coarse) * known
