"""How an image came from the specimen, and where its pixels lie on the specimen's grid."""

from dataclasses import dataclass
from functools import cached_property
from math import prod, sqrt

import numpy as np

from ..._convex.arrays import Array, Field, Floats, Shape, Spacing, ceil_div
from ..._convex.operators.base import BoxSum, Operator, Scaled
from ..._convex.operators.convolution import Convolution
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

    @property
    def blur(self) -> Floats:
        """The PSF, and then the mean over the pixel that starts at its centre."""
        psf = np.ones([1] * len(self.factors)) if self.psf is None else self.psf
        padded = np.pad(psf, [(f - 1, f - 1) for f in self.factors])
        return BoxSum(self.factors).forward(padded) / prod(self.factors)

    @property
    def needs_fft(self) -> bool:
        """Otherwise the blur is a small box, which is summed within the fused kernels."""
        return self.psf is not None or prod(self.factors) > defaults.LARGEST_FUSED_BOX

    def margin(self, space: Shape) -> Shape:
        """How much unseen scenery is solved for at each border."""
        if not self.needs_fft:
            return (0,) * len(space)
        reach = np.array(self.blur.shape) // 2
        affordable = min(defaults.SMALL_VOLUME, defaults.MOST_ENLARGEMENT * prod(space))
        if len(space) > 2 and prod(space + 2 * reach) > affordable:
            reach = np.minimum(reach, np.ceil(defaults.MARGIN_SHARE * np.array(space)).astype(int))
        return tuple(reach.tolist())


@dataclass(frozen=True)
class Observation:
    """One image, seen from the grid of the unknown u, which is finer and has a margin."""

    image: Field
    intensities: IntensityRange
    imaging: Imaging

    @cached_property
    def seen(self) -> Window:
        """The part of u that the image shows, and that is the result."""
        space = np.multiply(self.image.shape, self.imaging.factors)
        margin = np.array(self.imaging.margin(tuple(space.tolist())))
        return Window.clipped(margin, margin + space, (space + 2 * margin).tolist())

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        """`seen`, as the box of a `ResultPart`."""
        return tuple((float(part.start), float(part.stop)) for part in self.seen.slices)

    def operator(self, norm: float) -> tuple[Operator, float]:
        """gain · A, and the gain. It has that norm once sampled at each block's first pixel."""
        imaging, margin = self.imaging, self.seen.starts
        size = prod(imaging.factors)
        if not imaging.needs_fft:
            return Scaled(BoxSum(imaging.factors), norm / sqrt(size)), norm * sqrt(size)
        gain = norm * sqrt(size) / Convolution(imaging.blur, margin).norm_on(self.seen.space)
        return Convolution(imaging.blur, margin, gain), gain

    def read(self, window: Window) -> tuple[Array, Array]:
        """The image's pixels in the unit range, each where A u has it, and 1 at those places."""
        factors, margin = self.imaging.factors, self.seen.starts
        target, counted = np.zeros((2, *window.shape), self.image.dtype)
        if common := window.overlap(self.seen):
            starts, stops = (
                tuple(ceil_div(i - m, f) for i, m, f in zip(corner, margin, factors, strict=True))
                for corner in (common.starts, common.stops)
            )
            source = Window(starts, stops, self.image.shape)
            values = self.intensities.to_unit(source.read(self.image))
            first = np.multiply(starts, factors) + margin - window.starts
            index = tuple(map(slice, first, np.subtract(common.stops, window.starts), factors))
            target[index] = np.nan_to_num(values)
            counted[index] = ~np.isnan(values)
        return target, counted

    def hole_width(self, work: Workspace, spacing: Spacing) -> float:
        """That of the widest region of missing pixels, on the grid of u."""
        if not self.intensities.n_missing:
            return 0.0
        unit = self.intensities.unit_field(work, self.image)
        return widest_hole(work, unit, tuple(np.multiply(spacing, self.imaging.factors).tolist()))

    def first_guess(self, work: Workspace, spacing: Spacing) -> Array:
        """The image on the grid of u, with its slopes carried on past the border."""
        factors, seen, backend = self.imaging.factors, self.seen, work.backend
        unit = self.intensities.unit_field(work, self.image)
        filled = fill_holes(work, unit, np.multiply(spacing, factors).tolist())

        def make(window: Window) -> Array:
            nearest, opposite = [], []
            for start, stop, margin, length in zip(
                window.starts, window.stops, seen.starts, seen.shape, strict=True
            ):
                wanted = np.arange(start, stop) - margin
                nearest.append(wanted.clip(0, length - 1))
                opposite.append((2 * nearest[-1] - wanted).clip(0, length - 1))
            used = [np.r_[pair] for pair in zip(nearest, opposite, strict=True)]
            source = Window.clipped(
                [u.min() for u in used], [u.max() + 1 for u in used], seen.shape
            )
            values = enlarged(backend, filled, source, factors)
            edge, inner = (
                values[np.ix_(*map(np.subtract, picks, source.starts))]
                for picks in (nearest, opposite)
            )
            return 2 * edge - inner

        return work.build(make, seen.space)
