"""Chooses the denoiser's weight, and how smooth the specimen is, by their estimated error."""

from dataclasses import replace

from ..._convex.arrays import Array
from ..._convex.terms.distances import SquaredDistance
from ..._estimation.line_search import descend
from ..._estimation.noise_correlation import coarse_gain
from ..._estimation.sure import NOISE, Trial
from ..._inputs.camera import Camera
from ..._models.data_terms import noise_scale
from ..._models.normalization import IntensityRange
from ..._models.regularizers import Prior, build_problem, usual_weight
from ..._solver.iterate import Settings, State
from ..._solver.workspace import Workspace

_SHAPES = ((0.0, 0.0), (0.7, 0.4), (1.2, 1.0), (1.6, 4.0))
"""Blur and curvature, for specimens from sharp-edged to well oversampled."""
_FIRST_SHAPE = 2
_TOL, _MAX_ITER = 3e-4, 80
_FACTOR, _STEPS = 1.6, 6


class Tuner:
    def __init__(
        self, trial: Trial, camera: Camera, follows_noise: bool, spacing: tuple[float, ...]
    ) -> None:
        self._trial, self._spacing = trial, spacing
        self._work = Workspace(len(spacing), Settings(_TOL, _MAX_ITER), lambda *_: None)
        self._states: dict[object, State] = {}
        self._risks: dict[Prior, float] = {}
        self._scale: Array = 1.0
        if follows_noise:
            levels = IntensityRange(0, 0, trial.span, 0, trial.zero)
            self._scale = noise_scale(self._work, trial.image, camera, levels, spacing)
        # Correlation gathers the noise at the coarse scales, where the weight has to match it.
        self._unit = camera.sd * coarse_gain(camera.correlation) ** 1.3

    def weighted(self, prior: Prior) -> tuple[Prior, float]:
        """The prior with its best weight, and its risk."""
        weight, risk = descend(
            lambda weight: self._risk(replace(prior, weight=weight)),
            self._unit * usual_weight(prior),
            _FACTOR,
            _STEPS,
        )
        return replace(prior, weight=weight), risk

    def best(self, blur: float | None, curvature: float | None) -> Prior:
        """The best band-limited prior, among those that keep what is given."""
        ladder = [
            Prior(
                "bandlimited",
                0,
                None,
                b if blur is None else blur,
                c if curvature is None else curvature,
            )
            for b, c in _SHAPES
        ]
        best, least = self.weighted(ladder[_FIRST_SHAPE])
        for others in (ladder[_FIRST_SHAPE - 1 :: -1], ladder[_FIRST_SHAPE + 1 :]):
            before = best
            for prior in others:
                self._unit = best.weight / usual_weight(best)
                prior = replace(prior, weight=self._unit * usual_weight(prior))
                if prior == best or self._risk(prior) >= least:
                    break
                best, least = self.weighted(prior)
            if best is not before:
                break
        return best

    def _risk(self, prior: Prior) -> float:
        if prior not in self._risks:
            self._risks[prior] = self._measure(prior)
        return self._risks[prior]

    def _measure(self, prior: Prior) -> float:
        image, weight = self._trial.image, prior.weight / self._trial.span
        problem = build_problem(
            self._work,
            SquaredDistance(image),
            image,
            prior,
            weight * self._scale,
            self._spacing,
            slope=NOISE,
            span=self._trial.span,
        )
        last = self._states.get(problem.dual_shapes)
        state = self._work.minimize(problem, last and last.restarted())
        self._states[problem.dual_shapes] = state
        return self._trial.risk(prior.image(state.x))
