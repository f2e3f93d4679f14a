"""From a caller's `psf` to a kernel for each channel."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._convex.arrays import Floats, ImageLike
from .._inputs.axes import SPACE, spatial
from .._inputs.options import Keywords
from .._inputs.stack import Stack, as_array, in_memory, rearrange
from . import measured, models
from .distilled import DistilledPsf


def kernels_for(
    psf: ImageLike | Keywords | DistilledPsf,
    stack: Stack,
    letters: str,
    space: Sequence[int],
    ratio: Sequence[float] | None,
    recenter: bool,
    notes: list[str],
) -> list[Floats]:
    """A kernel for each channel, with the axes `letters` and no larger than `space`.

    `ratio` is the image's voxel size over the PSF's. Each change is told in `notes`.
    """
    axes = spatial(stack.axes)
    channels = stack.length("C")
    by_letter = dict(zip(letters, space, strict=True))
    lengths = [by_letter.get(a, 1) for a in axes]
    if isinstance(psf, Mapping):
        each = models.for_each_channel(psf, channels)
        given = [models.compute(model, axes, lengths, notes) for model in each]
    else:
        if isinstance(psf, DistilledPsf):
            given = _distilled(psf, axes, channels)
            if psf.spacing and ratio is None:
                notes.append("The image's voxel size is not given, and was taken to be the PSF's.")
        else:
            given = [
                _prepared(one, axes, recenter, notes)
                for one in _split_channels(psf, axes, channels)
            ]
        given = [measured.trimmed(kernel) for kernel in given]
        if ratio is not None:
            given = [measured.resampled(kernel, np.array(ratio), notes) for kernel in given]
        for kernel in given:
            notes += measured.coarse_sampling(kernel, axes)
    kernels = [
        rearrange(measured.cropped_to_fit(kernel, lengths, notes), axes, letters)
        for kernel in given
    ]
    return kernels * channels if len(kernels) == 1 else kernels


def _prepared(psf: Floats, axes: str, recenter: bool, notes: list[str]) -> Floats:
    """With all of the image's `axes`. A PSF with fewer blurs each plane by itself."""
    volume = rearrange(psf, axes[-psf.ndim :], SPACE)
    return rearrange(measured.prepared(volume, recenter, notes), SPACE, axes)


def _distilled(psf: DistilledPsf, axes: str, channels: int) -> list[Floats]:
    """Its channels, each with the image's `axes`. A plane's PSF is the central one of a stack's."""
    own = Stack(psf.image, psf.axes, ())
    if own.length("C") not in (1, channels):
        raise ValueError(
            f"psf has {own.length('C')} channels, but the image has {channels}. Distill it from "
            "the same channels as the image has."
        )
    center = {a: own.length(a) // 2 for a in SPACE if a not in axes}
    return [own.view(place | center, axes).astype(float) for place in own.indices("C")]


def _split_channels(psf: ImageLike, axes: str, channels: int) -> list[Floats]:
    """A measured PSF as one array for all channels, or one for each if it has that first axis."""
    data = np.asarray(in_memory(as_array(psf, "psf")[...]), float)
    per_channel = channels > 1 and data.ndim == len(axes) + 1 and len(data) == channels
    if per_channel:
        return list(data)
    while data.ndim > len(axes) and 1 in data.shape:
        data = data.squeeze(data.shape.index(1))
    if not 0 < data.ndim <= len(axes):
        raise ValueError(
            f"psf has shape {data.shape}, but the image has only the spatial axes {axes}. Pass "
            "its central plane, or one PSF for each channel along a first axis."
        )
    return [data]
