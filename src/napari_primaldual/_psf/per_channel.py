"""From a caller's `psf` to a kernel for each channel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._convex.arrays import Floats
from .._inputs.axes import spatial
from .._inputs.stack import Stack, as_array, in_memory, rearrange
from . import measured, models


def kernels_for(
    psf: Any,
    stack: Stack,
    letters: str,
    space: Sequence[int],
    ratio: Sequence[float] | None,
    recenter: bool,
    notes: list[str],
) -> list[Floats]:
    """Kernels with the axes `letters`. `ratio` is the image's voxel size over the PSF's."""
    axes, channels = spatial(stack.axes), stack.length("C")
    if isinstance(psf, Mapping):
        given = [models.compute(psf, axes)]
    else:
        data = np.asarray(in_memory(as_array(psf, "psf")[...]), float)
        each = channels > 1 and data.ndim == len(axes) + 1 and len(data) == channels
        while data.ndim > len(axes) + each and 1 in data.shape:
            data = data.squeeze(data.shape.index(1))
        if not 0 < data.ndim <= len(axes) + each:
            raise ValueError(
                f"psf has shape {data.shape}, but the image has only the spatial axes {axes}. Pass "
                "its central plane, or one PSF for each channel along a first axis."
            )
        given = [
            measured.centred(measured.checked(one, notes), recenter, notes)
            for one in (data if each else [data])
        ]
        if ratio is not None:
            given = [measured.resampled(k, np.array(ratio[-k.ndim :]), notes) for k in given]
    lengths = dict(zip(letters, space, strict=True))
    kernels = []
    for kernel in given:
        own = axes[-kernel.ndim :]  # A PSF with fewer axes blurs each plane by itself.
        kernel = measured.fitted(kernel, [lengths.get(a, 1) for a in own], notes)
        kernels.append(rearrange(kernel, own, letters))
    return kernels * (channels // len(kernels))
