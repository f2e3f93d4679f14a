"""Which channel of a PSF's file goes with which channel of an image."""

from collections.abc import Callable, Sequence

from .._inputs.description import Channel
from .image_file import Picture
from .parts import channel_count, only_channels


def psf_for(
    psf: Picture, image: Picture, chosen: Sequence[int], say: Callable[[str], object]
) -> Picture:
    """With a channel for each one of the image that is `chosen`, or with one for all.

    They are paired by their names or their emission, and failing both by their order.
    """
    ours, theirs = channel_count(psf), channel_count(image)
    if ours == 1 or psf.description.kind == "rgb":
        return psf
    wanted = list(chosen or range(theirs))
    known = image.description.channels
    described = [known[number] for number in wanted] if len(known) == theirs else []
    numbers = alike(psf.description.channels, described) or (wanted if ours == theirs else None)
    if numbers:
        if numbers != wanted:
            listed = ", ".join(str(number + 1) for number in numbers)
            say(f"By name or emission, these of the PSF's channels were used, in turn: {listed}.")
        return psf if numbers == list(range(ours)) else only_channels(psf, numbers)
    if ours == len(wanted):
        return psf
    named = any(one.name or one.emission for one in psf.description.channels)
    if not named and "Z" not in psf.description.axes and "Z" in image.description.axes:
        say(f"The PSF's file has {ours} channels and no depth, so they were taken as its planes.")
        return psf
    raise ValueError(
        f"The PSF has {ours} channels, but the image has {theirs}, and their names do not say "
        "which go together. Give a PSF of one channel, or of the same channels as the image."
    )


def alike(psf: Sequence[Channel], image: Sequence[Channel]) -> list[int]:
    """For each channel of the image, the PSF's of its name or its emission. If one lacks, none."""
    for key in ("name", "emission"):
        ours, theirs = ([getattr(one, key) for one in channels] for channels in (psf, image))
        if all(value and ours.count(value) == 1 for value in theirs):
            return [ours.index(value) for value in theirs]
    return []
