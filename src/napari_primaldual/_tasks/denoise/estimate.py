"""Fills in what the caller of `denoise` or `fuse` left open."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from ..._convex.arrays import Array, DType, Shape, Spacing
from ..._convex.operators.wavelets import Curvelets
from ..._estimation.camera import estimate_camera
from ..._estimation.camera_faults import examine_camera, without_faults
from ..._estimation.sure import Trial
from ..._inputs.camera import Camera
from ..._inputs.stack import Stack
from ..._models.data_terms import CameraNoise, Gaussian
from ..._models.options import ChannelOptions, Model, ModelOptions
from ..._models.regularizers import TV, Bandlimited, Curvelet
from .defaults import FRAMES_SAMPLED, IMPULSE_WEIGHT
from .weight_search import WeightSearch

_UNCOUPLED = 1e6
"""A spacing at which neighbours no longer affect each other."""


def estimate_models(
    stack: Stack, options: ModelOptions, axes: str, spacing: Spacing, fused: bool, coupled: bool
) -> list[Model]:
    """The model of each channel, for smoothing along `axes`."""
    frames = stack.length("T") if fused else 1
    source = replace(stack, data=_MeanFrame(stack)) if frames > 1 else stack
    channels = options.by_channel(stack.length("C"))
    if "T" in axes and channels[0].kind is Curvelet and stack.length("T") < Curvelets.SHORTEST_AXIS:
        raise ValueError(
            f"regularizer='curvelet' needs at least {Curvelets.SHORTEST_AXIS} frames to go with "
            f"smooth_time, but there are {stack.length('T')}. Leave smooth_time at 0."
        )
    if coupled:
        _check_coupling(channels)
        channels = [replace(asked, data_term=asked.data_term or Gaussian()) for asked in channels]
    models = [
        _estimate(source, c, asked, axes, spacing, frames) for c, asked in enumerate(channels)
    ]
    strength = options.strength
    if coupled:
        noisiest = max(models, key=lambda model: model.weight)
        if options.weight is None:
            # The noise's gradient is as long as the root of the channels' summed squares.
            strength *= sqrt(sum(model.weight**2 for model in models)) / (noisiest.weight or 1)
        models = [noisiest] * len(models)
    return [replace(model, weight=strength * model.weight) for model in models]


def cameras_of(models: list[Model]) -> dict[int, Camera]:
    """The camera of each channel that has one."""
    terms = enumerate(model.data_term for model in models)
    return {c: term.camera for c, term in terms if isinstance(term, CameraNoise)}


def _check_coupling(channels: list[ChannelOptions]) -> None:
    """Refuse options with which the channels cannot share their edges."""
    first = channels[0]
    if any(other != first for other in channels) or isinstance(first.data_term, CameraNoise):
        raise ValueError(
            "couple_channels needs one weight, huber, blur and curvature for all channels, and a "
            "noise that is named. Give single values, or turn it off."
        )
    if first.kind and not first.kind.on_pixel_grid:
        raise ValueError(
            f"regularizer={first.kind.name!r} cannot work with couple_channels. Turn it off."
        )


def _estimate(
    stack: Stack, channel: int, asked: ChannelOptions, axes: str, spacing: Spacing, frames: int
) -> Model:
    """The model of one channel. `stack` is the mean of so many `frames`."""
    data_term = asked.data_term
    camera = data_term.camera if isinstance(data_term, CameraNoise) else None
    if asked.weight is not None or (data_term and not data_term.has_variance):
        if asked.needs_huber:
            camera = camera or estimate_camera(stack, channel)
        weight = IMPULSE_WEIGHT * sqrt(frames) if asked.weight is None else asked.weight
        return Model(data_term or Gaussian(), asked.regularizer(TV(), camera), weight)

    if data_term is None:
        data_term = CameraNoise(camera := examine_camera(stack, channel))
    camera = camera or estimate_camera(stack, channel)
    stack = without_faults(stack, {channel: camera})
    regularizer = asked.regularizer(Bandlimited(), camera)
    if not camera.sd:
        return Model(data_term, regularizer, 0.0)
    # The trial's copies lie along an axis that a single line does not have.
    apart = tuple(_UNCOUPLED if a == "_" else h for a, h in zip(axes, spacing, strict=True))
    search = WeightSearch(Trial.of(stack, channel, axes, camera), camera, data_term, apart)
    if type(regularizer) is Bandlimited and not regularizer.huber:
        regularizer, weight = search.best_shape(asked.shape)
    else:
        (regularizer, weight), _ = search.best_weight(regularizer)
    # The data term counts once for each frame, and the noise of their mean falls as the root.
    factor = sqrt(frames * min(frames, FRAMES_SAMPLED))
    factor /= data_term.variance(max(camera.level, camera.sd))
    return Model(data_term, regularizer, factor * weight)


@dataclass(frozen=True)
class _MeanFrame:
    """The mean of a series' first frames, worked out only where it is read."""

    stack: Stack

    @property
    def shape(self) -> Shape:
        return self.stack.shape(self.stack.axes.replace("T", "_"))

    @property
    def dtype(self) -> DType:
        return np.dtype(float)

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        axes = self.stack.axes
        place = dict(zip(axes, index, strict=True)) | {"T": slice(FRAMES_SAMPLED)}
        frames = np.ma.masked_invalid(self.stack.read(place, axes))
        return frames.mean(axes.index("T"), dtype=float, keepdims=True)
