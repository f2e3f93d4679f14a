"""Deconvolution and zoom: the minimiser of data(A u) + weight · R(u), where A is the microscope."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack, cast

from ..._convex.arrays import ImageLike
from ..._execution.execute import execute
from ..._execution.job import Shared, task
from ..._execution.results import ImageResult
from ..._inputs.options import Choice, Flag, Number
from ..._inputs.shared_options import AXES, SPACING, STRENGTH, WEIGHT
from ..._inputs.stack import Stack
from ..._models.data_terms import NoiseKeyword
from ..._models.options import NOISE, REGULARIZER_OPTIONS, ModelOptions, PerChannel
from ..._models.regularizers import RegularizerName
from ..._psf.models import Psf
from .defaults import TOL
from .job import Form, ImagingOptions, PsfLike, deconvolution_job

PSF = Psf("psf", "Point spread function", "How the microscope blurs a point.", advanced=False)
FACTOR = Number(
    "factor",
    "Zoom",
    "How many times finer the pixels become: one whole number, or one for each spatial axis.",
    positive=True,
    whole=True,
    many=True,
    most=64,
    advanced=False,
)
_OPTIONS = (
    AXES,
    STRENGTH,
    NOISE,
    *REGULARIZER_OPTIONS,
    WEIGHT,
    Flag(
        "nonnegative",
        "Nothing below background",
        "Keep the result from dipping below the background.",
    ),
    Number(
        "background",
        "Background",
        "The intensity with no light, such as the camera's offset. One value, or one for each "
        "channel. It stays in the result.",
        signed=True,
        many=True,
    ),
    SPACING,
    Number(
        "psf_spacing",
        "PSF voxel size",
        "The voxel size of a measured PSF, in the unit of the image's, if the two differ.",
        positive=True,
        many=True,
    ),
    Flag("recenter", "Centre the PSF", "Move the peak of a measured spot to the centre."),
)
_FORM = Choice(
    "form",
    "Formulation",
    "How the blur enters the solver. The Fourier form approximates the borders, and cannot be "
    "chunked.",
    {"dual": "Dualised", "fourier": "Fourier resolvent"},
)


@task(PSF, *_OPTIONS, _FORM, tol=TOL, max_iter=5000)
def deconvolve(
    image: ImageLike,
    psf: PsfLike,
    *,
    noise: NoiseKeyword = "auto",
    regularizer: RegularizerName = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
    weight: PerChannel = None,
    strength: float = 1.0,
    nonnegative: bool = True,
    background: PerChannel = None,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    psf_spacing: float | Sequence[float] | None = None,
    recenter: bool = True,
    form: Form = "dual",
    **shared: Unpack[Shared],
) -> ImageResult:
    """Undo the blur of the microscope.

    The result u minimises data(psf ∗ u) + weight · R(u), with the terms of `denoise`. The scene
    just outside the image is solved for too, so nothing rings at the border. Saturated pixels count
    as a lower bound, and zeros that pad the image as missing.

    Parameters
    ----------
    psf
        An array with its centre at index length // 2, the sigma of a Gaussian in pixels, or one of
        {"model": "gaussian", "sigma": ...}, {"model": "motion", "length": ..., "angle": ...} and
        {"model": "widefield" or "confocal", "na": ..., "wavelength": ..., "index": ...,
        "voxel": ...}, with lengths in µm. An array is freed of a camera offset, normalised,
        resampled from `psf_spacing` and, if it is a spot, recentred; the report's notes say so.
    nonnegative, background
        Keep u at or above the background. Unset, that is found in the image, or is zero if a
        weight is given. An image whose dark parts are negative has no such limit.
    form
        "dual" dualises the data term. "fourier" uses its resolvent, for Gaussian noise.

    Returns
    -------
    ImageResult
        `image` has the input's shape and units, and still holds its background.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> plane = npd.sample("fibres")[10, :48, :48]
    >>> sharp = npd.deconvolve(plane, 1.2).image
    >>> bool(sharp.max() > 1.3 * plane.max()), round(float(sharp.sum() / plane.sum()), 1)
    (True, 1.0)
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
    imaging = ImagingOptions(
        psf=None if psf is None else PSF.check(psf),
        spacing=spacing,
        psf_spacing=psf_spacing,
        recenter=recenter,
        nonnegative=nonnegative,
        background=background,
        form=form,
    )
    job = deconvolution_job(Stack.of(image, axes, spacing), imaging, options, shared)
    return execute(replace(job, parameters={**job.parameters, "form": form}), shared, ImageResult)


@task(FACTOR, PSF, *_OPTIONS, tol=TOL, max_iter=5000)
def zoom(
    image: ImageLike,
    factor: int | Sequence[int],
    *,
    psf: PsfLike | None = None,
    noise: NoiseKeyword = "auto",
    regularizer: RegularizerName = "auto",
    huber: PerChannel = None,
    blur: PerChannel = None,
    curvature: PerChannel = None,
    weight: PerChannel = None,
    strength: float = 1.0,
    nonnegative: bool = True,
    background: PerChannel = None,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    psf_spacing: float | Sequence[float] | None = None,
    recenter: bool = True,
    **shared: Unpack[Shared],
) -> ImageResult:
    """Put an image on a finer grid.

    As `deconvolve`, where each pixel of the image is the mean of a block of `factor` pixels of
    psf ∗ u. The psf, `blur` and `chunks` are in pixels of the result.

    Returns
    -------
    ImageResult
        `image` is `factor` times as long along each spatial axis, in the units of the input.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> npd.zoom(npd.sample("nuclei")[96:128, 56:88], (2, 3)).image.shape
    (64, 96)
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
    imaging = ImagingOptions(
        psf=None if psf is None else PSF.check(psf),
        factor=cast("int | tuple[int, ...]", FACTOR.check(factor)),
        spacing=spacing,
        psf_spacing=psf_spacing,
        recenter=recenter,
        nonnegative=nonnegative,
        background=background,
    )
    job = deconvolution_job(Stack.of(image, axes, spacing), imaging, options, shared)
    arguments = {**job.arguments, "factor": imaging.factor}
    return execute(replace(job, name="zoom", arguments=arguments), shared, ImageResult)
