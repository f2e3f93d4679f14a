"""Chooses the weight by the error that it would leave, estimated on a few tiles.

What the blur removed cannot be checked, so the error is that of W u, where W passes what a mild
Wiener filter B would restore: W = B A. Stein's estimate of it is ‖B (A u − g)‖² + 2 tr(Σ BᵀB A J),
less a constant (Xue, Luisier and Blu, IEEE Trans. Image Process. 22, 2013). Σ is the noise's
covariance and J the solver's Jacobian. The trace is measured by adding imitated noise.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..._backends.cpu.threads import for_each, thread_count
from ..._backends.dispatch import Backend
from ..._convex.arrays import Floats, Spacing
from ..._convex.fourier_grid import transfer
from ..._convex.operators.convolution import Convolution, fast_length, light_reach
from ..._convex.operators.gradient import Gradient
from ..._convex.preconditioner import normal_spectrum
from ..._estimation.line_search import descend
from ..._estimation.noise_correlation import imitate
from ..._inputs.camera import Camera, relative_variance, variance_line
from ..._models.normalization import IntensityRange
from ..._models.options import Model
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.workspace import Workspace
from . import defaults
from .imaging import Imaging, Observation
from .problem import Deconvolution
from .sample import local_means


def best_weight(
    tiles: Floats, camera: Camera, model: Model, imaging: Imaging, spacing: Spacing
) -> float:
    """The weight near the model's with the least estimated error."""
    image = _side_by_side(_typical(tiles), imaging.blur)
    if np.count_nonzero(~np.isnan(image)) < defaults.FEWEST_TRIAL_PIXELS:
        return model.weight
    trial = _Trial(image, camera, model, imaging, spacing)
    search = defaults.search_in(image.ndim)
    found, _ = descend(trial.risk, search.first * model.weight, search.factor, search.steps)
    return search.caution * found


def _typical(tiles: Floats) -> Floats:
    """A few tiles, from the busiest down to quiet ones. The error lies mostly in the busy ones."""
    count = max(1, min(len(tiles), defaults.TRIAL_PIXELS // tiles[0].size))
    means = local_means(tiles, defaults.LIGHT_WIDTH).reshape(len(tiles), -1)
    known = np.ma.masked_invalid(means)
    busyness = known.std(axis=1).filled(0) * known.count(axis=1)
    if count == len(tiles):
        return tiles
    ranks = (np.arange(count) + 0.5) / count * max(count, defaults.BUSY_SHARE * len(tiles))
    return tiles[np.argsort(-busyness, kind="stable")[ranks.astype(int)]]


def _side_by_side(tiles: Floats, blur: Floats) -> Floats:
    """The tiles in a row, with gaps of missing pixels that their light does not cross."""
    gap = 2 * light_reach(blur, blur.ndim - 1, defaults.STRAY_LIGHT) + 2
    gap = min(gap, tiles.shape[-1] // 2 + 1)
    spaced = np.pad(tiles, [(0, 0)] * blur.ndim + [(0, gap)], constant_values=np.nan)
    return np.concatenate(list(spaced), axis=-1)[..., :-gap]


class _Trial:
    """An image, and the same with a little more noise."""

    def __init__(
        self, image: Floats, camera: Camera, model: Model, imaging: Imaging, spacing: Spacing
    ) -> None:
        self._model, self._imaging, self._spacing = model, imaging, spacing
        stopping = Stopping(0, defaults.search_in(image.ndim).iterations)
        self._settings = Settings(stopping, backend=Backend(threads=1))
        intensities = IntensityRange.of(Workspace(image.ndim, self._settings), image, {})
        self._intensities = intensities = model.data_term.checked_range(intensities, {})
        level = np.nan_to_num(local_means(image, defaults.LIGHT_WIDTH), nan=camera.level)
        sd = camera.sd * np.sqrt(relative_variance(level, *variance_line(camera, 0.0, 1.0)))
        noise = (sd * imitate(image.shape, camera.correlation, camera.lag)).astype(image.dtype)
        nudged = np.maximum(image + defaults.NUDGE * noise, min(intensities.low, intensities.zero))
        self._images = (image, nudged)
        self._known = ~np.isnan(image)
        rims = (int(defaults.RIM * min(n, max(image.shape[-2], 1))) for n in image.shape)
        self._counted = tuple(slice(r, n - r) for r, n in zip(rims, image.shape, strict=True))
        self._shape = tuple(map(fast_length, image.shape))
        power = abs(transfer(imaging.blur, self._shape, image)) ** 2
        roughness = normal_spectrum([Gradient(spacing)], self._shape, image)
        mildness = defaults.WIENER_SHARE * (camera.sd / imaging.contrast) ** 2
        self._wiener = np.sqrt(power) / (power + mildness * roughness)
        self._probe = self._restored((nudged - image) / (defaults.NUDGE * intensities.span))

    def risk(self, weight: float) -> float:
        results = list(self._images)

        def solve(i: int) -> None:
            results[i] = self._blurred_result(self._images[i], weight)

        for_each(solve, range(2), thread_count())
        plain, nudged = results
        residual = self._restored(plain - self._intensities.to_unit(self._images[0]))
        passed = self._restored((nudged - plain) / defaults.NUDGE)
        return float(np.sum(residual**2 + 2 * self._probe * passed, dtype=float))

    def _blurred_result(self, image: Floats, weight: float) -> Floats:
        """A u, in the unit range."""
        observation = Observation(image, self._intensities, self._imaging)
        model = replace(self._model, weight=weight)
        work = Workspace(image.ndim, self._settings)
        energy = Deconvolution.of(work, observation, model, self._spacing)
        x = work.minimize(energy.preconditioned(self._spacing)).x
        blur = Convolution(self._imaging.blur, observation.margin)
        return observation.seen.read(blur.forward(x))

    def _restored(self, values: Floats) -> Floats:
        """B applied to the known pixels, away from the borders, where least is known."""
        spectrum = fft.rfftn(np.where(self._known, values, 0), self._shape)
        return fft.irfftn(self._wiener * spectrum, self._shape)[self._counted]
