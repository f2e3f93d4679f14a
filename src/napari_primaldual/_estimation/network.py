"""A small neural network that classifies pixels by their features.

    log p(class) = output · (max(hidden · (x, 1), 0), x, 1) + constant

The features reach the output directly too, so with little evidence it stays near a linear model.
The fit starts from seeded weights, so the same examples give the same network.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from .._backends.cpu.threads import serial_blas
from .._convex.arrays import Floats

# These are empirical, and were chosen with the constants for classes in segmentation's defaults.py.
# Twice the units, or 25 steps in place of 60, moved the Dice by under 0.002.
_LEAST_UNITS = 12
_UNITS_PER_CLASS = 4
_START_SPREAD = 0.3
_STEPS_PER_CLASS = 20

_LEAST_RELATIVE_SPREAD = 1e-3
_LEAST_SPREAD = 1e-6
"""A feature is taken to vary by that share of the most varied one, plus this."""


@dataclass(frozen=True, eq=False)
class Network:
    hidden: Floats
    """A row for each unit: a weight for each feature, and a bias."""
    output: Floats
    """A row for each class: a weight for each unit and for each feature, and a bias."""

    @classmethod
    @serial_blas()
    def fit(
        cls,
        samples: Floats,
        classes: NDArray[np.intp],
        weights: Floats,
        importance: Floats,
        *,
        ridge: float,
        linear: bool,
    ) -> "Network":
        """`samples` has a row for each feature. One of less `importance` needs more evidence.

        The loss has `ridge` times half the sum of the squared weights added to it. A `linear`
        network has no units.
        """
        weights = (weights / weights.sum()).astype(np.float32)
        centers = samples @ weights
        centered = samples - centers[:, None]
        spreads = np.sqrt(centered**2 @ weights)
        least_spread = _LEAST_RELATIVE_SPREAD * spreads.max() + _LEAST_SPREAD
        scales = importance / np.maximum(spreads, least_spread)
        x = np.vstack([centered * scales[:, None], np.ones(len(classes))]).astype(np.float32)
        units = 0 if linear else max(_LEAST_UNITS, _UNITS_PER_CLASS * (int(classes.max()) + 1))
        hidden, by_unit, direct = _minimized(x, classes, weights, units, ridge)

        def for_raw_features(matrix: Floats) -> Floats:
            slopes = matrix[:, :-1] * scales
            return np.column_stack([slopes, matrix[:, -1] - slopes @ centers])

        output = np.hstack([by_unit, for_raw_features(direct)])
        return cls(for_raw_features(hidden).astype(np.float32), output.astype(np.float32))

    def logs(self, features: Floats) -> Floats:
        """For (features, *space), the log-probabilities (classes, *space), up to a constant."""
        hidden, output = (np.asarray(one, like=features) for one in (self.hidden, self.output))
        x, units = features.reshape(len(features), -1), len(hidden)
        active = hidden[:, :-1] @ x
        active += hidden[:, -1:]
        np.maximum(active, 0, out=active)
        logs = output[:, :units] @ active + output[:, units:-1] @ x + output[:, -1:]
        return logs.reshape(-1, *features.shape[1:])


def _minimized(
    x: Floats, classes: NDArray[np.intp], weights: Floats, units: int, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """The weights from x to the units, from the units to the classes, and from x to the classes."""
    count = int(classes.max()) + 1
    wanted = (np.arange(count)[:, None] == classes) * weights

    def matrices(flat: Floats) -> tuple[Floats, Floats, Floats]:
        hidden, by_unit, direct = np.split(
            flat.astype(np.float32), [units * len(x), units * (len(x) + count)]
        )
        return (
            hidden.reshape(units, len(x)),
            by_unit.reshape(count, units),
            direct.reshape(count, -1),
        )

    def loss(flat: Floats) -> tuple[float, Floats]:
        """The weighted cross-entropy plus the ridge, and its gradient."""
        hidden, by_unit, direct = matrices(flat)
        active = np.maximum(hidden @ x, 0)
        logs = by_unit @ active + direct @ x
        logs -= logs.max(0)
        logs -= np.log(np.exp(logs).sum(0))
        error = np.exp(logs) * weights - wanted
        slopes = ((by_unit.T @ error * (active > 0)) @ x.T, error @ active.T, error @ x.T)
        value = 0.5 * ridge * flat @ flat - np.sum(logs * wanted, dtype=float)
        return float(value), np.concatenate(slopes, axis=None) + ridge * flat

    signs = np.where(np.arange(units) % count == np.arange(count)[:, None], 1, -1 / (count - 1))
    noise = np.random.default_rng(0).normal(size=units * len(x))
    start = _START_SPREAD * np.concatenate([noise, signs / 2, np.zeros(count * len(x))], axis=None)
    options = {"maxiter": _STEPS_PER_CLASS * count}
    best = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return matrices(best.x)
