"""Fills in what the caller of `deconvolve` or `zoom` left open."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..._estimation.camera import estimate_camera
from ..._estimation.contrast import specimen_contrast
from ..._estimation.noise_correlation import coarse_gain
from ..._inputs.camera import Camera
from ..._inputs.stack import Stack
from ..._models.options import Model, usual_huber, usual_shape
from ..._models.regularizers import Prior, usual_weight
from .problem import Imaging

_BLUR, _CURVATURE = 0.7, 0.4
_PRIOR_STRENGTH = 1.6
"""A prior exp(−|∇u| / s) asks for a weight of variance / s. This is the factor that does best."""
_LEAST_NOISE = 0.005
"""As a share of the contrast. A kernel is never exact, even where the image has no noise."""
_IMPULSE_WEIGHT = 0.05


def resolve_model(
    stack: Stack,
    channel: int,
    imaging: Imaging,
    solved_axes: str,
    steps: tuple[float, ...],
    strength: float,
    *,
    noise: str | Camera,
    weight: float | None,
    **shape: Any,
) -> tuple[Model, Imaging]:
    if imaging.fourier and noise in ("poisson", "impulse"):
        raise ValueError(f"form='fourier' is for Gaussian noise, not {noise!r}. Use form='dual'.")
    camera = noise if isinstance(noise, Camera) else estimate_camera(stack, channel)
    if noise == "auto":
        noise = camera if weight is None else "gaussian"
    if shape["regularizer"] == "auto":
        finer = min(imaging.factors) ** 0.5
        smooth = {
            "regularizer": "bandlimited",
            "blur": _BLUR * finer,
            "curvature": _CURVATURE * finer**2,
        }
        if len(steps) > 2 and max(imaging.factors) == 1:
            smooth["curvature"] = 0.0  # It gains nothing there, and takes six more volumes.
        shape |= smooth if weight is None else {"regularizer": "tv"}
    if shape["regularizer"] == "huber":
        shape["huber"] = shape["huber"] or usual_huber(camera)
    prior = usual_shape(Prior(weight=weight or 0.0, **shape))
    if weight is None:
        sharp = (
            replace(imaging, kernel=np.ones([1] * len(steps)))
            if imaging.kernel is None
            else imaging
        )
        contrast = specimen_contrast(
            stack, channel, camera, sharp.blur, solved_axes, imaging.factors, steps
        )
        sd = max(camera.sd * coarse_gain(camera.correlation), _LEAST_NOISE * contrast)
        weight = _PRIOR_STRENGTH * sd * (sd / contrast) if contrast else 0.0
        # Beyond this the prior would flatten the image more than a denoiser does.
        weight = min(weight, sd) * usual_weight(prior)
        # Where an image is undersampled, much of what looks like noise is the specimen.
        weight /= prod(imaging.factors) ** 0.75
        if noise == "poisson":
            weight /= max(camera.level, sd) or 1.0
        elif noise == "impulse":
            weight = _IMPULSE_WEIGHT * usual_weight(prior)
    if imaging.floor is None and camera.offset > -camera.sd:
        imaging = replace(imaging, floor=0.0)
    return Model(noise, replace(prior, weight=strength * weight)), imaging
