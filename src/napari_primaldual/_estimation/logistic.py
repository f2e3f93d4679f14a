"""Multinomial logistic regression on each feature and three soft steps of it.

The model is a sum over features, so it is applied one channel at a time in fused kernels. Its fit
is convex, so the same strokes always give the same classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from .._backends.cpu.threads import serial_blas
from .._convex.arrays import Array, Floats
from .._convex.stencil import inverse_root

# These are empirical. They serve segmentation alone, whose defaults.py names the data that it was
# tuned on. No record says what decided each.
_STEPS = (-1.0, 0.0, 1.0)
"""Where the soft steps lie, on a feature that is centred and scaled."""
_STEP_SIZE = 0.7
_STEP_SLOPE = 2
"""A step is size · s / √(1 + s²), with s = slope · (x − where it lies)."""
_RIDGE = 1e-3
"""The loss has this times half the sum of the squared weights added to it."""

# These are numerical safeguards.
_BIAS_RIDGE = 1e-6
"""The same for the biases, only to make the minimiser unique."""
_LEAST_RELATIVE_SPREAD = 1e-3
_LEAST_SPREAD = 1e-6
"""A feature is taken to vary by that share of the most varied one, plus this."""
_TYPICAL_CURVATURE = 0.1
"""A guess at p (1 − p), to precondition the fit."""
_GRADIENT_TOL = 1e-6
"""The fit ends once the gradient is below this."""

FeatureFit: TypeAlias = tuple[float, float, tuple[tuple[float, ...], ...]]
"""A feature's centre, its scale, and for each class the weights of its basis."""


@dataclass(frozen=True)
class Logistic:
    """log p(class) = bias + Σ over features of weights · basis((x − centre) · scale) + constant."""

    bias: tuple[float, ...]
    features: tuple[FeatureFit, ...]

    @classmethod
    @serial_blas()
    def fit(
        cls,
        samples: Floats,
        classes: NDArray[np.intp],
        importance: Sequence[float],
        balanced: bool = True,
    ) -> "Logistic":
        """`samples` has a row for each feature. One of less `importance` needs more evidence."""
        counts = np.bincount(classes)
        weights = 1 / counts[classes] if balanced else np.ones(len(classes))
        weights /= weights.sum()
        centers = samples @ weights
        spreads = np.sqrt((samples - centers[:, None]) ** 2 @ weights)
        least_spread = _LEAST_RELATIVE_SPREAD * spreads.max() + _LEAST_SPREAD
        scales = np.divide(importance, np.maximum(spreads, least_spread))
        scaled = (samples - centers[:, None]) * scales[:, None]
        rows = [row for x in scaled for row in _basis(x)]
        design = np.array([*rows, np.ones(len(classes))])
        wanted = (np.arange(len(counts))[:, None] == classes).astype(float)
        ridge = np.append(np.full(len(rows), _RIDGE), _BIAS_RIDGE)
        # In these coordinates the loss is about round, which saves most of the iterations.
        curvature = _TYPICAL_CURVATURE * (design * weights) @ design.T + np.diag(ridge)
        whiten = np.linalg.inv(np.linalg.cholesky(curvature))
        white = whiten @ design

        def loss(flat: Floats) -> tuple[float, Floats]:
            """The weighted cross-entropy plus the ridge, and its gradient."""
            theta = flat.reshape(len(counts), -1)
            logs = scipy.special.log_softmax(theta @ white, 0)
            plain = theta @ whiten
            slope = ((np.exp(logs) - wanted) * weights) @ white.T + (ridge * plain) @ whiten.T
            return 0.5 * np.sum(ridge * plain**2) - np.sum(logs * wanted @ weights), slope.ravel()

        start = np.zeros(len(counts) * len(design))
        best = scipy.optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", options={"gtol": _GRADIENT_TOL}
        ).x
        theta = best.reshape(len(counts), -1) @ whiten
        by_feature = theta[:, :-1].reshape(len(counts), len(samples), -1).swapaxes(0, 1).tolist()
        tables = (tuple(map(tuple, table)) for table in by_feature)
        return cls(
            tuple(theta[:, -1].tolist()),
            tuple(zip(centers.tolist(), scales.tolist(), tables, strict=True)),
        )


def _basis(x: Array) -> list[Array]:
    """The feature itself, and its soft steps."""
    steps = (_STEP_SLOPE * (x - at) for at in _STEPS)
    return [x, *(_STEP_SIZE * s * inverse_root(1 + s * s) for s in steps)]


def add_votes(values: Array, votes: Array, features: tuple[FeatureFit, ...]) -> Array:
    """The log-probabilities of the classes, up to a constant, with more features counted in."""
    totals = list(votes)
    for value, (center, scale, table) in zip(values, features, strict=True):
        basis = _basis((value - center) * scale)
        for i, weights in enumerate(table):
            totals[i] = sum((w * part for w, part in zip(weights, basis, strict=True)), totals[i])
    return np.stack(totals)
