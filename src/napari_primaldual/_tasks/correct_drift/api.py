"""Removes the drift of a series, and moves other data in the same way."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from ..._backends.dispatch import BackendName
from ..._convex.arrays import Array, Floats, ImageLike
from ..._execution.execute import execute
from ..._execution.job import Shared, task
from ..._execution.results import DriftResult, Framing, StableResult
from ..._inputs.axes import spatial
from ..._inputs.declaration import declare
from ..._inputs.options import Flag
from ..._inputs.regions import PaintedFrames
from ..._inputs.shared_options import AXES, BACKEND, SPACING, STORAGE_OPTIONS
from ..._solver.parallel import Callback
from ..._solver.report import Report
from ..._storage.guard import check_not_input
from ..._storage.sources import files_read_by
from . import defaults
from .following import Followed
from .job import Measurement, moving_job, series_of, with_drift
from .moving import FrameMotion, kept_part
from .options import BORDER, CHANNEL, FIXED_REFERENCE, MOTION, WHOLE_PIXELS, Border, MotionName
from .transforms import angles_of, center_of, shifts_of

_MEASURING = 0.6
"""About this share of the time goes to measuring, and the rest to moving the frames."""
_LABELS = Flag("labels", "Labels", "Keep the values and their type. Unset, the values decide.")


@task(
    MOTION,
    CHANNEL,
    BORDER,
    WHOLE_PIXELS,
    FIXED_REFERENCE,
    AXES,
    SPACING,
    tol=defaults.TOLERANCE,
    max_iter=defaults.MAX_PASSES,
)
def correct_drift(
    series: ImageLike,
    *,
    motion: MotionName = "translation",
    channel: int | None = None,
    mask: ImageLike | None = None,
    border: Border = "nan",
    whole_pixels: bool = False,
    reference: int = 0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> DriftResult:
    """Remove the drift of a series, and keep the motion within it.

    Each frame is matched with the mean of the others, with each frequency weighted by its signal
    to noise and each pixel by its steadiness. It is then resampled once, by cubics.

    Parameters
    ----------
    motion
        "translation", or "rigid" for a rotation as well.
    channel, mask
        Measure on this channel only, and only where `mask` is not zero. All of the frame is moved.
    border
        Where a moved frame does not cover the field: "nan", "edge" to continue it, or "crop" to
        keep only what all frames cover.
    whole_pixels
        Round the shifts when moving the frames, so that no value changes.
    reference
        The frame that stays in its place.
    tol, max_iter
        The accuracy in pixels at which refining the shifts ends, and the most passes that it takes.
    algorithm
        Only "auto", since drift is found by matching frames and not by the solver.

    Returns
    -------
    DriftResult
        For a translation, image[t][x] = series[t][x + shifts[t]].

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> movie = npd.sample("movie")[:3, :96, :96]  # This corner slides down.
    >>> npd.correct_drift(movie).shifts[:, 0].round().tolist()
    [0.0, 1.0, 2.0]
    """
    if whole_pixels and motion == "rigid":
        raise ValueError(
            "whole_pixels goes with motion='translation', since a rotation would repeat some "
            "pixels and drop others. Leave one of them unset."
        )
    if shared["algorithm"] != "auto":
        raise ValueError("algorithm has no choices for drift, which is no convex problem.")
    stack = series_of(series, axes, spacing)
    measurement = Measurement(
        series=stack,
        channel=channel,
        mask=None if mask is None else PaintedFrames.of(mask, stack, "mask"),
        reference=reference,
        rigid=motion == "rigid",
        tol=shared["tol"],
        max_passes=shared["max_iter"],
    )
    drift, shared = measurement.carry_out(shared, _MEASURING)
    space, transforms = stack.shape(stack.space), drift.transforms
    kept = kept_part(transforms, space, border)
    parameters = {
        "motion": motion,
        "channel": channel,
        "border": border,
        "whole_pixels": whole_pixels,
        "reference": reference,
        "axes": stack.axes,
        "spacing": stack.spacing,
    }
    job = moving_job(
        "correct_drift",
        parameters,
        stack,
        stack.space,
        lambda t: FrameMotion(kept, transforms[t]),
        border=border,
        whole_pixels=whole_pixels,
    )

    def result(image: Floats, report: Report) -> DriftResult:
        along = dict(zip(stack.space, shifts_of(transforms, center_of(space)).T, strict=True))
        shifts = np.transpose(
            [along.get(a, np.zeros(len(transforms))) for a in spatial(stack.axes)]
        )
        angles = np.degrees(angles_of(transforms, stack.spacing_along(stack.space)))
        ending = "converged" if drift.settled else "early"
        report = replace(report, backend=drift.backend, iterations=drift.passes, stop_reason=ending)
        framing = Framing(stack.space, kept, transforms)
        return DriftResult(image, shifts, angles, ~drift.clear, report, _framing=framing)

    return execute(with_drift(job, drift, mask is not None), shared, result)


@declare(AXES, _LABELS, BACKEND, *STORAGE_OPTIONS)
def apply_motion(
    array: ImageLike,
    result: DriftResult | StableResult,
    *,
    axes: str | None = None,
    labels: bool | None = None,
    backend: BackendName = "auto",
    chunks: int | Sequence[int] | None = None,
    memory: int | str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
) -> Array:
    """Move other channels, labels or points as `correct_drift` or `stabilize` moved a series.

    Parameters
    ----------
    array
        An image with the frames and the field of the series, and any number of channels. Or points,
        with a row for each and a column for each axis of the series, as in a Points layer.
    labels
        Labels keep their values and their type, and are 0 where a frame does not cover the field.
        Unset, integers are labels if most neighbours are equal, or if they take few values.

    Returns
    -------
    array
        The image in floats, or the labels, or the points.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> drift = npd.correct_drift(npd.sample("movie")[:3, :96, :96])
    >>> npd.apply_motion([[2, 40, 60]], drift).round().tolist()
    [[2.0, 38.0, 60.0]]
    """
    followed = Followed.of(result)
    if (points := followed.as_points(array)) is not None and not labels:
        if out is not None:
            raise ValueError("out is for images. Points are returned, so leave it unset.")
        return followed.moved_points(points)
    if out is not None:
        check_not_input(Path(out), files_read_by(array, *vars(result).values()))
    shared = Shared(
        tol=0.0,
        max_iter=1,
        algorithm="auto",
        backend=backend,
        chunks=chunks,
        memory=memory,
        out=out,
        overwrite=overwrite,
        callback=callback,
    )
    job = followed.job(array, axes, labels)
    return execute(job, shared, lambda report, **moved: moved[job.outputs[0].name])
