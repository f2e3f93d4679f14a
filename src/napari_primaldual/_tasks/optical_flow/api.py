"""Optical flow between images, and series that are steadied by it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from ..._convex.arrays import ImageLike
from ..._execution.execute import execute
from ..._execution.job import Shared, task
from ..._execution.results import FlowResult, Framing, StableResult
from ..._inputs.options import Choice, Flag, Number
from ..._inputs.regions import PaintedFrames
from ..._inputs.shared_options import AXES, SPACING, STRENGTH
from ..._inputs.stack import Stack, as_array
from ..._models.options import PerChannel
from ..correct_drift.job import Measurement, series_of
from ..correct_drift.moving import kept_part
from ..correct_drift.options import BORDER, CHANNEL, REFERENCE, Border
from .frame_pairs import flow_job
from .options import FlowOptions, Model, Quality, Reference
from .stabilize import stabilizing_job

_OPTIONS = (
    AXES,
    replace(
        STRENGTH,
        help="Below 1 lets small parts move by themselves; above 1 makes the motion stiffer.",
    ),
    Choice(
        "quality",
        "Quality",
        "Fast is for scrubbing through a movie; accurate is for measuring.",
        {"accurate": "Accurate", "fast": "Fast"},
    ),
    Choice(
        "model",
        "Compare",
        "Texture is untouched by bleaching. Intensities give the plain TV-L1 model.",
        {"robust": "Texture", "plain": "Intensities (plain TV-L1)"},
    ),
    Number("weight", "Weight", "How much a smooth motion counts against matching the frames."),
    Number(
        "beta",
        "Lighting may change",
        "How freely the brightness may change between frames. 0 keeps it fixed.",
        only_with=("model", ("plain",)),
    ),
    Number(
        "warps",
        "Passes",
        "How often the motion is refined at each scale.",
        positive=True,
        whole=True,
        most=50,
    ),
    Number(
        "finest",
        "Finest scale",
        "0 measures motion at every pixel, 1 at every second one, and so on. Unset, it follows "
        "the noise.",
        whole=True,
    ),
    Number(
        "noise_sd",
        "Noise level",
        "The noise's standard deviation, for all channels or for each. Unset, it is measured.",
        many=True,
    ),
    SPACING,
)
_CONFIDENCE = Flag(
    "confidence",
    "Check by the flow back",
    "Also measure the motion backwards, which takes as long again. Arrows and tables then leave "
    "out where the two disagree, or where the frames show nothing.",
    advanced=False,
)
_MEASURING = 0.1
"""About this share of the time of `stabilize` goes to measuring the drift."""


@task(_CONFIDENCE, *_OPTIONS, tol=1e-4, max_iter=300)
def optical_flow(
    reference: ImageLike,
    moving: ImageLike,
    *,
    quality: Quality = "accurate",
    model: Model = "robust",
    weight: float | None = None,
    strength: float = 1.0,
    beta: float | None = None,
    warps: int | None = None,
    finest: int | None = None,
    noise_sd: PerChannel = None,
    confidence: bool = False,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> FlowResult:
    """Measure how each pixel moves from one image to another.

    From coarse to fine, the flow v minimises Σ|ρ(v)| + weight · TV(v), where ρ is the difference
    between `reference` and `moving`, warped by the flow so far and linearised there. All channels
    count.

    Parameters
    ----------
    model
        "robust" compares local texture, uses a Huber penalty, and takes a weighted median after
        each warp. At the accurate quality it ends with least-squares steps, and matches small spots
        that jump. "plain" compares intensities less `beta` times an illumination field, which has a
        TV penalty of its own.
    warps, finest, noise_sd
        The linearisations on each level; the last level that is solved, 0 being the image; and
        the noise, below which contrast does not count. Unset, they follow `quality` and the image.
    confidence
        Also solve from `moving` to `reference`, to give the result a `confidence`.

    Returns
    -------
    FlowResult
        `flow` has the shape (ndim, *space) and is in pixels, so that
        reference[x] + illumination[x] ≈ moving[x + flow[x]].

    References
    ----------
    Chambolle and Pock, J. Math. Imaging Vis. 40, 120-145 (2011), section 6.3.3.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> first, second = npd.sample("movie")[:2, :96, :96]
    >>> down, right = npd.optical_flow(first, second).flow
    >>> round(down.mean()), round(right.mean())
    (1, 0)
    """
    options = FlowOptions(
        quality=quality,
        model=model,
        weight=weight,
        strength=strength,
        beta=beta,
        warps=warps,
        finest=finest,
        noise_sd=noise_sd,
    )
    first = Stack.of(reference, axes, spacing, name="reference")
    second = replace(first, data=as_array(moving, "moving"))
    if tuple(second.data.shape) != tuple(first.data.shape):
        raise ValueError(
            f"reference and moving must have one shape, but have {tuple(first.data.shape)} and "
            f"{tuple(second.data.shape)}. Crop them to the part that they share."
        )
    return execute(flow_job(first, second, options, confidence), shared, FlowResult)


@task(_CONFIDENCE, *_OPTIONS, tol=1e-4, max_iter=300)
def optical_flow_series(
    series: ImageLike,
    *,
    quality: Quality = "accurate",
    model: Model = "robust",
    weight: float | None = None,
    strength: float = 1.0,
    beta: float | None = None,
    warps: int | None = None,
    finest: int | None = None,
    noise_sd: PerChannel = None,
    confidence: bool = False,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> FlowResult:
    """Measure the motion from each frame of a series to the next.

    `flow` has the shape (T − 1, ndim, *space). The keywords are those of `optical_flow`.

    Returns
    -------
    FlowResult
        `flow[t]` leads from frame t to the next. `measure` gives a table of speeds and directions.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> steps = npd.optical_flow_series(npd.sample("movie")[:3, :96, :96])
    >>> steps.measure(spacing=0.4, interval=30)["speed_um_per_min"].round().tolist()
    [1.0, 1.0]
    """
    options = FlowOptions(
        quality=quality,
        model=model,
        weight=weight,
        strength=strength,
        beta=beta,
        warps=warps,
        finest=finest,
        noise_sd=noise_sd,
    )
    job = flow_job(series_of(series, axes, spacing), None, options, confidence)
    return execute(job, shared, partial(FlowResult, _of_series=True))


@task(REFERENCE, CHANNEL, BORDER, *_OPTIONS, tol=1e-4, max_iter=300)
def stabilize(
    series: ImageLike,
    *,
    reference: Reference = 0,
    channel: int | None = None,
    mask: ImageLike | None = None,
    border: Border = "edge",
    quality: Quality = "accurate",
    model: Model = "robust",
    weight: float | None = None,
    strength: float = 1.0,
    beta: float | None = None,
    warps: int | None = None,
    finest: int | None = None,
    noise_sd: PerChannel = None,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> StableResult:
    """Remove drift and wobble from a series.

    Starting from the drift, each frame is warped onto frame number `reference`, or with "running"
    onto the mean of the steadied frames just before it. A frame whose warp would make the series
    jump keeps that of its neighbour. Warping also takes out the cells' own motion, which
    `correct_drift` keeps.

    `channel`, `mask` and `border` are those of `correct_drift`. The other keywords are those of
    `optical_flow`, with a stiffer weight.

    Returns
    -------
    StableResult
        image[t][x] = series[t][x + flow[t][x]], interpolated by cubics. The border "crop" cuts both
        fields to one box.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> movie = npd.sample("movie")[:3, :64, :64].astype(float)
    >>> steady = npd.stabilize(movie).image
    >>> bool((steady[2] - steady[0]).std() < 0.6 * (movie[2] - movie[0]).std())
    True
    """
    options = FlowOptions(
        quality=quality,
        model=model,
        weight=weight,
        strength=strength,
        beta=beta,
        warps=warps,
        finest=finest,
        noise_sd=noise_sd,
    )
    stack = series_of(series, axes, spacing)
    measurement = Measurement(
        series=stack,
        channel=channel,
        mask=None if mask is None else PaintedFrames.of(mask, stack, "mask"),
        reference=reference if isinstance(reference, int) else 0,
    )
    drift, shared = measurement.carry_out(shared, _MEASURING)
    kept = kept_part(drift.transforms, stack.shape(stack.space), border)
    running = reference == "running"
    job = stabilizing_job(measurement, drift, kept, options, running=running, border=border)
    return execute(job, shared, partial(StableResult, _framing=Framing(stack.space, kept)))
