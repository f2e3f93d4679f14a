"""Deconvolution and zoom: the minimiser of data(A u) + weight · R(u), where A is the microscope."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any, Unpack

import numpy as np

from ..._execution.execute import execute
from ..._execution.job import Job, Output, PerChannel, Shared, own, task
from ..._execution.results import ImageResult
from ..._inputs.axes import spatial
from ..._inputs.camera import Camera
from ..._inputs.options import Choice, Flag, Number
from ..._inputs.shared_options import AXES, SPACING, STRENGTH, WEIGHT
from ..._inputs.stack import Part, Stack
from ..._models.options import NOISE, PRIOR_OPTIONS, as_keywords, by_channel, per_channel
from ..._psf.models import Psf
from ..._psf.per_channel import kernels_for
from .defaults import resolve_model
from .problem import Imaging, unblur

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
    *PRIOR_OPTIONS,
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


@task(PSF, *_OPTIONS, _FORM, tol=1e-4, max_iter=2000)
def deconvolve(
    image: Any,
    psf: Any,
    *,
    noise: str | Camera | Sequence[Camera] = "auto",
    regularizer: str = "auto",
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
    form: str = "dual",
    **shared: Unpack[Shared],
) -> ImageResult:
    """Undo the blur of the microscope.

    The result u minimises data(psf ∗ u) + weight · R(u), with the terms of `denoise`. The scene
    just outside the image is solved for too, so nothing wraps round or rings at the border.

    Parameters
    ----------
    psf
        An array with its centre at index length // 2, the sigma of a Gaussian in pixels, or one of
        {"model": "gaussian", "sigma": ...}, {"model": "motion", "length": ..., "angle": ...} and
        {"model": "widefield" or "confocal", "na": ..., "wavelength": ..., "index": ...,
        "voxel": ...}, with lengths in µm. An array is freed of a camera offset, normalised,
        resampled from `psf_spacing` and, if it is a spot, recentred; the report's notes say so.
    nonnegative, background
        Keep u at or above the background. Unset, that is zero, or no limit for an image whose
        dark parts are negative.
    form
        "dual" dualises the data term. "fourier" uses its resolvent, for Gaussian noise.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> bar = np.zeros((40, 40))
    >>> bar[:, 18:22] = 100
    >>> sharp = deconvolve(gaussian_filter(bar, 2), 2, regularizer="tv", weight=0.01).image
    >>> bool(abs(sharp - bar)[20].max() < 1)
    True
    """
    job = _job(**own(locals()), factor=1)
    return execute(replace(job, parameters={**job.parameters, "form": form}), shared, ImageResult)


@task(FACTOR, PSF, *_OPTIONS, tol=1e-4, max_iter=2000)
def zoom(
    image: Any,
    factor: int | Sequence[int],
    *,
    psf: Any = None,
    noise: str | Camera | Sequence[Camera] = "auto",
    regularizer: str = "auto",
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

    Examples
    --------
    >>> import numpy as np
    >>> zoom(np.eye(10), (2, 3)).image.shape
    (20, 30)
    """
    job = _job(**own(locals()), form="dual")
    arguments = {**job.arguments, "factor": FACTOR.check(factor)}
    return execute(replace(job, name="zoom", arguments=arguments), shared, ImageResult)


def _job(
    image: Any,
    psf: Any,
    factor: Any,
    *,
    axes: str | None,
    spacing: Any,
    psf_spacing: Any,
    recenter: bool,
    nonnegative: bool,
    background: Any,
    form: str,
    strength: float,
    **model: Any,
) -> Job:
    stack = Stack.of(image, axes, spacing)
    space, channels = spatial(stack.axes), stack.length("C")
    by_axis = dict(zip(space, _each_axis("factor", FACTOR.check(factor), space), strict=True))
    solved_axes = "".join(a for a in space if stack.length(a) * by_axis[a] > 1).rjust(2, "_")
    factors = tuple(by_axis.get(a, 1) for a in solved_axes)
    lengths = {a: stack.length(a) * by_axis.get(a, 1) for a in stack.axes}
    shape = tuple(lengths.get(a, 1) for a in solved_axes)
    steps = np.divide(stack.spacing_along(solved_axes), factors)
    steps = tuple((steps / steps.min()).tolist())
    notes: list[str] = []
    ratio = None
    if psf_spacing is not None:
        if spacing is None:
            raise ValueError("psf_spacing needs the image's spacing too, in the same unit.")
        fine = np.divide(_each_axis("spacing", spacing, space), list(by_axis.values()))
        ratio = (fine / _each_axis("psf_spacing", psf_spacing, space)).tolist()
    kernels: list[Any] = [None] * channels
    arguments: dict[str, Any] = {}
    if psf is not None or max(factors) == 1:
        given = PSF.check(psf) if psf is not None else np.ones(1)
        kernels = kernels_for(given, stack, solved_axes, shape, ratio, recenter, notes)
        arguments = {"psf": given} if isinstance(given, Mapping) else {}
    models, imagings = [], []
    floors = per_channel("background", background, channels)
    for channel, row in enumerate(by_channel(channels, **model)):
        imaging = Imaging(kernels[channel], factors, floors[channel], form == "fourier")
        resolved, imaging = resolve_model(
            stack, channel, imaging, solved_axes, steps, strength, **row
        )
        models.append(resolved)
        imagings.append(imaging)
    nonnegative = nonnegative and all(imaging.floor is not None for imaging in imagings)
    if not nonnegative:
        imagings = [replace(imaging, floor=None) for imaging in imagings]
    parameters = as_keywords(models) | {
        "axes": stack.axes,
        "spacing": spacing if ratio else stack.spacing,
    }
    parameters |= {
        "nonnegative": nonnegative,
        "background": background or (0.0 if nonnegative else None),
    }
    parameters |= {"psf_spacing": psf_spacing, "recenter": recenter}
    reach = np.max([np.shape(k) for k in kernels], axis=0) // 2 if psf is not None else 0
    enlargement = prod(np.add(shape, 2 * np.array(imagings[0].margin(shape))) / shape)
    transforms = 3 * prod(np.add(shape, 2 * reach) / shape) * (psf is not None)
    return Job(
        name="deconvolve",
        parameters=parameters,
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("".join(a for a in stack.axes if a in "TC")),
        read=lambda place: [Part(stack, place, solved_axes)],
        solve=lambda work, place, part: unblur(
            work, place, part, models[place.get("C", 0)], imagings[place.get("C", 0)], steps
        ),
        outputs=[Output("image", lengths, stack.dtype, solved_axes)],
        floats_per_pixel=(6 + max(m.prior.floats_per_pixel(len(steps)) for m in models))
        * enlargement
        + transforms,
        reach=tuple((4 * (reach + np.array(factors))).tolist()),
        unchunkable_reason="form='fourier' cannot be chunked." * (form == "fourier")
        or models[0].prior.unchunkable_reason,
        notes=list(dict.fromkeys(notes)),
        arguments=arguments,
        fingerprint=repr([zlib.crc32(np.asarray(k, float).tobytes()) for k in kernels]),
    )


def _each_axis(name: str, value: Any, space: str) -> tuple[Any, ...]:
    values = value if isinstance(value, tuple) else (value,) * len(space)
    if len(values) != len(space):
        raise ValueError(
            f"{name} must be one value, or one for each spatial axis ({', '.join(space)}), "
            f"but got {value!r}."
        )
    return values
