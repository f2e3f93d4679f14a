"""Makes a kernel of an array that may be a raw image of a bead. Each change gets a note."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._convex.arrays import Floats

_SYMMETRIC = 0.85
"""A spot correlates this well with its own image, mirrored through its peak."""
_CORE = 0.9
_BODY = 0.3
"""The shares of the peak that outline a PSF's core and body. A spot's core is much the smaller."""
_LEAST_BORDER = 16
"""Fewer pixels on the border say too little of an offset."""
_NEGLIGIBLE = 1e-7
"""Of the peak, about the resolution of float32. Borders that are no brighter are cut off."""
_NEGATIVE_BY_ROUNDING = 1e-6
"""Of the peak. Smaller negative values are set to zero without a note."""


def cleaned(psf: Floats, notes: list[str]) -> Floats:
    """Without a camera's offset, and not negative."""
    if not np.isfinite(psf).all():
        raise ValueError("psf holds NaN or infinity. Replace those values, with zero for instance.")
    if not psf.max() > 0:
        raise ValueError("psf has no value above zero. Pass an image of a bead, or a model.")
    shell = np.ones(psf.shape, bool)
    shell[tuple(slice(1, -1) if n > 2 else slice(None) for n in psf.shape)] = False
    if shell.sum() >= _LEAST_BORDER:
        # The median, and a standard deviation to each side.
        low, offset, high = np.quantile(psf[shell], [0.16, 0.5, 0.84])
        # An offset is level all round, whereas the tails of a PSF fall towards the corners.
        if 0 < offset < 0.5 * psf.max() and high - low < 0.5 * offset:
            notes.append(f"A background of {offset:.4g} was taken off the PSF.")
            psf = psf - offset
            lit = ndimage.uniform_filter(psf, 3) > 0.5 * (high - low) + 1e-9 * offset
            return np.where(lit, np.maximum(psf, 0), 0)
    if psf.min() < -_NEGATIVE_BY_ROUNDING * psf.max():
        notes.append("Negative values in the PSF were set to zero.")
    return np.maximum(psf, 0)


def padded_about(psf: Floats, center: Sequence[int]) -> Floats:
    """Padded to odd sides, with `centre` in the middle."""
    spare = [n - 1 - 2 * c for n, c in zip(psf.shape, center, strict=True)]
    return np.pad(psf, [(max(more, 0), max(-more, 0)) for more in spare])


def centered(psf: Floats, recenter: bool, notes: list[str]) -> Floats:
    """The centre is at index length // 2, unless the PSF is a spot that lies elsewhere."""
    middle = np.array(psf.shape) // 2
    core = np.argwhere(psf >= _CORE * psf.max())
    peak = core.mean(axis=0)
    nearest = np.where(abs(peak - middle) <= 0.5, middle, np.rint(peak)).astype(int)
    if recenter and any(nearest != middle):
        moved = padded_about(psf, nearest)
        symmetry = np.sum(moved * np.flip(moved)) / np.sum(moved**2)
        # A streak is as bright at its ends as in its middle.
        body = np.ptp(np.argwhere(psf >= _BODY * psf.max()), axis=0).max()
        if symmetry > _SYMMETRIC and np.ptp(core, axis=0).max() <= 0.5 * body:
            shift = tuple((nearest - middle).tolist())
            notes.append(f"The PSF's peak was {shift} pixels off its centre, and was moved there.")
            return moved
    return padded_about(psf, middle)


def resampled(psf: Floats, ratio: Floats, notes: list[str]) -> Floats:
    """On pixels that are `ratio` times as large as its own."""
    if np.allclose(ratio, 1, rtol=0.01):
        return psf
    notes.append("The PSF was resampled to the image's voxel size.")
    half = np.array(psf.shape) // 2
    # A pixel of side s has the variance s² / 12. The larger pixel adds the difference.
    psf = ndimage.gaussian_filter(psf, np.sqrt(np.maximum(ratio**2 - 1, 0) / 12), mode="constant")
    sides = np.ceil(half / ratio).astype(int)
    moved = ndimage.affine_transform(
        psf, np.diag(ratio), half - sides * ratio, tuple(2 * sides + 1)
    )
    return np.maximum(moved, 0)


def cropped_to_fit(psf: Floats, space: Sequence[int], notes: list[str]) -> Floats:
    """Without empty borders, no larger than the image, and with a sum of one."""
    half = np.array(psf.shape) // 2
    needed = abs(np.argwhere(psf > _NEGLIGIBLE * psf.max()) - half).max(axis=0)
    kept = np.minimum(needed, np.array(space) // 2)
    if any(kept < needed):
        shape = tuple((2 * kept + 1).tolist())
        notes.append(f"The PSF is larger than the image, and was cropped to {shape}.")
    psf = psf[tuple(map(slice, half - kept, half + kept + 1))]
    if not psf.sum() > 0:
        raise ValueError("psf has no light within the image's size of its centre. Recentre it.")
    return psf / psf.sum()
