"""The energy of `denoise` and `fuse`: Σₜ data(u, gₜ) + weight · R(u), over the frames gₜ.

`denoise` has one frame for each u. The data term is G, and R gives the blocks of F and K.
"""

from dataclasses import replace
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Array, Field, Spacing, Values
from ..._convex.fields import is_field
from ..._convex.terms.base import Bounded
from ..._estimation.noise_correlation import coarse_gain
from ..._inputs.stack import Place
from ..._models.data_terms import CameraNoise
from ..._models.normalization import IntensityRange
from ..._models.options import Model
from ..._models.problem import build_problem, local_weights, times, with_holes
from ..._models.pyramid import fill_holes, widest_hole
from ..._models.regularizers import TV, Bandlimited
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from .defaults import COUNT_POWER, LARGEST_DUAL_SCALE, VOLUME_DISTANCE_FACTOR, WIDEST_BOUNDS
from .light import KeepLight, with_light_kept


class SolvedAxes(NamedTuple):
    smoothed: str
    """The gradient acts along these."""
    spacing: Spacing
    joint: str
    """One problem spans these: the smoothed axes, and C if channels are coupled."""

    @property
    def spacing_in_space(self) -> Spacing:
        """With frames too far apart for any blur."""
        pairs = zip(self.smoothed, self.spacing, strict=True)
        return tuple(inf if axis in "T_" else side for axis, side in pairs)


def solve_denoising(
    work: Workspace,
    place: Place,
    frames: Field,
    model: Model,
    axes: SolvedAxes,
    keep_light: KeepLight,
    averaged: Values = 1.0,
) -> WindowFn:
    """Minimise the energy for frames along the first axis, in which NaN is missing.

    Where a frame is the mean of several that were `averaged`, it is smoothed less.
    """
    data_term, regularizer, spacing = model.data_term, model.regularizer, axes.spacing
    intensities = data_term.checked_range(IntensityRange.of(work, frames, place), place)
    work.n_missing = intensities.n_missing
    unit = data_term.weight_unit(intensities)
    weight = model.weight / unit

    mean, count = _mean_and_count(work, frames, intensities)
    hole_width = 0.0
    if intensities.n_missing:
        hole_width = widest_hole(work, mean, spacing)
        mean = fill_holes(work, mean, spacing)
    with work.on_demand():
        noise_scale = data_term.noise_scale(work, mean, intensities, spacing)
        if is_field(averaged):
            noise_scale = work.apply(_of_mean, averaged, noise_scale)
        weights = local_weights(work, regularizer, weight, noise_scale)
    measured = count
    if keep_light != "off" and hole_width > 2 * min(spacing) and _lacks_a_corner(work, frames):
        # An empty border would take many times longer to settle than the image, so its first
        # guess counts as data. With the light kept, no exact minimiser is asked for anyway.
        count, hole_width = work.apply(_at_least_one, count), 0.0
    if is_field(weights.data):
        count = work.apply(times, weights.data, count)
    if frames.shape[0] == 1:
        data = data_term.distance(mean, count)
    else:
        data = data_term.over_frames(mean, count, lambda: _sorted(work, frames, intensities))
    low, high = intensities.limits
    if regularizer.keeps_range and not data.convexity and high - low < WIDEST_BOUNDS:
        data = Bounded(data, low, high)  # These never bind, but make the gap finite.

    dual_scale = min(weight, LARGEST_DUAL_SCALE[data_term.degree]) or 1.0
    problem = build_problem(
        work,
        data,
        mean,
        regularizer,
        weights.regularizer,
        spacing,
        dual_scale=dual_scale,
        span=intensities.span,
    )
    if type(regularizer) is Bandlimited and data.convexity and not regularizer.huber:
        # Its gap is mostly of the finest ripples, which it charges far more for than TV does.
        factor = VOLUME_DISTANCE_FACTOR if len(spacing) > 2 else 1.0
        gap_factor = (factor * regularizer.typical_weight / TV().typical_weight) ** 2
        problem = replace(problem, gap_factor=gap_factor, distance_factor=factor)
    problem = with_holes(problem, regularizer, hole_width, spacing)
    x = work.minimize(
        replace(problem, bulk=intensities.bulk, energy_unit=unit * intensities.span)
    ).x
    if keep_light == "off":
        return work.portable_result(lambda w: intensities.from_unit(regularizer.image(w.read(x))))
    del problem, data, weights, noise_scale
    with work.on_demand():
        image = work.build_portable(
            lambda window: regularizer.image(window.read(x)), work.space_of(x)
        )
    gain = 1.0
    if isinstance(data_term, CameraNoise):
        gain = coarse_gain(data_term.camera.correlation, data_term.camera.lag)
    with work.on_demand():
        image = with_light_kept(
            work, image, mean, measured, keep_light, axes.spacing_in_space, gain
        )
    return lambda window: intensities.from_unit(window.read(image))


def _lacks_a_corner(work: Workspace, frames: Field) -> bool:
    """As an image does that was shifted, turned or deskewed."""
    space = work.space_of(frames)
    corners = product(*({0, length - 1} for length in space))
    pixels = (Window.clipped(at, np.add(at, 1), space).read(frames) for at in corners)
    return any(not np.isfinite(values).any() for values in pixels)


def _at_least_one(count: Values) -> Array:
    return np.maximum(count, 1.0)


def _of_mean(averaged: Values, noise_scale: Values) -> Array:
    return noise_scale * np.exp(-COUNT_POWER * np.log(averaged))


def _mean_and_count(
    work: Workspace, frames: Field, intensities: IntensityRange
) -> tuple[Array, Values]:
    """The frames' mean in the unit range, with NaN where all lack a pixel, and their count."""
    space, dtype = work.space_of(frames), frames.dtype

    def mean_of(window: Window) -> Array:
        values = intensities.to_unit(window.read(frames))
        if len(values) == 1:
            return values[0]
        with np.errstate(invalid="ignore"):
            return np.nansum(values, 0) / count_of(window)

    def count_of(window: Window) -> Array:
        return np.isfinite(window.read(frames)).sum(0, dtype)

    if frames.shape[0] == 1 and not intensities.n_missing:
        with work.on_demand():
            return work.build(mean_of, space), 1.0
    mean = work.build(mean_of, space)
    if not intensities.n_missing:
        return mean, float(frames.shape[0])
    if frames.shape[0] == 1:
        return mean, work.build_portable(lambda w: np.isfinite(w.read(mean)).astype(dtype), space)
    return mean, work.build(count_of, space)


def _sorted(work: Workspace, frames: Field, intensities: IntensityRange) -> Array:
    """Each pixel's values in the unit range and in rising order, with +inf for missing ones."""

    def make(window: Window) -> Array:
        values = intensities.to_unit(window.read(frames))
        return np.sort(np.where(np.isnan(values), np.inf, values), 0)

    return work.build(make, work.space_of(frames))
