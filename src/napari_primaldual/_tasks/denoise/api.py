"""Denoising: the minimiser of data(u) + weight · R(u)."""

from collections.abc import Sequence
from typing import Literal, Unpack

from ..._convex.arrays import ImageLike
from ..._execution.execute import execute
from ..._execution.job import Shared, task
from ..._execution.results import ImageResult
from ..._inputs.shared_options import AXES, COUPLE_CHANNELS, SPACING, STRENGTH, WEIGHT
from ..._inputs.stack import Stack
from ..._models.data_terms import NoiseKeyword
from ..._models.options import NOISE, REGULARIZER_OPTIONS, ModelOptions, PerChannel
from ..._models.regularizers import RegularizerName
from .job import denoising_job
from .light import KeepLight
from .options import KEEP_LIGHT, LINE_SHIFT, SMOOTH_TIME, STRIPES
from .scan_lines import LineShift
from .stripes import Stripes

_OPTIONS = (
    AXES,
    STRENGTH,
    NOISE,
    *REGULARIZER_OPTIONS,
    WEIGHT,
    SPACING,
    COUPLE_CHANNELS,
    KEEP_LIGHT,
)


@task(*_OPTIONS, SMOOTH_TIME, STRIPES, LINE_SHIFT, tol=5e-5, max_iter=5000)
def denoise(
    image: ImageLike,
    *,
    noise: NoiseKeyword = "auto",
    regularizer: RegularizerName = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
    weight: PerChannel = None,
    strength: float = 1.0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    couple_channels: bool = False,
    keep_light: KeepLight = "auto",
    smooth_time: float | Literal["auto"] = 0.0,
    stripes: Stripes = None,
    line_shift: LineShift = 0.0,
    **shared: Unpack[Shared],
) -> ImageResult:
    """Remove noise from an image, a volume or a series.

    The result u minimises data(u) + weight · R(u) for the image g. With nothing set, the noise is
    measured from the image, and R and the weight are those with the least estimated error.

    Parameters
    ----------
    noise
        "gaussian" is ½‖u − g‖², "impulse" is ‖u − g‖₁ and "poisson" is Σ u − g log u. A `Camera`
        is the Gaussian term with a weight that follows the local noise. "auto" measures a camera
        for each channel, or is "gaussian" if a weight is given.
    regularizer
        "tv" is Σ|∇u|, "huber" is that with its corner rounded up to `huber`, and "hessian" is
        Σ|∇²u|. "bandlimited" is Σ|∇(u − blur²/2 · Δu)| + curvature · Σ|∇²u|. "tgv" is the least
        Σ|∇u − v| + curvature · Σ|Ev| over slopes v. "wavelet" and "curvelet" sum the sizes of the
        coefficients. "auto" is "bandlimited", or "tv" if a weight is given.
    weight, strength
        Larger smooths more. The weight is in intensity units for Gaussian noise, and is estimated
        if None. `strength` multiplies it.
    axes, spacing
        One letter from TCZYX for each axis, and the voxel size along each of Z, Y and X.
    couple_channels
        Let the channels share their edges.
    smooth_time
        "auto" first averages each frame with its neighbours along the optical flow, as far as they
        agree. A number ties each frame to the next in R, 1 being as close as pixels.
    stripes
        Also remove offsets or shadows that run along the "rows", the "columns", or at an angle in
        degrees, anticlockwise from the rows.
    line_shift
        By how many pixels the odd rows of a bidirectional scan lie to the right. They are moved
        back. "auto" measures it.
    keep_light
        Afterwards give back the light that R moved, on the "specimen" or "everywhere", or leave the
        minimiser as it is with "off". "auto" is "specimen" if the whole model is automatic.

    Returns
    -------
    ImageResult
        `image` is float32, or float64 for float64 input, in the units of the input.

    References
    ----------
    Chambolle and Pock, J. Math. Imaging Vis. 40, 120-145 (2011).

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> noisy = npd.sample("cell")[:64, :64]  # Only background.
    >>> clean = npd.denoise(noisy).image
    >>> bool(clean.std() < 0.3 * noisy.std())
    True
    """
    options = ModelOptions(
        noise=noise,
        regularizer=regularizer,
        huber=huber,
        blur=blur,
        curvature=curvature,
        weight=weight,
        strength=strength,
    )
    job = denoising_job(
        Stack.of(image, axes, spacing),
        options,
        couple_channels=couple_channels,
        keep_light=keep_light,
        smooth_time=smooth_time,
        stripes=stripes,
        offers_stripes=True,
        backend=shared["backend"],
        line_shift=line_shift,
        callback=shared["callback"],
    )
    return execute(job, shared, ImageResult)


@task(*_OPTIONS, tol=5e-5, max_iter=5000)
def fuse(
    frames: ImageLike,
    *,
    noise: NoiseKeyword = "auto",
    regularizer: RegularizerName = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
    weight: PerChannel = None,
    strength: float = 1.0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    couple_channels: bool = False,
    keep_light: KeepLight = "auto",
    **shared: Unpack[Shared],
) -> ImageResult:
    """Make one clean image from several noisy frames of a still scene.

    The result minimises Σₜ dataₜ(u) + weight · R(u), and has no T axis. The keywords are those of
    `denoise` that do not concern time or lines. A measured camera is that of the frames' mean.

    Returns
    -------
    ImageResult
        `image` is one frame, in the units of the input.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> frames = npd.correct_drift(npd.sample("movie")[:4, :64, :64], border="crop").image
    >>> frames.shape, npd.fuse(frames).image.shape
    ((4, 61, 64), (61, 64))
    """
    options = ModelOptions(
        noise=noise,
        regularizer=regularizer,
        huber=huber,
        blur=blur,
        curvature=curvature,
        weight=weight,
        strength=strength,
    )
    stack = Stack.of(frames, axes, spacing, name="frames", series=True)
    job = denoising_job(
        stack,
        options,
        fused=True,
        couple_channels=couple_channels,
        keep_light=keep_light,
        callback=shared["callback"],
    )
    return execute(job, shared, ImageResult)
