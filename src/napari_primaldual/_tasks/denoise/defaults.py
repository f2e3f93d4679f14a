"""Fills in what the caller of `denoise` or `fuse` left open."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from ..._estimation.camera import estimate_camera
from ..._estimation.sure import Trial
from ..._inputs.camera import Camera
from ..._inputs.stack import Stack
from ..._models.options import Model, by_channel, usual_huber, usual_shape
from ..._models.regularizers import Prior
from .weight_search import Tuner

_IMPULSE_WEIGHT = 0.7
"""TV-L1 removes specks whose area over perimeter is below the weight: here, up to 2 x 2 pixels."""
_FRAMES_SAMPLED = 64


def resolve_models(
    stack: Stack,
    solved_axes: str,
    steps: tuple[float, ...],
    *,
    fused: bool,
    coupled: bool,
    strength: float,
    **keywords: Any,
) -> list[Model]:
    frames = stack.length("T") if fused else 1
    source = replace(stack, data=_MeanFrame(stack)) if frames > 1 else stack
    rows = by_channel(stack.length("C"), **keywords)
    if coupled:
        if any(row != rows[0] for row in rows) or isinstance(rows[0]["noise"], Camera):
            raise ValueError(
                "couple_channels needs one weight and one model for all channels, and a noise that "
                "is named. Give single values, or turn it off."
            )
        rows = [row | {"noise": row["noise"].replace("auto", "gaussian")} for row in rows]
    models = [_resolve(source, c, solved_axes, steps, frames, **row) for c, row in enumerate(rows)]
    if coupled:
        # The noise's gradient is as long as the root of the channels' summed squares.
        noisiest = max(models, key=lambda model: model.prior.weight)
        if keywords["weight"] is None:
            strength *= sqrt(sum(m.prior.weight**2 for m in models)) / (noisiest.prior.weight or 1)
        models = [noisiest] * len(models)
    return [m._replace(prior=replace(m.prior, weight=strength * m.prior.weight)) for m in models]


def _resolve(
    stack: Stack,
    channel: int,
    solved_axes: str,
    steps: tuple[float, ...],
    frames: int,
    *,
    noise: str | Camera,
    regularizer: str,
    weight: float | None,
    huber: float | None,
    blur: float | None,
    curvature: float | None,
) -> Model:
    tuned = weight is None and noise != "impulse"
    if regularizer == "auto":
        regularizer = "bandlimited" if tuned else "tv"
    camera = noise if isinstance(noise, Camera) else None
    if camera is None and (tuned or (regularizer == "huber" and not huber)):
        camera = estimate_camera(stack, channel)
    if noise == "auto":
        noise = camera if tuned and camera else "gaussian"
    if camera and regularizer == "huber":
        huber = huber or usual_huber(camera)
    prior = usual_shape(Prior(regularizer, weight or 0.0, huber, blur, curvature))
    if weight is None and not tuned:
        return Model(noise, replace(prior, weight=_IMPULSE_WEIGHT * sqrt(frames)))
    if not (tuned and camera and camera.sd):
        return Model(noise, prior)
    trial = Trial.of(stack, channel, solved_axes, camera)
    # The trial's copies lie along an axis that a single line does not have.
    apart = tuple(1e6 if a == "_" else step for a, step in zip(solved_axes, steps, strict=True))
    tuner = Tuner(trial, camera, isinstance(noise, Camera), apart)
    open_shape = regularizer == "bandlimited" and not huber
    prior = tuner.best(blur, curvature) if open_shape else tuner.weighted(prior)[0]
    # The data term counts once for each frame, and the noise of their mean falls as the root.
    factor = sqrt(frames * min(frames, _FRAMES_SAMPLED))
    if noise == "poisson":  # That term is about the Gaussian one over the intensity.
        factor /= max(camera.level, camera.sd)
    return Model(noise, replace(prior, weight=factor * prior.weight))


@dataclass(frozen=True)
class _MeanFrame:
    """The mean of a series' first frames, worked out only where it is read."""

    stack: Stack

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape(self.stack.axes.replace("T", "_"))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(float)

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        axes = self.stack.axes
        place = dict(zip(axes, index, strict=True)) | {"T": slice(_FRAMES_SAMPLED)}
        frames = np.ma.masked_invalid(self.stack.read(place, axes))
        return frames.mean(axes.index("T"), dtype=float, keepdims=True)
