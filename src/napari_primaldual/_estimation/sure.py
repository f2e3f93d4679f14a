"""The error of a denoiser, estimated without the truth on a sample of the image.

Stein's estimate is ‖u − g‖² + 2 tr(Σ J) less a constant, where Σ is the noise's covariance and J
the denoiser's Jacobian. The trace is measured by adding imitated noise b and seeing how much of it
comes through: bᵀ (u(g + εb) − u(g)) / ε. Since b is correlated as the real noise is, so is Σ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._convex.arrays import Floats, Values
from .._inputs.camera import Camera, relative_variance, variance_line
from .._inputs.stack import Stack
from .noise_correlation import imitate
from .tiles import read_tiles, tile_places, tile_sides

# These are empirical. No record says what data chose them.
_PIXELS_2D = (2**16, 64**2)
_PIXELS_3D = (2**16, 28**3)
"""In the whole sample, and in each of its tiles."""
_PILOT_WIDTH = 5
"""The noise's variance is taken at the mean intensity of a square this wide."""
_FLAT_WIDTH = 3
_FLAT = 1e-6
"""A square that wide has no noise if it differs from that mean by less than this."""
_NUDGE = 0.2
"""ε. Not tiny, so that it stands clear of the solver's error."""
_SEAM = 4
"""So many pixels beside a seam between tiles do not count."""
_LEAST_TRIMMED = 6 * _SEAM
"""Along an axis no longer than this they do, or too few would be left."""
_CLIPPED_SHARE, _CLASSES = 0.005, 16
"""With this share of its pixels saturated, a sample's noise is measured at so many intensities."""
NOISE = 0.1
"""The sample is scaled so that the typical noise has this standard deviation."""


@dataclass(frozen=True)
class Trial:
    """Tiles side by side, and below them the same tiles with more noise."""

    image: Floats
    """(intensity − zero) / span."""
    zero: float
    span: float
    probe: Floats
    """b, which is multiplied with what comes through."""
    counted: NDArray[np.bool_]
    """The pixels that are known, and not beside a seam."""

    @classmethod
    def of(cls, stack: Stack, channel: int, letters: str, camera: Camera) -> "Trial":
        in_all, in_tile = _PIXELS_2D if len(letters) < 3 else _PIXELS_3D
        sides = tile_sides(stack, letters, in_tile)
        tiles = read_tiles(stack, tile_places(stack, channel, sides, in_all), letters)
        zero = camera.offset
        span = camera.sd / NOISE
        counted = ~np.isnan(tiles)
        tiles = np.nan_to_num((tiles - zero) / span, nan=(camera.level - zero) / span)
        pilot = _mean_in_plane(tiles, _PILOT_WIDTH)
        slope, dark, read = variance_line(camera, zero, span)
        variance = relative_variance(pilot, slope, dark, read)
        unit = imitate(tiles.shape, camera.correlation, camera.lag)
        variance, slopes = _where_clipped(tiles, pilot, unit, variance, slope)
        # Clipped and padded regions are exactly flat, and have none of the noise they should.
        rough = _mean_in_plane(abs(tiles - pilot), _FLAT_WIDTH) > _FLAT
        sd = np.where(rough, NOISE * np.sqrt(variance), 0.0)
        noise = sd * unit
        # For photons Stein's identity takes the variance at the pixel's own count. Where they are
        # sparse, what matters is whether a lone photon gets through.
        probe = noise * (1 + slopes * (tiles - pilot) / variance)
        for axis in (-2, -1):
            if tiles.shape[axis] > _LEAST_TRIMMED:
                lines = np.moveaxis(counted, axis, 0)
                lines[:_SEAM] = False
                lines[-_SEAM:] = False
        row, noise_row, probe_row = (np.concatenate(p, -1) for p in (tiles, noise, probe))
        # The second copy is mirrored, so that the seam between the two is no edge.
        both = np.concatenate([row, np.flip(row + _NUDGE * noise_row, -2)], -2)
        return cls(both.astype(np.float32), zero, span, probe_row, np.concatenate(counted, -1))

    def risk(self, denoised: Floats) -> float:
        """The mean squared error of a result for `image`, up to a constant."""
        plain, nudged = np.split(denoised, 2, -2)
        passed = self.probe * (np.flip(nudged, -2) - plain) / _NUDGE
        errors = (plain - np.split(self.image, 2, -2)[0]) ** 2 + 2 * passed
        return float(errors[self.counted].sum() / max(self.counted.sum(), 1))


def _where_clipped(
    tiles: Floats, pilot: Floats, unit: Floats, variance: Floats, slope: float
) -> tuple[Floats, Values]:
    """The relative variance and its slope, lowered as far as saturation has cut the noise off.

    At each intensity the noise is at most all that differs from the local mean. `unit` is noise of
    variance one, which shows how much of the noise that is.
    """
    if np.mean(tiles == tiles.max()) < _CLIPPED_SHARE or not np.ptp(pilot):
        return variance, slope
    classes = ((pilot - pilot.min()) / np.ptp(pilot) * (_CLASSES - 1)).round().astype(int).ravel()
    counts = np.bincount(classes)
    seen = (tiles - pilot) ** 2 / (NOISE**2 * np.var(unit - _mean_in_plane(unit, _PILOT_WIDTH)))
    levels, modelled, measured = (
        np.bincount(classes, values.ravel())[counts > 0] / counts[counts > 0]
        for values in (pilot, variance, seen)
    )
    curve = np.maximum(np.minimum(modelled, measured), _FLAT)
    return np.interp(pilot, levels, curve), np.interp(pilot, levels, np.gradient(curve, levels))


def _mean_in_plane(tiles: Floats, width: int) -> Floats:
    """The mean over a square of the last two axes."""
    return ndimage.uniform_filter(tiles, [1] * (tiles.ndim - 2) + [width, width])
