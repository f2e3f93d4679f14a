"""The frames as drift is measured on them: one channel, binned if large, and filtered."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from math import hypot, prod, sqrt
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Array, Field, Floats, Index, Integers, Shape, Spacing, add_up
from ..._convex.device import fetched, fft_of, ndimage_of, numpy_of, on_host
from ..._convex.stencil import along
from ..._estimation.noise_level import noise_and_contrast
from ..._inputs.regions import PaintedFrames
from ..._inputs.stack import Part, Stack
from ..._models.pyramid import halving
from ..._solver.window import Window
from . import defaults
from .outliers import tame, without_spikes
from .products import outer

_PIXELS_AT_ONCE = 2**22
"""A larger frame is read and binned in slabs."""


class Frames(NamedTuple):
    """Some frames along a first axis, with a weight from 0 to 1 for each of their pixels.

    They may be on a GPU. What is made of them then stays there, but for a few numbers.
    """

    images: Floats
    weights: list[Floats]
    spacing: Spacing
    bin_side: int
    """The most pixels of the series that one of these spans."""


@dataclass(frozen=True)
class FrameReader:
    series: Stack
    channel: int | None
    """None stands for all, each by its clarity."""
    mask: PaintedFrames | None
    xp: ModuleType
    """NumPy, or CuPy to send each frame to the current GPU as it is read."""
    coarser: bool = False
    """Whether frames are binned once more than their size asks for."""

    @cached_property
    def factors(self) -> Shape:
        """The pixels of a bin along each axis."""
        space = np.array(self.series.shape(self.series.space))
        sides = self.series.spacing_along(self.series.space)

        def doubled(factors: Array) -> Array:
            return factors * halving(tuple(space // factors), (factors * sides).tolist(), 2)

        factors, most = np.ones_like(space), defaults.BINNED_ABOVE
        while prod(space // factors) > most:
            factors, most = doubled(factors), defaults.MOST_PIXELS
        return tuple((doubled(factors) if self.coarser else factors).tolist())

    @property
    def space(self) -> Shape:
        """That of a binned frame."""
        return tuple(np.floor_divide(self.series.shape(self.series.space), self.factors).tolist())

    @property
    def spacing(self) -> Spacing:
        sides = np.multiply(self.series.spacing_along(self.series.space), self.factors)
        return tuple((sides / sides.min()).tolist())

    @property
    def unbinning(self) -> Floats:
        """The transform from the index of a bin to the place of its centre."""
        transform = np.diag([*self.factors, 1.0])
        transform[:-1, -1] = np.subtract(self.factors, 1) / 2
        return transform

    def read(self, times: list[int], tick: Callable[[], None]) -> Frames:
        """These frames, without their shading. `tick` may raise to cancel."""
        images = self.xp.zeros((len(times), *self.space), np.float32)
        weights = []
        for image, t in zip(images, times, strict=True):
            tick()
            values = add_up(
                self._binned(self._channel(t, c), noise) * share
                for c, (noise, share) in self._mix.items()
            )
            known = np.isfinite(values)
            weight = self._taper
            if self.mask:
                axes = self.series.space
                region = self.mask.field_at(t, axes, self.series.shape(axes))
                weight = weight * self._faded(self._binned(region, None))
            if known.all():
                image[...] = self._without_shading(values)
            else:
                weight = weight * self._faded(known.astype(np.float32))
                if known.any():
                    image[...] = self._without_shading(self.xp.asarray(_filled(on_host(values))))
            weights.append(weight)
        tame(images)
        return Frames(images, weights, self.spacing, max(self.factors))

    @cached_property
    def _mix(self) -> dict[int, tuple[float, float]]:
        """The noise of each channel that counts, and a factor that brings it to a usual range."""
        mix = {}
        for c in range(self.series.length("C")) if self.channel is None else [self.channel]:
            noise, contrast = noise_and_contrast(self.series, c)
            mix[c] = noise, 1 / (hypot(noise, contrast / defaults.CLEAREST_CHANNEL) or 1.0)
        return mix

    def _channel(self, t: int, channel: int) -> Field:
        return Part(self.series, {"T": t, "C": channel}, "C" + self.series.space)

    def _binned(self, field: Field, noise: float | None) -> Floats:
        """The mean in each bin of a field of one channel, or without `noise` the painted share."""
        binned = self.xp.empty(self.space, self.series.dtype)
        rows = max(1, _PIXELS_AT_ONCE // (prod(self.factors) * prod(self.space[1:])))
        for slab in Window.whole(self.space).tiles((rows, *self.space[1:])):
            values = self.xp.asarray(slab.finer(self.factors, field.shape[1:]).read(field)[0])
            if noise is None:
                values = (values != 0).astype(np.float32)
            else:
                values = without_spikes(values, noise)
            with np.errstate(invalid="ignore"):  # Infinities of both signs are missing values too.
                for axis, factor in enumerate(self.factors, -len(self.factors)):
                    parts = (values[along(axis, slice(i, None, factor))] for i in range(factor))
                    values = reduce(np.add, parts)
            binned[slab.index] = values
        binned *= 1 / prod(self.factors)
        return binned

    @cached_property
    def _taper(self) -> Floats:
        """Zero at the frame's edge, where a filter sees what the next frame does not."""
        ramps = []
        for length, side in zip(self.space, self.spacing, strict=True):
            distance = np.minimum(np.arange(length), np.arange(length)[::-1])
            width = max(min(defaults.EDGE_TAPER / side, length / 6), 1)
            ramp = np.sin(np.pi / 2 * np.minimum(distance / width, 1)) ** 2
            ramps.append(self.xp.asarray(ramp if length > 3 else np.ones(length)))
        return outer(ramps).astype(np.float32)

    def _faded(self, inside: Floats) -> Floats:
        """From zero at the edge of a region to one within it."""
        sigmas = np.divide(defaults.MASK_TAPER, self.spacing).tolist()
        blurred = ndimage_of(inside).gaussian_filter(inside, sigmas)
        return (inside * blurred**2).astype(np.float32)

    @cached_property
    def _polynomials(self) -> list[Floats]:
        """An orthonormal basis in the columns of a matrix, for each axis."""
        bases = []
        for length in self.space:
            degree = min(defaults.SHADING_DEGREE, length // defaults.PIXELS_PER_DEGREE)
            powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
            bases.append(self.xp.asarray(np.linalg.qr(powers)[0].astype(self.series.dtype)))
        return bases

    def _without_shading(self, image: Floats) -> Floats:
        """Less a fitted polynomial. A filter alone would leave a crease of it along each edge."""
        image = image - image[(0,) * image.ndim]  # A constant frame then gives exactly zero.
        shading = image
        for basis in self._polynomials:
            shading = np.tensordot(shading, basis, (0, 0))
        for basis in self._polynomials:
            shading = np.tensordot(shading, basis, (0, 1))
        return image - shading


def _filled(image: Floats) -> Floats:
    """With the nearest finite value at each other pixel."""
    missing = ~np.isfinite(image)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def overlap(image: Floats, apart: Integers) -> Floats:
    """The part that another of its shape covers, whose corner is `apart` along the last axes."""
    stops = image.shape[-len(apart) :] + apart.clip(None, 0)
    index: Index = (..., *map(slice, apart.clip(0), stops.clip(0)))
    return image[index]


def band_pass(frames: Frames) -> Floats:
    """The gain at each frequency of a cosine transform, for detail that can show a drift."""
    surround, detail = [], []
    for length, side in zip(frames.images.shape[1:], frames.spacing, strict=True):
        frequency = np.pi * numpy_of(frames.images).arange(length) / length
        finest = max(defaults.DETAIL_BLUR / side, defaults.LEAST_DETAIL_BLUR)
        surround.append(np.exp(-0.5 * (frequency * defaults.SURROUND_BLUR / side) ** 2))
        detail.append(np.exp(-0.5 * (frequency * finest) ** 2))
    return ((1 - outer(surround)) * outer(detail)).astype(np.float32)


def filtered(frames: Frames) -> tuple[Frames, float]:
    """With each frequency weighted by its signal to noise, and the correlation that chance gives.

    With the powers S of the specimen and N of all that changes, the weight S / (N · (N / n + S))
    gives the likeliest shift against a mean of n frames (Knapp and Carter, IEEE Trans. Acoust.
    Speech Signal Process. 24, 1976). Frame and template get its root each.
    """
    space, fft = frames.images.shape[1:], fft_of(frames.images)
    axes = tuple(range(1, len(space) + 1))
    spectra = fft.dctn(frames.images, axes=axes, norm="ortho")
    # A ripple in the gain would add a mirror image of the specimen, which drifts the other way.
    sigmas = [max(length / defaults.SPECTRUM_SMOOTHING, 1.0) for length in space]
    power = add_up(spectrum * spectrum for spectrum in spectra).astype(float) / len(spectra)
    power = ndimage_of(power).gaussian_filter(power, sigmas, mode="mirror")
    if not power.any():
        return frames, defaults.HIGHEST_CHANCE
    finest = power[tuple(slice(length // 2, None) for length in space)]
    noise = max(float(np.median(finest)), defaults.LEAST_NOISE * float(power.max()))
    averaged = prod(map(min, space, np.multiply(sigmas, 2 * sqrt(np.pi))))
    uncertainty = sqrt(2 / (len(spectra) * averaged))
    signal = np.maximum(power - noise * (1 + 2 * uncertainty), 0)
    change = noise + defaults.CHANGING_SHARE * signal
    gain = np.sqrt(signal / (change * (change / defaults.TEMPLATE_FRAMES + signal)))
    gain *= band_pass(frames)
    spectra *= gain.astype(np.float32)
    images = fft.idctn(spectra, axes=axes, norm="ortho", overwrite_x=True)
    passed = gain**2 * power
    if not passed.any():
        return frames._replace(images=images), defaults.HIGHEST_CHANCE
    total, squares, noise_gain = fetched([passed.sum(), (passed**2).sum(), (gain**2).sum()])
    level = np.float32(defaults.SATURATION**2 * total / passed.size)
    for image in images:
        image /= np.sqrt(image * image + level)
    covered = max(float(weight.mean()) for weight in frames.weights[:: len(images) // 4 + 1])
    independent = max(covered * total**2 / squares, 1.0)
    noise_share = noise * noise_gain / total
    chance = min(defaults.CHANCE_IN_SD / sqrt(independent), defaults.HIGHEST_CHANCE + noise_share)
    return frames._replace(images=images), chance
