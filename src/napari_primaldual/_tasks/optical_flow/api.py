"""Optical flow between images, and series that are steadied by it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, Unpack

from ..._convex.arrays import ImageLike
from ..._execution.execute import execute
from ..._execution.job import Shared, task
from ..._execution.results import FlowResult, StableResult
from ..._inputs.options import Choice, Number, Option
from ..._inputs.shared_options import AXES, SPACING, STRENGTH
from ..._inputs.stack import Stack, as_array
from ..._models.options import PerChannel
from .frame_pairs import flow_job, stabilizing_job
from .options import FlowOptions, Model, Quality, Reference

_Given = TypeVar("_Given")


@dataclass(frozen=True)
class _Reference(Option):
    """The number of a frame, or "running"."""

    def check(self, value: object) -> object:
        if isinstance(value, str) and value == "running":
            return value
        return self._as_number(Number.check, value)

    def parse(self, text: str) -> object:
        return "running" if text.strip() == "running" else self._as_number(Number.parse, text)

    def _as_number(self, convert: Callable[[Number, _Given], object], given: _Given) -> object:
        try:
            return convert(Number(self.name, self.label, self.help, whole=True), given)
        except ValueError:
            raise self.refusal(given, "the number of a frame, or 'running'") from None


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
_REFERENCE = _Reference(
    "reference",
    "Hold still on",
    "The number of the frame that all others are moved onto, or 'running' for the frames just "
    "before, which suits a specimen that changes.",
    advanced=False,
)


@task(*_OPTIONS, tol=1e-4, max_iter=300)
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
        each warp. "plain" compares intensities less `beta` times an illumination field, which has
        a TV penalty of its own.
    warps, finest, noise_sd
        The linearisations on each level; the last level that is solved, 0 being the image; and
        the noise, below which contrast does not count. Unset, they follow `quality` and the image.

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
    >>> import numpy as np
    >>> y, x = np.mgrid[:40, :60]
    >>> blob = np.exp(-((y - 20) ** 2 + (x - 30) ** 2) / 50)
    >>> optical_flow(blob, np.roll(blob, (2, -1), (0, 1))).flow[:, 20, 30].round(1).tolist()
    [2.0, -1.0]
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
    return execute(flow_job(first, second, options), shared, FlowResult)


@task(*_OPTIONS, tol=1e-4, max_iter=300)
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
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> FlowResult:
    """Measure the motion from each frame of a series to the next.

    `flow` has the shape (T − 1, ndim, *space). The keywords are those of `optical_flow`.

    Examples
    --------
    >>> import numpy as np
    >>> optical_flow_series(np.random.default_rng(0).random((4, 20, 30))).flow.shape
    (3, 2, 20, 30)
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
    return execute(flow_job(_series(series, axes, spacing), None, options), shared, FlowResult)


@task(_REFERENCE, *_OPTIONS, tol=1e-4, max_iter=300)
def stabilize(
    series: ImageLike,
    *,
    reference: Reference = 0,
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

    Each frame is warped onto frame number `reference`, or with "running" onto the mean of the
    steadied frames just before it. The other keywords are those of `optical_flow`, with a stiffer
    weight. Where a frame does not cover the reference, its border is continued.

    Returns
    -------
    StableResult
        image[t][x] = series[t][x + flow[t][x]], interpolated by cubics.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.mgrid[:40, :60]
    >>> drifting = [np.exp(-((y - 20) ** 2 + (x - 25 - 2 * t) ** 2) / 50) for t in range(3)]
    >>> bool(np.allclose(stabilize(drifting).image[2], drifting[0], atol=0.02))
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
    job = stabilizing_job(_series(series, axes, spacing), reference, options)
    return execute(job, shared, StableResult)


def _series(series: ImageLike, axes: str | None, spacing: float | Sequence[float] | None) -> Stack:
    """The series with its axes, which must hold two frames or more."""
    stack = Stack.of(series, axes, spacing, name="series", series=True)
    if stack.length("T") < 2:
        raise ValueError(
            f"Motion needs two frames or more, but the series has shape {tuple(stack.data.shape)} "
            f"with axes {stack.axes}. Check which axis is time."
        )
    return stack
