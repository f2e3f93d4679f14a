"""One PSF from an image of beads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isqrt, prod

import numpy as np

from .._convex.arrays import Floats, ImageLike
from .._inputs.axes import SPACE, spatial
from .._inputs.declaration import declare
from .._inputs.description import Description
from .._inputs.shared_options import AXES, SPACING
from .._inputs.stack import Stack, rearrange
from .._psf import defaults
from .._psf.averaging import Average, average_beads
from .._psf.distilled import BeadReport, DistilledPsf
from .._psf.measured import coarse_sampling, stacked, trimmed
from .._psf.spots import box_around, line_width, widths_at

_SPACING = replace(
    SPACING, help="The size of a voxel along each of Z, Y and X in µm, in the order of the axes."
)
_PLAUSIBLE_WIDTHS = (0.01, 30)
"""In µm, across the axis. The PSF of any light microscope lies between these."""
_BUNDLE = 0.15
"""The lines within this share of a width from the centre are averaged, which lessens the noise."""
_FINE = 16
"""A width is read from a line that is interpolated so many times more finely."""


@declare(AXES, _SPACING)
def distill_psf(
    beads: ImageLike,
    *,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
) -> DistilledPsf:
    """Make one point spread function from an image of beads.

    Beads that touch, saturate or are cut off are left out. The others are freed of their
    background, aligned to a fraction of a voxel and averaged, in each channel by itself.

    Parameters
    ----------
    beads
        One or many beads that are smaller than the microscope resolves, in 2D or 3D.
    spacing
        The voxel size in µm. With it the widths are in µm, and `deconvolve` resamples the PSF for
        an image with another `spacing`.

    Returns
    -------
    DistilledPsf
        With `image`, `axes`, `spacing`, `report` and `save(path)`. `deconvolve` takes it as `psf`.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> report = npd.distill_psf(npd.sample("beads"), spacing=(0.25, 0.1, 0.1)).report
    >>> report.n_beads, round(report.widths[0]["X"], 2)
    ((9,), 0.28)
    """
    stack = Stack.of(beads, axes, spacing, name="beads")
    space, channels = spatial(stack.axes), stack.length("C")
    sides = None if spacing is None else tuple(np.broadcast_to(spacing, len(space)).tolist())
    notes: list[str] = []
    place = _part_to_read(stack, notes)
    averages = [_average(stack, place, c) for c in range(channels)]
    psfs = [trimmed(average.psf) for average in averages]
    steps = dict(zip(space, sides or [1.0] * len(space), strict=True))
    widths = [_widths(psf, steps) for psf in psfs]
    for psf, average, width in zip(psfs, averages, widths, strict=True):
        notes += coarse_sampling(psf, SPACE) + _doubts(average, width if sides else {})
    report = BeadReport(
        n_beads=tuple(average.used for average in averages),
        dropped=tuple(average.dropped for average in averages),
        widths=tuple(widths),
        unit="µm" if sides else "pixels",
        notes=tuple(dict.fromkeys(notes)),
    )
    order = "C" + space if channels > 1 else space
    image = rearrange(stacked(psfs), "C" + SPACE, order).astype(stack.dtype)
    return DistilledPsf(image, order, sides, report)


def distill_described(beads: ImageLike, given: Description) -> tuple[DistilledPsf, Description]:
    """The PSF of a file or a layer, and what is known of it."""
    sizes = {a: given.sizes[a] for a in spatial(given.axes) if a in given.sizes}
    spacing = Description(axes=given.axes, sizes=sizes).spacing
    psf = distill_psf(beads, axes=given.axes, spacing=spacing)
    channels = () if given.kind == "rgb" else given.channels
    return psf, Description(
        axes=psf.axes,
        sizes=sizes,
        proportions=given.proportions,
        channels=tuple(replace(channel, contrast=None) for channel in channels),
        objective=given.objective,
    )


def _part_to_read(stack: Stack, notes: list[str]) -> dict[str, int | slice]:
    place: dict[str, int | slice] = {"T": 0}
    if stack.length("T") > 1:
        notes.append("Only the first frame was used.")
    if prod(stack.shape(SPACE)) > defaults.MOST_FIELD_VOXELS:
        side = isqrt(defaults.MOST_FIELD_VOXELS // stack.length("Z"))
        for a in "YX":
            start = max(stack.length(a) - side, 0) // 2
            place[a] = slice(start, start + side)
        notes.append(f"Only the middle {side} × {side} pixels were searched.")
    return place


def _average(stack: Stack, place: Mapping[str, int | slice], channel: int) -> Average:
    try:
        return average_beads(stack.read({**place, "C": channel}, SPACE))
    except ValueError as error:
        if stack.length("C") == 1:
            raise
        raise ValueError(f"Channel {channel + 1}: {error}") from None


def _widths(psf: Floats, steps: Mapping[str, float]) -> dict[str, float]:
    """At half maximum, through the centre of a ZYX array, in the unit of `steps`."""
    own, widths = Stack(psf, SPACE, ()), {}
    middle = tuple(n // 2 for n in psf.shape)
    near = box_around(middle, np.rint(_BUNDLE * widths_at(psf, middle)))
    for a, step in steps.items():
        if own.length(a) > 1:
            across = {b: part for b, part in zip(SPACE, near, strict=True) if b != a}
            line = own.view(across, a + "".join(across)).mean(axis=(1, 2))
            fine = np.fft.irfft(np.fft.rfft(line), _FINE * len(line))
            widths[a] = step * line_width(fine, int(fine.argmax())) / _FINE
    return widths


def _doubts(average: Average, widths: Mapping[str, float]) -> list[str]:
    """What makes the result look wrong. The `widths` are in µm."""
    notes = []
    unlike = sum(average.dropped.get(fault, 0) for fault in ("touching", "misshapen"))
    if unlike > defaults.MOST_UNFIT * average.used:
        notes.append(
            "Most spots touch or differ in shape. Check that the image shows single beads, and "
            "look at the PSF."
        )
    least, most = _PLAUSIBLE_WIDTHS
    if any(not least < width < most for a, width in widths.items() if a != "Z"):
        notes.append(
            "No light microscope has such widths. Check that the voxel size is in µm: 65 nm is "
            "0.065 µm."
        )
    return notes
