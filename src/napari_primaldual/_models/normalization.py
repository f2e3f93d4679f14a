"""The intensity levels of one part of an image, and the unit range in which it is solved.

In that range float32 keeps its precision under a camera offset, and squares of 1e-20 or 1e20
stay representable.
"""

from dataclasses import dataclass
from math import prod
from typing import cast

import numpy as np

from .._backends.cpu.alignment import aligned
from .._convex.arrays import Array, Field, Floats, Index
from .._convex.device import is_on_device
from .._inputs.stack import Place
from .._solver.window import Window
from .._solver.workspace import Workspace

_SAMPLES = 4096
"""About so many pixels, on a regular grid, give the span."""
_OUTLIERS = 0.002
"""This share of them is left out at each end."""
_BEYOND_BULK = 0.05
"""And this share, for the bulk."""


@dataclass(frozen=True)
class IntensityRange:
    """The unit range is (intensity − zero) / span."""

    low: float
    high: float
    span: float
    """The range without its rarest extremes, so that a hot pixel does not loosen `tol`."""
    n_missing: int
    zero: float
    """The intensity that becomes zero."""
    mean: float = 0.0
    """That of a sample of the pixels."""
    bulk: float = 1.0
    """The share of the span that most pixels cover. A cluster of hot pixels leaves it tiny."""

    @classmethod
    def of(cls, work: Workspace, field: Field, place: Place) -> "IntensityRange":
        """Of the finite values of a field. `place` says which it is, if there are none."""
        space = work.space_of(field)
        long_axes = max(1, sum(n > 1 for n in space))
        stride = int((prod(field.shape) / _SAMPLES) ** (1 / long_axes)) | 1

        def look(window: Window) -> tuple[float, float, int, Floats]:
            values = window.read(field)
            grid: Index = (..., *(slice(-start % stride, None, stride) for start in window.starts))
            sample = values[grid]
            low, high, size = float(values.min()), float(values.max()), values.size
            if not np.isfinite(high - low):
                values = values[np.isfinite(values)]
                low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
            return low, high, size - values.size, sample[np.isfinite(sample)]

        lows, highs, missing, samples = zip(*work.collect(look, space), strict=True)
        low, high, sample = min(lows), max(highs), np.sort(np.concatenate(samples))
        if low > high:
            raise ValueError(
                f"Every pixel{describe(place)} is masked, NaN or infinite, so there is nothing to "
                "work from. Leave some pixels known, or leave that part out."
            )
        span = _spread(sample, _OUTLIERS) or high - low or abs(high) or 1.0
        return cls(
            low=low,
            high=high,
            span=span,
            n_missing=sum(missing),
            zero=low,
            mean=float(sample.mean(dtype=float)) if sample.size else low,
            bulk=_spread(sample, _BEYOND_BULK) / span or 1.0,
        )

    @property
    def limits(self) -> tuple[float, float]:
        """`low` and `high`, in the unit range."""
        return (self.low - self.zero) / self.span, (self.high - self.zero) / self.span

    @property
    def unit_mean(self) -> float:
        return (self.mean - self.zero) / self.span

    def to_unit(self, values: Floats) -> Floats:
        """A scaled copy, with NaN for infinities."""
        if is_on_device(cast(object, values)):
            scaled = values - self.zero
        else:
            scaled = np.subtract(values, self.zero, out=aligned(values.shape, values.dtype))
        scaled /= self.span
        if self.n_missing:
            scaled[np.isinf(scaled)] = np.nan
        return scaled

    def unit_field(self, work: Workspace, field: Field) -> Array:
        """`to_unit` of a whole field."""
        return work.build(lambda window: self.to_unit(window.read(field)), work.space_of(field))

    def from_unit(self, values: Floats) -> Floats:
        restored = values * self.span
        restored += self.zero
        return restored


def _spread(ordered: Floats, share: float) -> float:
    """The range of sorted values, without this share of them at each end."""
    cut = int(share * ordered.size)
    return float(ordered[-1 - cut]) - float(ordered[cut]) if ordered.size else 0.0


def describe(place: Place) -> str:
    """Words for a message, such as " at T=3, C=1"."""
    return " at " + ", ".join(f"{a}={i}" for a, i in place.items()) if place else ""
