"""Which channel of a measured PSF goes with which channel of the image, as it would for files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from napari.layers import Layer

from ..._inputs.description import Channel
from ..._inputs.stack import Stack, as_sliceable, rearrange
from ..._io.image_file import Picture
from ..._io.psf_files import alike
from ..export import layer_code
from ..request import Request
from .belief import Belief
from .inputs import Source, is_rgb
from .records import Record


def in_file_order(layers: Sequence[Layer]) -> list[Layer]:
    """The channels of one file, wherever they have been moved in the list of layers."""

    def number(layer: Layer) -> int:
        record = Record.within(layer.metadata)
        return record.channel[0] if record and record.channel else 0

    return sorted(layers, key=number)


def channels_of(layers: Sequence[Layer]) -> list[Channel]:
    """Those that have a name or an emission, by which they can be paired."""
    every = (one for layer in layers for one in Belief.of(layer).description.channels)
    return [one for one in every if one.name or one.emission]


def with_paired_psf(request: Request, chosen: Layer, layers: Sequence[Layer]) -> Request:
    """With a PSF for each channel of the source, where `layers` hold several channels.

    They are paired by name or emission, and failing both by their order. If that fails too, a
    `chosen` layer of one channel is used for all.
    """
    belief = Belief.of(chosen)
    axes, split = belief.description.axes, len(layers) > 1
    has_channels = "C" in axes and belief.axes_basis != "guess"
    if is_rgb(chosen) or split == has_channels:
        return request
    psf = Source.of(layers, belief)
    ours = Stack(psf.data(), psf.axes, ()).length("C")
    theirs = Stack(request.source.data(), request.source.axes, ()).length("C")
    if ours == 1:
        return request
    numbers, remark = _pairs(psf.description.channels, ours, request, theirs)
    if not numbers and split:
        remark = f"The PSF '{chosen.name}' was used for every channel." if theirs > 1 else ""
        return replace(request, remark=remark)
    if not numbers and channels_of(layers):
        raise ValueError(
            f"'{chosen.name}' has {ours} channels, and their names do not say which go with "
            f"'{request.source.names[0]}'. Choose a PSF of one channel, or of the same channels."
        )
    if not numbers:
        return request
    order = "C" + psf.axes.replace("C", "")
    every = rearrange(as_sliceable(psf.data()), psf.axes, order)
    index = numbers if theirs > 1 else numbers[0]
    codes = [layer_code(layer.name, layer.multiscale) for layer in layers]
    code = f"np.stack([{', '.join(codes)}])" if split else codes[0]
    if psf.axes != order:
        code = f"np.moveaxis({code}, {psf.axes.index('C')}, 0)"
    return replace(
        request,
        arrays={**request.arrays, "psf": every[np.array(index) if theirs > 1 else index]},
        code={**request.code, "psf": f"psf = {code}[{index}]"},
        revision=(request.revision, code, index),
        psf_channels=Picture(every, replace(psf.description, axes=order)),
        remark=remark,
    )


def _pairs(
    channels: Sequence[Channel], ours: int, request: Request, theirs: int
) -> tuple[list[int], str]:
    """The PSF's channel for each of the source's, and a sentence that says how they were found."""
    known = request.description.channels
    if numbers := alike(channels, known if len(known) == theirs else ()):
        names = ", ".join(channels[number].name or str(number + 1) for number in numbers)
        return numbers, f"By name or emission, these channels of the PSF were used: {names}."
    numbers = list(request.lineage.channels or range(theirs))
    if ours == theirs and max(numbers) < ours:
        return numbers, "The channels of the PSF were paired with the image's in their order."
    return [], ""
