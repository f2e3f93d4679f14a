"""Chooses the constants of the spline by which fill finds known pixels that were hidden."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._convex.arrays import Floats, Spacing
from ..._models.normalization import IntensityRange
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.workspace import Workspace
from . import defaults
from .hiding import Sample, draw_sample
from .mask import Masked
from .patches import fits_patches, patch_correction
from .problem import minimize_box
from .splines import SteeredSpline

_BLOCK = 8
"""Errors within a square of this side go together, and count as one observation."""


def tuned_spline(masked: Masked, channel: int, given: Mapping[str, float]) -> SteeredSpline:
    """The best spline for one channel, among those that have the `given` constants."""
    best = SteeredSpline(**given)
    if len(given) == len(best.option_names()) or not (sample := draw_sample(masked, channel)):
        return best
    stack = masked.stack
    test = _Test(sample, stack.spacing_along(stack.space))
    deep = sample.depth > defaults.DEEPEST_TESTED
    for name, ladder in (defaults.DEEP_LADDERS if deep else defaults.LADDERS).items():
        if name not in given and (best.steering or name != "steering_scale"):
            best = test.climb(best, name, ladder)
    if "patches" not in given and fits_patches(stack.shape(stack.space)):
        best = replace(best, patches=test.best_patches(best))
    return best


class _Test:
    """Fills one sample in many ways, and compares them on its hidden pixels."""

    def __init__(self, sample: Sample, spacing: Spacing) -> None:
        # Always on the CPU and in memory, so that the choice is the same wherever the job runs.
        settings = Settings(Stopping(defaults.TRIAL_TOL, defaults.TRIAL_MAX_ITER))
        self._work, self._spacing = Workspace(len(spacing), settings), spacing
        intensities = IntensityRange.of(self._work, sample.truth, {})
        self._truth = intensities.to_unit(sample.truth).astype(np.float32)
        self._known, self._counted = np.where(sample.hidden, np.nan, self._truth), sample.counted
        self._missing = np.isnan(self._known)
        self._intensities = replace(intensities, n_missing=int(self._missing.sum()))
        self._fills: dict[SteeredSpline, Floats] = {}
        blocks = np.argwhere(sample.counted) // _BLOCK
        self._blocks = np.ravel_multi_index(tuple(blocks.T), blocks.max(0) + 1)
        self._unsettled = defaults.TRIAL_ERROR**2 * len(blocks)
        """A gain below this may be the solver's error."""

    def climb(self, start: SteeredSpline, name: str, ladder: tuple[float, ...]) -> SteeredSpline:
        """The spline after as many steps of one constant, up or else down, as each gain."""
        rung, best = ladder.index(getattr(start, name)), start
        for values in (ladder[rung + 1 :], ladder[:rung][::-1]):
            for value in values:
                other = replace(start, **{name: value})
                if not self._gains(self._errors(other), self._errors(best)):
                    break
                best = other
            if best is not start:
                break
        return best

    def best_patches(self, spline: SteeredSpline) -> float:
        """The share of the correction by similar patches that leaves the least error."""
        counted, before = self._counted, self._errors(spline)
        change = patch_correction(self._fill(spline), self._missing, counted)[counted]
        share = min((0.5, 1.0), key=lambda share: np.sum((before + share * change) ** 2))
        left = np.sum((before + share * change) ** 2) + self._unsettled
        return share if left < (1 - defaults.PATCH_GAIN) * np.sum(before**2) else 0.0

    def _gains(self, errors: Floats, rival: Floats) -> bool:
        """Whether the errors are smaller than the rival's by more than chance."""
        gains = np.bincount(self._blocks, rival**2 - errors**2)
        chance = defaults.EVIDENCE * np.sqrt(np.sum((gains - gains.mean()) ** 2))
        return bool(gains.sum() > max(chance, self._unsettled))

    def _errors(self, spline: SteeredSpline) -> Floats:
        return (self._fill(spline) - self._truth)[self._counted]

    def _fill(self, spline: SteeredSpline) -> Floats:
        if spline not in self._fills:
            x = minimize_box(self._work, self._known, self._intensities, spline, self._spacing, 1.0)
            self._fills[spline] = np.where(self._missing, x, self._known)
        return self._fills[spline]
