"""Fills in what the caller of `deconvolve` or `zoom` left open."""

from dataclasses import replace
from math import prod

from ..._convex.arrays import Shape, Spacing
from ..._estimation.camera import estimate_camera
from ..._estimation.contrast import specimen_contrast
from ..._estimation.noise_correlation import coarse_gain
from ..._inputs.camera import Camera
from ..._inputs.stack import Stack
from ..._models.data_terms import CameraNoise, DataTerm, Gaussian
from ..._models.options import ChannelOptions, Model
from ..._models.regularizers import TV, Bandlimited, Regularizer
from . import defaults
from .background import doubts_about_background, estimate_background
from .imaging import Imaging
from .problem import can_precondition
from .sample import read_sample, without_rare_lights
from .unmeasured import measured_tiles
from .weight_search import best_weight


def estimate_model(
    stack: Stack,
    channel: int,
    asked: ChannelOptions,
    imaging: Imaging,
    nonnegative: bool,
    axes: str,
    spacing: Spacing,
    notes: list[str],
) -> tuple[Model, Imaging]:
    """The model of one channel, and its imaging with the specimen's floor and contrast."""
    data_term = asked.data_term
    if imaging.fourier and data_term and not isinstance(data_term, Gaussian):
        raise ValueError(
            f"form='fourier' is for Gaussian noise, not {data_term.name!r}. Use form='dual'."
        )
    if isinstance(data_term, CameraNoise):
        camera = data_term.camera
    else:
        camera = estimate_camera(stack, channel, measured_tiles if imaging.blurs else None)
    tiles = read_sample(stack, channel, axes, imaging.blurs)
    if not nonnegative:
        imaging = replace(imaging, floor=None)
    elif imaging.floor is None and camera.offset > -camera.sd:
        imaging = replace(imaging, floor=0.0)
        if asked.weight is None and imaging.blurs:
            floor = estimate_background(tiles, camera)
            imaging = replace(imaging, floor=floor, floor_noise=camera.read_noise)
    elif imaging.floor is not None:
        notes += doubts_about_background(tiles, camera, imaging.floor)
    tiles = without_rare_lights(tiles, camera, imaging.blur)
    contrast = specimen_contrast(tiles, camera, imaging.blur, axes, imaging.factors, spacing)
    imaging = replace(imaging, contrast=contrast, noise=camera.sd)
    if asked.weight is not None:
        regularizer = asked.regularizer(TV(), camera)
        return Model(data_term or Gaussian(), regularizer, asked.weight), imaging

    data_term = data_term or CameraNoise(camera)
    regularizer = asked.regularizer(_automatic_regularizer(imaging.factors), camera)
    model = Model(data_term, regularizer, _first_weight(data_term, regularizer, camera, imaging))
    noisy = camera.sd > defaults.LEAST_NOISE * contrast > 0
    if noisy and data_term.has_variance and can_precondition(regularizer, imaging):
        model = replace(model, weight=best_weight(tiles, camera, model, imaging, spacing))
    return model, imaging


def _first_weight(
    data_term: DataTerm, regularizer: Regularizer, camera: Camera, imaging: Imaging
) -> float:
    """From the noise and the contrast alone."""
    if not data_term.has_variance:
        return defaults.IMPULSE_WEIGHT * regularizer.typical_weight
    contrast = imaging.contrast
    sd = max(
        camera.sd * coarse_gain(camera.correlation, camera.lag), defaults.LEAST_NOISE * contrast
    )
    weight = defaults.PRIOR_STRENGTH * sd * (sd / contrast) if contrast else 0.0
    # Beyond sd, the regulariser would flatten the image more than a denoiser does.
    weight = min(weight, sd) * regularizer.typical_weight
    weight /= prod(imaging.factors) ** defaults.UNDERSAMPLING_POWER
    return weight / data_term.variance(max(camera.level, sd))


def _automatic_regularizer(factors: Shape) -> Bandlimited:
    """The band-limited one, the smoother the finer the new pixels are."""
    finer = min(factors) ** 0.5
    curvature = defaults.CURVATURE * finer**2
    if len(factors) > 2 and max(factors) == 1:
        curvature = 0.0  # It gains nothing in a volume, and takes six more floats for each voxel.
    return Bandlimited(blur=defaults.BLUR * finer, curvature=curvature)
