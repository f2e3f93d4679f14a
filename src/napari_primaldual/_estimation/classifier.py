"""A small classifier: multinomial logistic regression on each feature and three soft steps of it.

The model is a sum over features, so it is applied one channel at a time in fused kernels. Its fit
is convex, so the same strokes always give the same classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .._backends.cpu.threads import serial_blas
from .._convex.arrays import Array, Floats
from .._convex.stencil import inverse_root

_STEPS, _STEP_SIZE = (-1.0, 0.0, 1.0), 0.7
_RIDGE = 1e-3


@dataclass(frozen=True)
class Classifier:
    bias: tuple[float, ...]
    features: tuple[Any, ...]
    """For each feature: its centre, its scale, and for each class the weights of its basis."""

    @classmethod
    @serial_blas()
    def fit(
        cls,
        samples: Floats,
        classes: NDArray[np.intp],
        importance: Sequence[float],
        balanced: bool = True,
    ) -> "Classifier":
        """`samples` has a row for each feature. One of less `importance` needs more evidence."""
        counts = np.bincount(classes)
        weights = 1 / counts[classes] if balanced else np.ones(len(classes))
        weights /= weights.sum()
        centres = samples @ weights
        spreads = np.sqrt((samples - centres[:, None]) ** 2 @ weights)
        scales = np.divide(importance, np.maximum(spreads, 1e-3 * spreads.max() + 1e-6))
        rows = [row for x in (samples.T - centres).T * scales[:, None] for row in _basis(x)]
        design = np.array([*rows, np.ones(len(classes))])
        wanted = np.arange(len(counts))[:, None] == classes
        ridge = np.r_[np.full(len(rows), _RIDGE), 1e-6]
        # In these coordinates the loss is about round, which saves most of the iterations.
        curvature = 0.1 * (design * weights) @ design.T + np.diag(ridge)
        whiten = np.linalg.inv(np.linalg.cholesky(curvature))
        white = whiten @ design

        def loss(flat: Floats) -> tuple[float, Floats]:
            theta = flat.reshape(len(counts), -1)
            logs, plain = scipy.special.log_softmax(theta @ white, 0), theta @ whiten
            slope = ((np.exp(logs) - wanted) * weights) @ white.T + (ridge * plain) @ whiten.T
            return 0.5 * np.sum(ridge * plain**2) - np.sum(logs * wanted @ weights), slope.ravel()

        start = np.zeros(len(counts) * len(design))
        best = scipy.optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-6}
        ).x
        theta = best.reshape(len(counts), -1) @ whiten
        by_feature = theta[:, :-1].reshape(len(counts), len(samples), -1).swapaxes(0, 1).tolist()
        tables = (tuple(map(tuple, table)) for table in by_feature)
        return cls(
            tuple(theta[:, -1].tolist()),
            tuple(zip(centres.tolist(), scales.tolist(), tables, strict=True)),
        )


def _basis(x: Array) -> list[Array]:
    steps = (2 * (x - at) for at in _STEPS)
    return [x, *(_STEP_SIZE * s * inverse_root(1 + s * s) for s in steps)]


def add_votes(values: Array, votes: Array, features: tuple[Any, ...]) -> Array:
    """The log-probabilities of the classes, up to a constant, with more features counted in."""
    totals = list(votes)
    for value, (centre, scale, table) in zip(values, features, strict=True):
        basis = _basis((value - centre) * scale)
        for i, weights in enumerate(table):
            totals[i] = sum((w * part for w, part in zip(weights, basis, strict=True)), totals[i])
    return np.stack(totals)
