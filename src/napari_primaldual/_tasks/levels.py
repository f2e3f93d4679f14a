"""The intensity levels of one part of an image, and the unit range in which it is solved.

In that range float32 keeps its precision under a camera offset, and squares of 1e-20 or 1e20
stay representable.
"""

from dataclasses import dataclass

import numpy as np

from .._inputs.stack import Floats

_SAMPLES = 4096
_OUTLIERS = 0.002


@dataclass(frozen=True)
class Levels:
    low: float
    high: float
    span: float
    """The range without its rarest extremes, so that a hot pixel does not loosen `tol`."""
    n_missing: int

    @classmethod
    def of(cls, values: Floats) -> "Levels":
        """Measure `values`, and turn its infinities into NaN."""
        low, high, n_missing = float(values.min()), float(values.max()), 0
        if not np.isfinite(high - low):
            values[np.isinf(values)] = np.nan
            n_missing = int(np.count_nonzero(np.isnan(values)))
            low, high = (float(pick.reduce(values, None)) for pick in (np.fmin, np.fmax))
        sample = np.sort(values.ravel()[:: values.size // _SAMPLES | 1])
        sample = sample[~np.isnan(sample)]
        cut = int(_OUTLIERS * sample.size)
        span = float(sample[-1 - cut]) - float(sample[cut]) if sample.size else 0.0
        return cls(low, high, span or high - low or abs(high) or 1.0, n_missing)
