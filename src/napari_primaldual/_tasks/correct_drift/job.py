"""Measures the drift for a call, and states the job that moves each frame."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from ..._backends.cpu.limits import default_budget
from ..._backends.cuda.context import DeviceMemoryError, on_device_of
from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, DType, Field, Floats, ImageLike
from ..._convex.device import is_on_device
from ..._execution.hooks import JobObserver, Preview
from ..._execution.job import Job, Output, Shared, like
from ..._execution.placement import backend_before_job
from ..._inputs.options import Keywords
from ..._inputs.regions import PaintedFrames
from ..._inputs.stack import Part, Stack
from ..._solver.parallel import Callback
from ..._solver.report import Progress
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from ..._storage.guard import check_absent
from . import defaults
from .align import Aligner
from .estimate import Drift, measure_drift
from .frames import FrameReader
from .moving import FrameMotion, moved_image, moved_labels
from .options import Border
from .transforms import angles_of, center_of, shifts_of

_FRAMES_LISTED = 8


def series_of(
    series: ImageLike, axes: str | None, spacing: float | Sequence[float] | None
) -> Stack:
    """The series with its axes, which must hold two frames or more."""
    stack = Stack.of(series, axes, spacing, name="series", series=True)
    if stack.length("T") < 2:
        raise ValueError(
            f"Motion needs two frames or more, but the series has shape {tuple(stack.data.shape)} "
            f"with axes {stack.axes}. Check which axis is time."
        )
    return stack


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What the drift of a series is measured on, and how."""

    series: Stack
    channel: int | None
    mask: PaintedFrames | None
    reference: int
    rigid: bool = False
    tol: float = defaults.TOLERANCE
    max_passes: int = defaults.MAX_PASSES

    def __post_init__(self) -> None:
        frames, channels = self.series.length("T"), self.series.length("C")
        if self.reference >= frames:
            raise ValueError(
                f"reference must be a frame from 0 to {frames - 1}, but got {self.reference}."
            )
        if self.channel is not None and self.channel >= channels:
            raise ValueError(
                f"channel must be from 0 to {channels - 1} for a series with axes "
                f"{self.series.axes}, but got {self.channel}. Channels are counted from 0."
            )

    def carry_out(self, shared: Shared, share: float) -> tuple[Drift, Shared]:
        """The drift, which is this `share` of a call's work, and the keywords for the rest."""
        callback = shared["callback"]
        if isinstance(callback, Preview) and isinstance(callback.learned, Drift):
            return callback.learned, shared
        if shared["out"] is not None:
            check_absent(Path(shared["out"]), shared["overwrite"])
        data, pixels = self.series.data, prod(self.series.shape(self.series.space))
        memory, measuring = int(shared["memory"] or default_budget()), _part_of(callback, 0, share)
        with on_device_of(data):
            backend = backend_before_job(shared, pixels, is_on_device(data))
        try:
            with backend.borrowing():
                drift = self._on(backend, memory, measuring)
        except DeviceMemoryError:  # Smaller blocks of frames would give other shifts.
            drift = replace(self._on(Backend("cpu"), memory, measuring), outgrew_gpu=True)
        rest = _part_of(callback, share, 1)
        if isinstance(callback, JobObserver):
            rest = JobObserver(rest, check=callback.see)
        return drift, {**shared, "callback": rest}

    def _on(self, backend: Backend, memory: int, callback: Callback | None) -> Drift:
        align = Aligner(backend, self.rigid, self.tol, self.max_passes)
        with backend.arrays() as xp:
            reader = FrameReader(self.series, self.channel, self.mask, xp)
            drift = measure_drift(reader, align, self.reference, memory, callback)
        return replace(drift, backend=backend.name)


def _part_of(callback: Callback | None, start: float, stop: float) -> Callback | None:
    """The callback for a part of the work."""
    if callback is None:
        return None
    return lambda now: callback(Progress(start + (stop - start) * now.fraction, now.check))


def with_drift(job: Job, drift: Drift, masked: bool) -> Job:
    """The job, marked as one that follows from this drift, and with notes on it."""
    return replace(
        job,
        notes=(*_notes(drift, job.stack), *job.notes),
        procedure="The drift was measured only within a given region." if masked else "",
        learned=drift,
        fingerprint=job.fingerprint + digest(drift.transforms),
    )


def digest(transforms: Floats) -> str:
    """Rounded, so that a run can go on from where it was on another processor."""
    return hashlib.sha256((transforms.round(3) + 0.0).tobytes()).hexdigest()


def _notes(drift: Drift, series: Stack) -> list[str]:
    if not drift.found.any():
        return [
            "No drift could be measured, since no frame matches another better than by chance. "
            "Choose a channel or a region with more detail."
        ]
    sides = series.spacing_along(series.space)
    shifts = shifts_of(drift.transforms, center_of(series.shape(series.space)))
    farthest, jump = (np.linalg.norm(s, axis=1).max() for s in (shifts, np.diff(shifts, axis=0)))
    turn = np.degrees(abs(angles_of(drift.transforms, sides)).max())
    notes = [
        f"The drift reaches {farthest:.2f} pixels{f' and {turn:.2f}°' if turn else ''}, and its "
        f"largest step is {jump:.2f} pixels."
    ]
    if not drift.found.all():
        notes.append(
            "Frames that match no others, and were given the shift of their neighbours: "
            f"{_listed(~drift.found)}."
        )
    if (faint := drift.found & ~drift.clear).any():
        notes.append(
            "Frames that are faint, blurred or unlike the one before, and less certain: "
            f"{_listed(faint)}."
        )
    if drift.has_pattern:
        notes.append("A pattern that stays in its place was taken to be the camera's, and ignored.")
        if not turn:
            notes.append("The middle of a field that turns stays too. Then use motion='rigid'.")
    if drift.maybe_held:
        notes.append(
            "A small part of the field moves while the rest stays, and was not taken for drift. "
            "If what stays is dirt on the camera, paint the specimen and measure on that."
        )
    if drift.outgrew_gpu:
        notes.append("The GPU had too little free memory, so the drift was measured on the CPU.")
    if not drift.lasting:
        notes.append(
            "Little in the field keeps its shape, so what the cells do together counts as drift. "
            "If something there is known to be still, paint it and measure on that."
        )
    return notes


def _listed(frames: Array) -> str:
    numbers = np.flatnonzero(frames)
    more = len(numbers) - _FRAMES_LISTED
    return ", ".join(map(str, numbers[:_FRAMES_LISTED])) + (f" and {more} more" if more > 0 else "")


def moved_output(
    stack: Stack, name: str, axes: str, kept: Window, dtype: DType | None = None
) -> Output:
    """One like the stack, but of the part that is kept along `axes`."""
    whole = like(stack, name, "C" + axes, dtype=dtype)
    lengths = dict(zip(axes, kept.shape, strict=True))
    return whole._replace(lengths={a: lengths.get(a, n) for a, n in whole.lengths.items()})


def corner_of(axes: str, kept: Window) -> dict[str, int]:
    """Where the kept part starts, along the axes that it is cut on."""
    sides = zip(axes, kept.starts, kept.shape, kept.space, strict=True)
    return {a: start for a, start, length, whole in sides if length < whole}


def moving_job(
    name: str,
    parameters: Keywords,
    stack: Stack,
    axes: str,
    motion_at: Callable[[int], FrameMotion],
    *,
    border: Border,
    whole_pixels: bool,
    labels: bool = False,
) -> Job:
    """Moves each frame along the spatial `axes`."""
    kept = motion_at(0).kept
    output = moved_output(stack, "image", axes, kept)
    if labels:
        output = moved_output(stack, "labels", axes, kept, stack.data.dtype.newbyteorder("="))

    def solve(work: Workspace, place: dict[str, int], frame: Field) -> WindowFn:
        motion = motion_at(place["T"])
        if labels:
            return moved_labels(frame, motion)
        return work.portable_result(moved_image(work, frame, motion, border, whole_pixels))

    return Job(
        name=name,
        parameters=parameters,
        stack=stack,
        solved_axes=axes,
        indices=stack.indices("T"),
        read=lambda place: [Part(stack, place, "C" + axes, floats=not labels)],
        solve=solve,
        outputs=[output],
        floats_per_pixel=4 * stack.length("C") + 7 * len(axes),
        corner=corner_of(axes, kept),
    )
