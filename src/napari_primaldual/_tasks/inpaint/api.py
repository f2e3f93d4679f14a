"""Inpainting: the minimiser of R(u) among the images that keep the known pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Literal, Unpack

from ..._convex.arrays import Field, ImageLike
from ..._convex.device import is_on_device
from ..._estimation.camera import estimate_camera
from ..._execution.execute import execute
from ..._execution.hooks import Preview
from ..._execution.job import Job, Shared, like, task
from ..._execution.results import ImageResult
from ..._inputs.options import Flag, Number
from ..._inputs.shared_options import AXES, SPACING, STRENGTH, WEIGHT
from ..._inputs.stack import Part, Stack
from ..._models.data_terms import NoiseKeyword
from ..._models.options import (
    NOISE,
    REGULARIZER,
    SHAPE_OPTIONS,
    ModelOptions,
    PerChannel,
    labels_of,
    merged,
    regularizer_keywords,
)
from ..._models.problem import obstacles_of_regularizer
from ..._models.regularizers import REGULARIZERS, Regularizer, RegularizerName
from ..._solver.parallel import Callback
from ..._solver.workspace import WindowFn, Workspace
from ..denoise.job import denoising_job
from .mask import Masked, mask_of
from .options import SPLINE_OPTIONS, spline_constants, spline_keywords
from .problem import solve_inpainting
from .splines import SPLINES, SteeredSpline
from .tuning import tuned_spline

_OPTIONS = (
    AXES,
    Flag("denoise", "Also remove noise", "Change the known pixels too.", advanced=False),
    replace(STRENGTH, only_with=("denoise", (True,))),
    replace(REGULARIZER, choices=labels_of(SPLINES | REGULARIZERS)),
    *SHAPE_OPTIONS,
    *SPLINE_OPTIONS,
    Number(
        "labels",
        "Only labels",
        "Fill only these labels of the mask. Unset, all are filled.",
        whole=True,
        many=True,
    ),
    Number("above", "Saturated from", "Also fill pixels at or above this value.", signed=True),
    Number("below", "Dead up to", "Also fill pixels at or below this value.", signed=True),
    Number(
        "spike",
        "Hot pixel jump",
        "Also fill lone pixels that differ from their neighbours by more than this intensity.",
    ),
    replace(NOISE, only_with=("denoise", (True,))),
    replace(WEIGHT, only_with=("denoise", (True,))),
    SPACING,
)
_MOST_LIKELY = 0.85
"""A mask that marks more than this share may be the wrong way round."""


@task(*_OPTIONS, tol=3e-5, max_iter=5000)
def inpaint(
    image: ImageLike,
    mask: ImageLike | None = None,
    *,
    regularizer: RegularizerName | Literal["spline", "steered"] = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
    tension: PerChannel = None,
    steering: PerChannel = None,
    steering_scale: PerChannel = None,
    rim_smoothing: PerChannel = None,
    patches: PerChannel = None,
    labels: int | Sequence[int] | None = None,
    above: float | None = None,
    below: float | None = None,
    spike: float | None = None,
    denoise: bool = False,
    noise: NoiseKeyword = "auto",
    weight: PerChannel = None,
    strength: float = 1.0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> ImageResult:
    """Fill in scratches, lost lines and bad pixels.

    The result minimises R(u) and keeps each known pixel exactly. With a `weight`, or with
    `denoise`, it minimises the energy of the function `denoise` on the known pixels instead.

    Parameters
    ----------
    mask
        Not zero where the image is missing, or with `labels` one of those. It may lack the
        image's T, C and Z axes, or be a picture with a last axis of RGB or RGBA that the image
        lacks. NaN in the image is always missing.
    above, below, spike
        Also missing are values from `above` up, from `below` down, and lone pixels that stand out
        from their neighbours by more than `spike`.
    regularizer
        Any of `denoise`, or "spline", which is ½‖Δu‖² + ½‖tension · ∇u‖², or "steered", which
        repeats that with derivatives that count less across the edges of its result. "auto" is
        "steered", with the constants that best find known pixels which are hidden near the holes.
    tension, steering, steering_scale, rim_smoothing, patches
        The constants of those two. With "auto", those left unset are chosen from the image. With a
        named regulariser they are 0.7, 0.9, 4, 0 and 0.

    Returns
    -------
    ImageResult
        `image` has the input's shape and units. The report's `n_missing` counts what was filled in.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_primaldual as npd
    >>> image = npd.sample("movie")[0, 96:128, 52:92]
    >>> lost = np.zeros(image.shape, bool)
    >>> lost[16] = True
    >>> filled = npd.inpaint(image * ~lost, lost).image
    >>> bool(np.corrcoef(filled[16], image[16])[0, 1] > 0.95)
    True
    """
    given = Stack.of(image, axes, spacing)
    marks, notes = (None, ()) if mask is None else mask_of(mask, given, labels is not None)
    chosen = (labels,) if isinstance(labels, int) else tuple(labels or ())
    masked = Masked(given, marks, chosen or None, below, above, spike)
    stack = replace(given, data=masked)
    options = ModelOptions(regularizer=regularizer, huber=huber, blur=blur, curvature=curvature)
    jointly = denoise or weight is not None
    constants = spline_constants(
        options,
        jointly,
        stack.length("C"),
        tension=tension,
        steering=steering,
        steering_scale=steering_scale,
        rim_smoothing=rim_smoothing,
        patches=patches,
    )
    if not jointly:
        job = _exact_job(stack, masked, options, constants, shared["callback"])
    elif regularizer in SPLINES:
        raise ValueError(
            f"regularizer={regularizer!r} keeps the known pixels, and cannot remove noise. "
            "Use 'auto', or leave weight and denoise unset."
        )
    else:
        job = denoising_job(stack, replace(options, noise=noise, weight=weight, strength=strength))
    parameters = {
        k: v for k, v in job.parameters.items() if k not in ("couple_channels", "smooth_time")
    }
    parameters |= {"labels": labels, "above": above, "below": below, "spike": spike}
    parameters["denoise"] = jointly
    job = replace(job, name="inpaint", parameters=parameters, on_device=is_on_device(image))
    if marks is not None:
        job = replace(job, procedure="A mask marked the pixels that were to be filled in.")
    result = execute(replace(job, notes=(*notes, *job.notes)), shared, ImageResult)
    report = result.report
    share = report.n_missing / prod(masked.shape)
    if share and isinstance(shared["callback"], Preview):
        return result  # It may show little else than a hole.
    doubts = _doubts(share, marks is not None, labels)
    return replace(result, report=replace(report, notes=(*doubts, *report.notes)))


def _doubts(share: float, masked: bool, labels: object) -> list[str]:
    """What to say if so small or so large a share of the image was missing."""
    if not share:
        cause = "no pixel is masked or missing"
        if masked and labels is not None:
            cause = "the mask has none of the chosen labels"
        return [f"Nothing was filled in, as {cause}."]
    if share > _MOST_LIKELY and masked and labels is None:
        return [
            f"That is {share:.0%} of the image. If the mask is zero where the damage is, "
            "set labels to 0."
        ]
    return []


def _exact_job(
    stack: Stack,
    masked: Masked,
    options: ModelOptions,
    constants: Sequence[Mapping[str, float]],
    callback: Callback | None,
) -> Job:
    """The job that keeps the known pixels. `constants` are those set for each channel."""
    axes, spacing = stack.space, stack.spacing_along(stack.space)
    regularizers: list[Regularizer] = []
    for channel, asked in enumerate(options.by_channel(stack.length("C"), SPLINES | REGULARIZERS)):
        if asked.kind is None:
            regularizers.append(tuned_spline(masked, channel, constants[channel]))
        else:
            camera = estimate_camera(stack, channel) if asked.needs_huber else None
            asked = replace(asked, shape={**asked.shape, **constants[channel]})
            regularizers.append(asked.regularizer(SteeredSpline(), camera))
    starts = callback.corner if isinstance(callback, Preview) else {}
    corner = [starts.get(axis, 0) for axis in axes[-2:]]

    def solve(work: Workspace, place: dict[str, int], image: Field) -> WindowFn:
        regularizer = regularizers[place.get("C", 0)]
        return solve_inpainting(work, place, image, regularizer, spacing, corner)

    model = merged([{**regularizer_keywords(r, None), **spline_keywords(r)} for r in regularizers])
    steered_spline = 3 + 5 * len(axes)  # Floats for each pixel, with its structure tensor.
    return Job(
        name="inpaint",
        parameters={**model, "axes": stack.axes, "spacing": stack.spacing},
        stack=stack,
        solved_axes=axes,
        indices=stack.indices("".join(a for a in stack.axes if a in "TC")),
        read=lambda place: [Part(stack, place, axes)],
        solve=solve,
        outputs=[like(stack, "image", axes)],
        # The image, its scaled copy, the two bounds and the start come on top.
        floats_per_pixel=5 + max(regularizers[0].floats_per_pixel(len(axes)), steered_spline),
        unchunkable_reason=regularizers[0].unchunkable_reason,
        obstacles=obstacles_of_regularizer(regularizers[0]),
    )
