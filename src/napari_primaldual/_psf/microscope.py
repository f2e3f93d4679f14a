"""The PSF of a wide-field or confocal microscope, by scalar diffraction. Lengths are in µm."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import asin, ceil, pi, sqrt

import numpy as np
import scipy
from numpy.typing import NDArray

from .._convex.arrays import Floats

_STOKES = 0.93
"""The exciting wavelength is about this share of the emitted one."""
_RINGS = 4
"""A PSF reaches so many Airy radii to the side, and as many focal depths up and down."""
_LOBE, _MOST_STRETCH = 0.03, 3
"""An aberrated one reaches on to the last lobe of this share of its peak, up to 3 times as far."""
_FOCUS_STEP, _FOCUS_SHIFT = 1 / 16, 2
"""The brightest plane is sought in such steps of the focal depth. It lies within this many times
√(waves of mismatch) focal depths of the paraxial focus."""
_EVANESCENT = 10
"""So many wavelengths into the sample, no light past the critical angle is left."""
_SAMPLES_PER_AIRY, _MOST_SAMPLES = 4, 15
"""Each pixel is the mean of finer samples: so many to an Airy radius, and at most to a side."""
_RADII_PER_AIRY = 50
"""The integral is taken at radii so close together, and interpolated between them."""
_NODES_PER_PANEL, _RADIANS_PER_PANEL, _LEAST_PANELS = 16, 24, 4
_PINHOLE_NODES, _NODES_PER_AIRY = 8, 6
_MOST_VOXELS = 2**23
"""In one octant of a PSF. More suggests a voxel size in the wrong unit."""
_COARSEST, _FINEST = 100, 1 / 250
"""A voxel of so many Airy radii or focal depths, or of so few wavelengths, is in another unit."""
_TOLERATED = 1.5
"""Times the Nyquist step. The optics pass little of the finer detail that is then lost."""


@dataclass(frozen=True)
class Optics:
    """An objective that looks `depth` into a sample, through a coverslip that it was made for."""

    na: float
    wavelength: float
    index: float
    sample_index: float
    depth: float

    @property
    def airy(self) -> float:
        """From the peak to the first dark ring."""
        return 0.61 * self.wavelength / self.na

    @property
    def focal_depth(self) -> float:
        """From the peak to the first dark point on the axis."""
        return self.wavelength / (self.index - sqrt(self.index**2 - self.na**2))

    @property
    def aberrated(self) -> bool:
        return self.depth > 0 and self.sample_index != self.index

    def intensity(self, heights: Floats, radii: Floats) -> Floats:
        """At each distance z of the focus past the paraxial one, and each radius r.

        h = |∫ √cos θ · sin θ · J₀(k n r sin θ) · exp(i k W) dθ|², over 0 ≤ θ ≤ asin(na / n), with
        k = 2π / wavelength and n = index. The path difference is that of Gibson and Lanni (JOSA A
        1992): W = depth · nₛ cos θₛ − (z + depth · n / nₛ) · n cos θ, with nₛ sin θₛ = n sin θ.
        Past the critical angle cos θₛ is imaginary, and the light dies out with depth.
        """
        k = 2 * pi / self.wavelength
        sway = abs(heights).max() * self.wavelength / self.focal_depth + radii.max() * self.na
        angles, weights = self._quadrature(k * sway)
        pupil = weights * np.sqrt(np.cos(angles)) * np.sin(angles)
        pupil = pupil * np.exp(1j * k * self._aberration(angles))
        waves = pupil * np.exp(-1j * k * self.index * np.outer(heights, np.cos(angles)))
        rings = scipy.special.j0(k * self.index * np.outer(np.sin(angles), radii))
        intensity: Floats = (waves.real @ rings) ** 2 + (waves.imag @ rings) ** 2
        return intensity

    def _aberration(self, angles: Floats) -> NDArray[np.complex128]:
        """W at z = 0."""
        in_sample = np.sqrt(self.sample_index**2 - (self.index * np.sin(angles)) ** 2 + 0j)
        return self.depth * (in_sample - self.index**2 / self.sample_index * np.cos(angles))

    @cached_property
    def _stretches(self) -> list[tuple[float, float]]:
        """The ranges of θ in which the integrand is smooth, each with its steep end last."""
        widest = asin(self.na / self.index)
        if self.aberrated and self.sample_index < self.na:
            critical = asin(self.sample_index / self.index)
            if self.depth > _EVANESCENT * self.wavelength:
                return [(0, critical)]
            return [(0, critical), (widest, critical)]
        return [(0, widest)]

    def _quadrature(self, radians: float) -> tuple[Floats, Floats]:
        """Gauss-Legendre panels, enough for the aberration and so much further change of phase."""
        edges = []
        for start, stop in self._stretches:
            path = abs(np.diff(self._aberration(np.array([start, stop]))))[0]
            # Twice, since the widest panel is twice as wide as the mean one.
            panels = 2 * (radians + 2 * pi * path / self.wavelength) / _RADIANS_PER_PANEL
            # They crowd towards the rim and the critical angle, where cos θₛ goes as a root.
            shares = np.linspace(0, 1, _LEAST_PANELS + ceil(panels)) ** 2
            edges.append(stop + (start - stop) * shares)
        joined = np.unique(np.concatenate(edges))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
        halves = np.diff(joined)[:, None] / 2
        return (joined[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def microscope_psf(
    optics: Optics, voxel: Mapping[str, float], pinhole: float | None, most: Mapping[str, int]
) -> Floats:
    """The wide-field PSF h(λ), or with a pinhole the confocal h(λ exciting) · (h(λ) ∗ pinhole).

    It has the axes ZYX, of length one where `voxel` has no size, and reaches at `most` so many
    voxels from its centre, which is its brightest plane. Later planes lie deeper in the sample.
    """
    step = optics.airy / _RADII_PER_AIRY
    focus, stretch = _focus(optics, pinhole, step)
    pixel = [voxel.get(a, voxel.get("X", voxel.get("Y", optics.airy / 3))) for a in "YX"]
    reach = _reach(optics, "Z" in voxel, pinhole, stretch)
    z, y, x = (
        min(ceil(length / voxel[a]), most.get(a, _MOST_VOXELS)) if a in voxel else 0
        for a, length in zip("ZYX", reach, strict=True)
    )
    heights = focus + np.arange(-z, z + 1) * voxel.get("Z", 0)
    samples = _radii_in_pixels(y, x, pixel, optics.airy)
    radii = np.arange(0, min(samples.max(), 2 * reach[1]) + 2 * step, step)
    profiles = _profiles(optics, pinhole, heights, radii)
    quadrant = _mean_at(profiles, samples / step).reshape(-1, y + 1, x + 1)
    return np.pad(quadrant, ((0, 0), (y, 0), (x, 0)), "reflect")


def _profiles(optics: Optics, pinhole: float | None, heights: Floats, radii: Floats) -> Floats:
    if pinhole is None:
        return optics.intensity(heights, radii)
    exciting = replace(optics, wavelength=_STOKES * optics.wavelength)
    return exciting.intensity(heights, radii) * _through(pinhole, optics, heights, radii)


def _reach(
    optics: Optics, is_stack: bool, pinhole: float | None, stretch: float
) -> tuple[float, float, float]:
    height = stretch * _RINGS * optics.focal_depth if is_stack else 0.0
    side = stretch * _RINGS * optics.airy
    if pinhole is None:  # Out of focus, wide-field light spreads as a cone.
        side = max(side, height * optics.na / optics.index)
    elif not optics.aberrated:  # The pinhole rejects that light.
        height /= 2
    return height, side, side


def _focus(optics: Optics, pinhole: float | None, step: float) -> tuple[float, float]:
    """The height at which the PSF is brightest, and how far aberration draws it out."""
    if not optics.aberrated:
        return 0.0, 1.0
    waves = optics.depth * abs(optics.index - optics.sample_index) / optics.wavelength
    span = _MOST_STRETCH * _RINGS + _FOCUS_SHIFT * sqrt(waves)
    depths = np.arange(-span, span, _FOCUS_STEP)
    heights = depths * optics.focal_depth
    on_axis = _profiles(optics, pinhole, heights, np.array([0, step]))[:, 0]
    best = on_axis[1:-1].argmax() + 1
    before, top, after = on_axis[best - 1 : best + 2]
    vertex = (before - after) / (2 * (before - 2 * top + after))  # Of the parabola through them.
    focus = heights[best] + vertex * (heights[1] - heights[0])
    farthest = abs(depths[on_axis > _LOBE * on_axis[best]] - depths[best]).max()
    return float(focus), float(np.clip(farthest / _RINGS, 1, _MOST_STRETCH))


def _radii_in_pixels(rows: int, columns: int, pixel: list[float], airy: float) -> Floats:
    """For each pixel of one quadrant, the distances of points within it from the axis."""
    # An odd number, so that one of them lies at the pixel's centre.
    fine = min(ceil(_SAMPLES_PER_AIRY * max(pixel) / airy), _MOST_SAMPLES) | 1
    within = (np.arange(fine) - fine // 2) / fine
    y, x, dy, dx = np.ix_(np.arange(rows + 1), np.arange(columns + 1), within, within)
    return np.hypot((y + dy) * pixel[0], (x + dx) * pixel[1]).reshape(-1, fine**2)


def _through(pinhole: float, optics: Optics, heights: Floats, radii: Floats) -> Floats:
    """The mean of h over a disc of `pinhole` Airy radii, around each of the evenly spaced radii."""
    count = _PINHOLE_NODES + ceil(_NODES_PER_AIRY * pinhole)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    rims = (nodes + 1) / 2
    turns = np.exp(1j * pi * (np.arange(2 * count) + 0.5) / (2 * count))
    points = pinhole * optics.airy * np.outer(rims, turns).ravel()
    distances = abs(radii[:, None] + points) / radii[1]
    wide = optics.intensity(heights, np.arange(distances.max() + 2) * radii[1])
    return _mean_at(wide, distances, np.repeat(weights * rims, len(turns)))


def _mean_at(profiles: Floats, places: Floats, weights: Floats | None = None) -> Floats:
    """The mean of each profile over each row of fractional indices. Past its end it is zero."""
    shares = np.ones(places.shape[1]) if weights is None else weights
    below = np.minimum(places.astype(int), profiles.shape[1])
    above = places % 1
    entries = np.hstack([(1 - above) * shares, above * shares]) / shares.sum()
    starts = np.arange(len(places) + 1) * entries.shape[1]
    matrix = scipy.sparse.csr_array(
        (entries.ravel(), np.hstack([below, below + 1]).ravel(), starts),
        shape=(len(places), profiles.shape[1] + 2),
    )
    means: Floats = (matrix @ np.pad(profiles, ((0, 0), (0, 2))).T).T
    return means


def check_units(optics: Optics, voxel: Mapping[str, float], pinhole: float | None) -> None:
    """Refuse a voxel size and a wavelength that cannot both be in µm."""
    reach = dict(zip("ZYX", _reach(optics, "Z" in voxel, pinhole, 1), strict=True))
    sizes = " × ".join(f"{size:g}" for size in voxel.values())
    advice = "Check that the voxel size and the wavelength are in µm: 65 nm is 0.065 µm."
    if any(size > _COARSEST * _resolution(optics, a) for a, size in voxel.items()):
        raise ValueError(
            f"A voxel of {sizes} µm is far too large for light of {optics.wavelength:g} µm. "
            + advice
        )
    huge = np.prod([reach[a] / size + 1 for a, size in voxel.items()]) > _MOST_VOXELS
    if huge or min(voxel.values()) < _FINEST * optics.wavelength:
        raise ValueError(f"A voxel of {sizes} µm makes the psf huge. {advice}")


def _resolution(optics: Optics, axis: str) -> float:
    return optics.focal_depth if axis == "Z" else optics.airy


def coarse_sampling(optics: Optics, voxel: Mapping[str, float]) -> list[str]:
    """A note if the steps are well over the Nyquist steps of a wide-field image."""
    across, along = optics.wavelength / (4 * optics.na), optics.focal_depth / 2
    pixel = max(voxel.get(a, 0) for a in "YX")
    faults = [
        f"{what} {size:.3g} µm, where {wanted:.2g} µm would catch all detail"
        for what, size, wanted in (
            ("its pixels are", pixel, across),
            ("its Z step is", voxel.get("Z", 0), along),
        )
        if size > _TOLERATED * wanted
    ]
    if not faults:
        return []
    return [
        f"The image is sampled too coarsely for its optics: {', and '.join(faults)}. "
        "Deconvolution cannot bring back what was not recorded."
    ]
