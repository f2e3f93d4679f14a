"""How an image came from the specimen, and where its pixels lie on the specimen's grid."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod, sqrt

import numpy as np

from ..._convex.arrays import Array, DType, Field, Floats, Shape, Spacing, ceil_div
from ..._convex.operators.base import BoxSum, Operator, Scaled
from ..._convex.operators.convolution import Convolution, Margin, fast_length, light_reach
from ..._models.normalization import IntensityRange
from ..._models.pyramid import enlarged, fill_holes, widest_hole
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults


@dataclass(frozen=True)
class Imaging:
    """The microscope, on the specimen's grid."""

    psf: Floats | None
    factors: Shape
    """So many of the specimen's pixels make one of the image."""
    floor: float | None
    """The least intensity that the specimen can have."""
    fourier: bool = False
    floor_noise: float | None = None
    """The noise at that floor, if it was measured and so has to be checked on each frame."""
    contrast: float = 0.0
    """The root mean square of the specimen's gradient, which sets the solver's steps."""
    noise: float = 0.0
    """The image's standard deviation, at its usual level."""

    @property
    def blurs(self) -> bool:
        """Whether there is a PSF that spreads a point."""
        return self.psf is not None and self.psf.size > 1

    @cached_property
    def blur(self) -> Floats:
        """The PSF, and then the mean over the pixel that starts at its centre."""
        psf = np.ones([1] * len(self.factors)) if self.psf is None else self.psf
        padded = np.pad(psf, [(f - 1, f - 1) for f in self.factors])
        return BoxSum(self.factors).forward(padded) / prod(self.factors)

    @property
    def needs_fft(self) -> bool:
        """Otherwise the blur is a small box, which is summed within the fused kernels."""
        return self.psf is not None or prod(self.factors) > defaults.LARGEST_FUSED_BOX

    def margin(self, space: Shape) -> Margin:
        """How much unseen scenery is solved for at each border.

        That is all that the blur reaches, but along the short axes of a large volume.
        """
        if not self.needs_fft:
            return ((0, 0),) * len(space)
        blur = self.blur
        reach = [n // 2 for n in blur.shape]
        affordable = min(defaults.SMALL_VOLUME, defaults.MOST_ENLARGEMENT * prod(space))
        if len(space) < 3 or prod(np.add(space, 2 * np.array(reach))) <= affordable:
            return tuple((r, r) for r in reach)
        return tuple(
            (r, r) if n >= defaults.LONG_AXIS * r else _shared_margin(blur, axis, n)
            for axis, (n, r) in enumerate(zip(space, reach, strict=True))
        )


def _shared_margin(blur: Floats, axis: int, length: int) -> tuple[int, int]:
    """Margins which together keep the light of one border from reaching the other."""
    gap = min(light_reach(blur, axis, defaults.STRAY_LIGHT), ceil(defaults.MOST_GAP * length))
    gap = fast_length(length + gap) - length
    reach = blur.shape[axis] // 2
    return (reach, reach) if gap >= 2 * reach else (gap // 2, gap - gap // 2)


@dataclass(frozen=True)
class Observation:
    """One image, seen from the grid of the unknown u, which is finer and has a margin."""

    image: Field
    intensities: IntensityRange
    imaging: Imaging
    saturation: float | None = None
    """The intensity at which the image is clipped."""

    @cached_property
    def margin(self) -> Margin:
        return self.imaging.margin(
            tuple(np.multiply(self.image.shape, self.imaging.factors).tolist())
        )

    @cached_property
    def seen(self) -> Window:
        """The part of u that the image shows, and that is the result."""
        space = np.multiply(self.image.shape, self.imaging.factors)
        before, after = np.transpose(self.margin)
        return Window.clipped(before, before + space, (before + space + after).tolist())

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        """`seen`, as the box of a `ResultPart`."""
        return tuple((float(part.start), float(part.stop)) for part in self.seen.slices)

    def ceiling(self, dtype: DType) -> float:
        """The saturation in the unit range, rounded as `read` rounds it, or else infinity."""
        if self.saturation is None:
            return np.inf
        return float(self.intensities.to_unit(np.array([self.saturation], dtype))[0])

    def operator(self, norm: float) -> tuple[Operator, float]:
        """gain · A, and the gain. It has that norm once sampled at each block's first pixel."""
        imaging = self.imaging
        size = prod(imaging.factors)
        if not imaging.needs_fft:
            return Scaled(BoxSum(imaging.factors), norm / sqrt(size)), norm * sqrt(size)
        gain = norm * sqrt(size)
        return Convolution(imaging.blur, self.margin, gain), gain

    def read(self, window: Window) -> tuple[Array, Array]:
        """The image's pixels in the unit range, each where A u has it, and 1 at those places."""
        factors, margin = self.imaging.factors, self.seen.starts
        shape, dtype = (2, *window.shape), self.image.dtype
        if not (common := window.overlap(self.seen)):
            target, counted = np.zeros(shape, dtype)
            return target, counted
        starts, stops = (
            tuple(ceil_div(i - m, f) for i, m, f in zip(corner, margin, factors, strict=True))
            for corner in (common.starts, common.stops)
        )
        values = self.intensities.to_unit(Window(starts, stops, self.image.shape).read(self.image))
        first = np.multiply(starts, factors) + margin - window.starts
        index = tuple(map(slice, first, np.subtract(common.stops, window.starts), factors))
        target, counted = np.zeros(shape, dtype, like=values)
        target[index] = np.nan_to_num(values)
        counted[index] = ~np.isnan(values)
        return target, counted

    def hole_width(self, work: Workspace, spacing: Spacing) -> float:
        """That of the widest region of missing pixels, on the grid of u."""
        if not self.intensities.n_missing:
            return 0.0
        wider = tuple(np.multiply(spacing, self.imaging.factors).tolist())
        return widest_hole(work, self._unit(work), wider)

    def _unit(self, work: Workspace) -> Array:
        image, intensities = self.image, self.intensities
        return work.build_portable(lambda w: intensities.to_unit(w.read(image)), image.shape)

    def first_guess(self, work: Workspace, spacing: Spacing) -> Array:
        """The image on the grid of u, with its slopes carried on past the border."""
        factors, seen, backend = self.imaging.factors, self.seen, work.backend
        filled = self._unit(work)
        if self.intensities.n_missing:
            filled = fill_holes(work, filled, np.multiply(spacing, factors).tolist())

        def make(window: Window) -> Array:
            used = [np.r_[pair] for pair in zip(*_reflected(window, seen), strict=True)]
            source = Window.clipped(
                [u.min() for u in used], [u.max() + 1 for u in used], seen.shape
            )
            values = enlarged(backend, filled, source, factors)
            edge, inner = (
                values[np.ix_(*map(np.subtract, picks, source.starts))]
                for picks in _reflected(window, seen, like=values)
            )
            return 2 * edge - inner

        return work.build_portable(make, seen.space)


def _reflected(
    window: Window, seen: Window, like: Array | None = None
) -> tuple[list[Array], list[Array]]:
    """Along each axis, the nearest index in `seen`, and the one that lies as far beyond that."""
    nearest, opposite = [], []
    for start, stop, margin, length in zip(
        window.starts, window.stops, seen.starts, seen.shape, strict=True
    ):
        wanted = np.arange(start - margin, stop - margin, like=like)
        nearest.append(wanted.clip(0, length - 1))
        opposite.append((2 * nearest[-1] - wanted).clip(0, length - 1))
    return nearest, opposite
