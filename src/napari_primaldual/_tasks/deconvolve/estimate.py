"""Fills in what the caller of `deconvolve` or `zoom` left open."""

from dataclasses import replace
from math import prod

from ..._convex.arrays import Shape, Spacing
from ..._estimation.camera import estimate_camera
from ..._estimation.contrast import specimen_contrast
from ..._estimation.noise_correlation import coarse_gain
from ..._inputs.stack import Stack
from ..._models.data_terms import CameraNoise, Gaussian
from ..._models.options import ChannelOptions, Model
from ..._models.regularizers import TV, Bandlimited
from . import defaults
from .imaging import Imaging


def estimate_model(
    stack: Stack,
    channel: int,
    asked: ChannelOptions,
    imaging: Imaging,
    axes: str,
    spacing: Spacing,
) -> tuple[Model, Imaging]:
    """The model of one channel, and its imaging with a floor if the camera allows one."""
    data_term = asked.data_term
    if imaging.fourier and data_term and not isinstance(data_term, Gaussian):
        raise ValueError(
            f"form='fourier' is for Gaussian noise, not {data_term.name!r}. Use form='dual'."
        )
    camera = (
        data_term.camera if isinstance(data_term, CameraNoise) else estimate_camera(stack, channel)
    )
    if imaging.floor is None and camera.offset > -camera.sd:
        imaging = replace(imaging, floor=0.0)
    if asked.weight is not None:
        return Model(
            data_term or Gaussian(), asked.regularizer(TV(), camera), asked.weight
        ), imaging

    data_term = data_term or CameraNoise(camera)
    regularizer = asked.regularizer(_automatic_regularizer(imaging.factors), camera)
    if not data_term.has_variance:
        weight = defaults.IMPULSE_WEIGHT * regularizer.typical_weight
        return Model(data_term, regularizer, weight), imaging
    contrast = specimen_contrast(
        stack, channel, camera, imaging.blur, axes, imaging.factors, spacing
    )
    sd = max(camera.sd * coarse_gain(camera.correlation), defaults.LEAST_NOISE * contrast)
    weight = defaults.PRIOR_STRENGTH * sd * (sd / contrast) if contrast else 0.0
    # Beyond sd, the regulariser would flatten the image more than a denoiser does.
    weight = min(weight, sd) * regularizer.typical_weight
    weight /= prod(imaging.factors) ** defaults.UNDERSAMPLING_POWER
    weight /= data_term.variance(max(camera.level, sd))
    return Model(data_term, regularizer, weight), imaging


def _automatic_regularizer(factors: Shape) -> Bandlimited:
    """The band-limited one, the smoother the finer the new pixels are."""
    finer = min(factors) ** 0.5
    curvature = defaults.CURVATURE * finer**2
    if len(factors) > 2 and max(factors) == 1:
        curvature = 0.0  # It gains nothing in a volume, and takes six more floats for each voxel.
    return Bandlimited(blur=defaults.BLUR * finer, curvature=curvature)
