"""Makes a kernel of an array that may be a raw image of beads. Each change gets a note."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._convex.arrays import Floats, Shape
from . import defaults
from .averaging import average_beads, in_words
from .background import (
    Background,
    brightest,
    camera_background,
    plane_levels,
    rejects_haze,
    remove_hot_pixels,
    without_noise,
)
from .beads import is_clipped
from .spots import box_around, center_of, find_spots, smoothed, widths_at

_NEGLIGIBLE = 1e-7
"""Of the peak, about the resolution of float32. Borders that are no brighter are cut off."""
_NEGATIVE_BY_ROUNDING = 1e-6
"""Of the peak. Smaller negative values are set to zero without a note."""
_NEAR_MIDDLE = 0.55
"""In voxels. A PSF of even size has its centre half a voxel from the middle one."""
_LEAST_SIDE = 5
"""A shorter axis does not show whether a spot wraps round, is cut off or is too narrow."""
_MOST_RATIO = 100
"""Between the voxel sizes of a PSF and its image. More is a slip in the unit."""
_AS_GIVEN = (
    "The PSF is not a single spot, and was used as given. If it shows several beads, distill one "
    "PSF from them first."
)


def prepared(psf: Floats, recenter: bool, notes: list[str]) -> Floats:
    """A ZYX array without offset and noise, with odd sides, and with its centre in the middle."""
    if not np.isfinite(psf).all():
        raise ValueError("psf holds NaN or infinity. Replace those values, with zero for instance.")
    if not psf.max() > 0:
        raise ValueError("psf has no value above zero. Pass an image of a bead, or a model.")
    if recenter:
        psf = _unwrapped(psf, notes)
    background = camera_background(psf)
    light = psf
    if background:
        light = np.subtract(psf, background.level, dtype=psf.dtype)
        remove_hot_pixels(light, background.spread)
    several = len(find_spots(light.max(axis=0, keepdims=True), defaults.SECOND_SPOT)) > 1
    if several and background and recenter:
        return _distilled(psf, notes)
    if background:
        light = _cleaned(psf, light, background, several, notes)
    else:
        if psf.min() < -_NEGATIVE_BY_ROUNDING * psf.max():
            notes.append("Negative values in the PSF were set to zero.")
        light = np.maximum(psf, 0)
    center = tuple(n // 2 for n in psf.shape)
    if several:
        notes.append(_AS_GIVEN)
    elif recenter:
        center = _center(light, bool(background), notes)
    return padded_about(light, center)


def _unwrapped(psf: Floats, notes: list[str]) -> Floats:
    """A PSF that is laid out for an FFT has its peak at the first voxel, and wraps round."""
    peak = brightest(psf)
    axes = [axis for axis, n in enumerate(psf.shape) if n >= _LEAST_SIDE]
    if not axes or any(peak[axis] not in (0, psf.shape[axis] - 1) for axis in axes):
        return psf
    rolled = np.roll(psf, [psf.shape[axis] // 2 - peak[axis] for axis in axes], axes)
    top = [n // 2 if axis in axes else peak[axis] for axis, n in enumerate(psf.shape)]
    for axis in axes:
        line = rolled[(*top[:axis], slice(None), *top[axis + 1 :])]
        lesser, greater = sorted(line[[top[axis] - 1, top[axis] + 1]] - line.min())
        if lesser <= defaults.BODY * greater:
            return psf
    notes.append("The PSF's peak was split over its corners, and was moved to its centre.")
    return rolled


def _distilled(field: Floats, notes: list[str]) -> Floats:
    try:
        psf, used, dropped = average_beads(field)
    except ValueError as error:
        raise ValueError(f"psf holds several spots, and is not one bead. {error}") from None
    left_out = f" Left out: {in_words(dropped)}." if dropped else ""
    notes.append(f"The PSF's image is a field of beads, so {used} of them gave the PSF.{left_out}")
    return psf.astype(field.dtype)


def _cleaned(
    raw: Floats, light: Floats, background: Background, several: bool, notes: list[str]
) -> Floats:
    """The `light` of a camera's image, without its noise."""
    level, noise, _ = background
    notes.append(f"A background of {level:.4g} was taken off the PSF.")
    if several or not noise:
        return np.maximum(light, 0)
    peak = brightest(light)
    widths = widths_at(light, peak)
    top = light[box_around(peak, widths)]
    if is_clipped(top, float(top.max()), float(raw[peak] - light[peak]), noise):
        notes.append(
            "The PSF's bead is saturated, so the PSF is too wide. Record it with less light."
        )
    side = np.sqrt(defaults.MOST_VOXELS / len(light)) / 2
    reach = np.array([len(light), side, side])
    if rejects_haze(light, noise, peak):
        reach[1:] = np.minimum(side, defaults.SECTIONED_REACH * widths[1:])
        light = light - plane_levels(light[box_around(peak, reach)], _within(peak, reach))
    elif len(light) > 1 and light[peak] < defaults.DIM * noise:
        notes.append(
            "The PSF's bead is dim, so its out-of-focus light may be lost in the noise. Record a "
            "brighter one, or a field of several."
        )
    box = box_around(peak, reach)
    cleaned = np.zeros_like(light)
    cleaned[box] = without_noise(light[box], noise, _within(peak, reach))
    return cleaned


def _within(peak: Shape, reach: Floats) -> Shape:
    """Where `peak` lies in the box around it."""
    return tuple(at - part.start for at, part in zip(peak, box_around(peak, reach), strict=True))


def _center(light: Floats, is_bead: bool, notes: list[str]) -> Shape:
    """The voxel at the top of a spot. That of anything else, such as a streak, is the middle."""
    shape, middle = np.array(light.shape), tuple(n // 2 for n in light.shape)
    if np.count_nonzero(light >= light[middle]) == 1:
        return middle
    bright = light >= defaults.BODY * light.max()
    box = tuple(slice(max(a - 2, 0), b + 3) for a, b in zip(*_bounds(bright), strict=True))
    smooth, corner = smoothed(light[box]), np.array([part.start for part in box])
    widths = widths_at(smooth, brightest(smooth))
    start = np.argwhere(smooth >= defaults.CORE * smooth.max()).mean(axis=0)
    top = center_of(light, (start + corner).tolist(), widths)
    center = np.where(abs(top - middle) <= _NEAR_MIDDLE, middle, np.rint(top)).astype(int)
    if all(center == middle):
        return middle
    if not (is_bead or _is_spot(light[box], tuple(center - corner))):
        if np.linalg.norm(np.subtract(ndimage.center_of_mass(light), middle)) > 1:
            notes.append(_AS_GIVEN)
        return middle
    shift = tuple((center - middle)[shape > 1].tolist())
    notes.append(f"The PSF's peak was {shift} pixels off its centre, and was moved there.")
    if any((np.minimum(top, shape - 1 - top) < widths / 2) & (shape >= _LEAST_SIDE)):
        notes.append("The PSF is cut off by the border of its image. Leave more room around it.")
    return tuple(center.tolist())


def _is_spot(light: Floats, center: Shape) -> bool:
    """Not the track of a moving camera, which lies in one plane, nor a straight streak."""
    body = np.argwhere(light >= defaults.BODY * light.max())
    core = np.argwhere(light >= defaults.CORE * light.max())
    flat_topped = np.ptp(core, axis=0).max() > 0.5 * np.ptp(body, axis=0).max()
    # Each voxel has a variance of 1 / 12 of its own.
    variances = np.linalg.eigvalsh(np.cov(body.T, bias=True)) + 1 / 12
    if flat_topped and variances[2] > defaults.ELONGATED**2 * variances[1]:
        return False
    moved = smoothed(padded_about(light, center))
    symmetry = np.sum(moved * np.flip(moved)) / np.sum(moved**2)
    return len(light) > 1 or bool(symmetry > defaults.SYMMETRIC)


def _bounds(mask: NDArray[np.bool_]) -> tuple[list[int], list[int]]:
    """The first and the last index along each axis at which a mask has a voxel."""
    axes = range(mask.ndim)
    hits = [np.flatnonzero(mask.any(axis=tuple(b for b in axes if b != a))) for a in axes]
    return [int(hit[0]) for hit in hits], [int(hit[-1]) for hit in hits]


def padded_about(psf: Floats, center: Sequence[int]) -> Floats:
    """Padded to odd sides, with `center` in the middle."""
    spare = [n - 1 - 2 * c for n, c in zip(psf.shape, center, strict=True)]
    return np.pad(psf, [(max(more, 0), max(-more, 0)) for more in spare])


def stacked(psfs: Sequence[Floats]) -> Floats:
    """Centred arrays along a new first axis, padded to one shape."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    return np.array([np.pad(psf, ((shape - psf.shape) // 2)[:, None]) for psf in psfs])


def trimmed(psf: Floats) -> Floats:
    """A centred PSF without its empty borders."""
    half = np.array(psf.shape) // 2
    needed = abs(np.array(_bounds(psf > _NEGLIGIBLE * psf.max())) - half).max(axis=0)
    return psf[box_around(tuple(half), needed)]


def resampled(psf: Floats, ratio: Floats, notes: list[str]) -> Floats:
    """On pixels that are `ratio` times as large as its own."""
    if np.allclose(ratio, 1, rtol=0.01):
        return psf
    if (apart := max(ratio.max(), 1 / ratio.min())) > _MOST_RATIO:
        raise ValueError(
            f"The voxel sizes of the PSF and the image differ {apart:.0f} times. Give both in µm: "
            "65 nm is 0.065 µm."
        )
    notes.append("The PSF was resampled to the image's voxel size.")
    half = np.array(psf.shape) // 2
    # A pixel of side s has the variance s² / 12. The larger pixel adds the difference.
    psf = ndimage.gaussian_filter(psf, np.sqrt(np.maximum(ratio**2 - 1, 0) / 12), mode="constant")
    sides = np.ceil(half / ratio).astype(int)
    moved = ndimage.affine_transform(
        psf, np.diag(ratio), half - sides * ratio, tuple(2 * sides + 1)
    )
    return np.maximum(moved, 0)


def coarse_sampling(psf: Floats, letters: str) -> list[str]:
    """A note if a centred spot is too narrow for its voxels to show its shape."""
    middle = tuple(n // 2 for n in psf.shape)
    sides = zip(letters, widths_at(psf, middle), psf.shape, strict=True)
    narrow = [a for a, width, n in sides if width < defaults.LEAST_WIDTH and n >= _LEAST_SIDE]
    if not narrow or psf[middle] < psf.max():
        return []
    return [
        f"The image is sampled too coarsely for its optics: the PSF is hardly wider than one voxel "
        f"along {' and '.join(narrow)}. Deconvolution gains little there. Record with finer steps."
    ]


def cropped_to_fit(psf: Floats, space: Sequence[int], notes: list[str]) -> Floats:
    """Without empty borders, no larger than the image, and with a sum of one."""
    whole = trimmed(psf)
    psf = whole[box_around(tuple(n // 2 for n in whole.shape), np.array(space) // 2)]
    if psf.shape != whole.shape:
        notes.append(f"The PSF is larger than the image, and was cropped to {psf.shape}.")
    if not psf.sum() > 0:
        raise ValueError("psf has no light within the image's size of its centre. Recentre it.")
    return psf / psf.sum()
