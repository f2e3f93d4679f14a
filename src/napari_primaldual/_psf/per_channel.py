"""From a caller's `psf` to a kernel for each channel."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._convex.arrays import Floats, ImageLike
from .._inputs.axes import spatial
from .._inputs.options import Keywords
from .._inputs.stack import Stack, as_array, in_memory, rearrange
from . import measured, models


def kernels_for(
    psf: ImageLike | Keywords,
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
    if isinstance(psf, Mapping):
        given = [models.compute(psf, axes)]
    else:
        given = [
            measured.centered(measured.cleaned(one, notes), recenter, notes)
            for one in _split_channels(psf, axes, channels)
        ]
        if ratio is not None:
            given = [measured.resampled(k, np.array(ratio[-k.ndim :]), notes) for k in given]
    lengths = dict(zip(letters, space, strict=True))
    kernels = []
    for kernel in given:
        own = axes[-kernel.ndim :]  # A PSF with fewer axes blurs each plane by itself.
        kernel = measured.cropped_to_fit(kernel, [lengths.get(a, 1) for a in own], notes)
        kernels.append(rearrange(kernel, own, letters))
    return kernels * channels if len(kernels) == 1 else kernels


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
