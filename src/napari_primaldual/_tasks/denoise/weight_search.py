"""Chooses the denoiser's weight, and how smooth the specimen is, by their estimated error."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ..._convex.arrays import Shape, Spacing
from ..._convex.terms.distances import SquaredDistance
from ..._estimation.line_search import descend
from ..._estimation.noise_correlation import coarse_gain
from ..._estimation.sure import NOISE, Trial
from ..._inputs.camera import Camera
from ..._models.data_terms import DataTerm
from ..._models.normalization import IntensityRange
from ..._models.problem import build_problem, local_weights
from ..._models.regularizers import Bandlimited, Regularizer
from ..._solver.iterate import Settings, State
from ..._solver.stopping import Stopping
from ..._solver.workspace import Workspace
from . import defaults


class Candidate(NamedTuple):
    regularizer: Regularizer
    weight: float
    """For the Gaussian data term."""


class WeightSearch:
    """Denoises one trial again and again, each time from the last result."""

    def __init__(self, trial: Trial, camera: Camera, data_term: DataTerm, spacing: Spacing) -> None:
        self._trial, self._spacing = trial, spacing
        limit = defaults.TRIAL_MAX_ITER
        if len(spacing) > 2:
            limit = min(limit, defaults.TRIAL_MAX_ITER_IN_3D)
        settings = Settings(Stopping(defaults.TRIAL_TOL, limit, rough=True))
        self._work = Workspace(len(spacing), settings)
        self._states: dict[tuple[Shape, ...], State] = {}
        self._risks: dict[Candidate, float] = {}
        intensities = IntensityRange(low=0, high=0, span=trial.span, n_missing=0, zero=trial.zero)
        self._noise_scale = data_term.noise_scale(self._work, trial.image, intensities, spacing)
        gain = coarse_gain(camera.correlation, camera.lag)
        self._noise = camera.sd * gain**defaults.CORRELATION_POWER
        """The white noise that would call for the same weight, as far as is known yet."""

    def best_weight(self, regularizer: Regularizer) -> tuple[Candidate, float]:
        """The regulariser with its best weight, and the risk of that."""
        weight, risk = descend(
            lambda weight: self._risk(Candidate(regularizer, weight)),
            self._first_guess(regularizer).weight,
            defaults.WEIGHT_FACTOR,
            defaults.WEIGHT_STEPS,
        )
        return Candidate(regularizer, weight), risk

    def best_shape(self, given: Mapping[str, float]) -> Candidate:
        """The best band-limited model, among those that keep the `given` blur or curvature.

        The search goes towards sharper shapes while they gain, and else towards smoother ones.
        """
        shapes = [replace(Bandlimited(blur=b, curvature=c), **given) for b, c in defaults.SHAPES]
        first = defaults.FIRST_SHAPE
        best, least = self.best_weight(shapes[first])
        for others in (shapes[first - 1 :: -1], shapes[first + 1 :]):
            before = best
            for regularizer in others:
                self._noise = best.weight / best.regularizer.typical_weight
                guess = self._first_guess(regularizer)
                if guess == best or self._risk(guess) >= least:
                    break
                best, least = self.best_weight(regularizer)
            if best is not before:
                break
        return best

    def _first_guess(self, regularizer: Regularizer) -> Candidate:
        return Candidate(regularizer, self._noise * regularizer.typical_weight)

    def _risk(self, candidate: Candidate) -> float:
        """Stein's estimate of the mean squared error, up to a constant."""
        if candidate not in self._risks:
            self._risks[candidate] = self._measure(*candidate)
        return self._risks[candidate]

    def _measure(self, regularizer: Regularizer, weight: float) -> float:
        trial, work = self._trial, self._work
        weights = local_weights(work, regularizer, weight / trial.span, self._noise_scale)
        problem = build_problem(
            work,
            SquaredDistance(trial.image, weights.data),
            trial.image,
            regularizer,
            weights.regularizer,
            self._spacing,
            dual_scale=NOISE,
            span=trial.span,
        )
        last = self._states.get(problem.dual_shapes)
        state = work.minimize(problem, last and last.restarted())
        self._states[problem.dual_shapes] = state
        return trial.risk(regularizer.image(state.x))
