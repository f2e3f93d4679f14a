"""Inpainting: the minimiser of R(u) among the images that keep the known pixels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Unpack

from ..._convex.arrays import Field, ImageLike
from ..._convex.device import is_on_device
from ..._estimation.camera import estimate_camera
from ..._execution.execute import execute
from ..._execution.job import Job, Shared, like, task
from ..._execution.results import ImageResult
from ..._inputs.aligned_arrays import companion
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
from ..._models.regularizers import REGULARIZERS, RegularizerName
from ..._solver.workspace import WindowFn, Workspace
from ..denoise.job import denoising_job
from .mask import Masked
from .problem import solve_inpainting
from .splines import SPLINES, SteeredSpline

_OPTIONS = (
    AXES,
    Flag("denoise", "Also remove noise", "Change the known pixels too.", advanced=False),
    replace(STRENGTH, only_with=("denoise", (True,))),
    replace(REGULARIZER, choices=labels_of(SPLINES | REGULARIZERS)),
    *SHAPE_OPTIONS,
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


@task(*_OPTIONS, tol=3e-5, max_iter=5000)
def inpaint(
    image: ImageLike,
    mask: ImageLike | None = None,
    *,
    regularizer: RegularizerName | Literal["spline", "steered"] = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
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
        image's T, C and Z axes. NaN in the image is always missing.
    above, below, spike
        Also missing are values from `above` up, from `below` down, and lone pixels that stand out
        from their neighbours by more than `spike`.
    regularizer
        Any of `denoise`, or "spline", which is ½‖Δu‖² + ½‖0.7 ∇u‖², or "steered", which repeats
        that with derivatives that count less across the edges of its result. "auto" is "steered".

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.add.outer(np.zeros(20), np.arange(30.0))
    >>> hole = np.zeros(ramp.shape, bool)
    >>> hole[8:12, 10:20] = True
    >>> bool(np.allclose(inpaint(ramp * ~hole, hole).image, ramp, atol=0.01))
    True
    """
    given = Stack.of(image, axes, spacing)
    marks = None if mask is None else companion(mask, given, "mask")
    chosen = (labels,) if isinstance(labels, int) else tuple(labels or ())
    stack = replace(given, data=Masked(given, marks, chosen or None, below, above, spike))
    options = ModelOptions(regularizer=regularizer, huber=huber, blur=blur, curvature=curvature)
    jointly = denoise or weight is not None
    if not jointly:
        job = _exact_job(stack, options)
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
    return execute(job, shared, ImageResult)


def _exact_job(stack: Stack, options: ModelOptions) -> Job:
    """The job that keeps the known pixels."""
    axes, spacing = stack.space, stack.spacing_along(stack.space)
    regularizers = []
    for channel, asked in enumerate(options.by_channel(stack.length("C"), SPLINES | REGULARIZERS)):
        camera = estimate_camera(stack, channel) if asked.needs_huber else None
        regularizers.append(asked.regularizer(SteeredSpline(), camera))

    def solve(work: Workspace, place: dict[str, int], image: Field) -> WindowFn:
        return solve_inpainting(work, place, image, regularizers[place.get("C", 0)], spacing)

    model = merged([regularizer_keywords(regularizer, None) for regularizer in regularizers])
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
