"""Noise that is correlated between neighbours: its spectrum, measured and imitated.

Along each axis the noise is taken to be white noise that was mixed with its two neighbours,
as by demosaicing, interpolation or a slow amplifier. One number, the correlation of
neighbours, then fixes the spectrum, and the fine scales alone are enough to measure it.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz

from .._convex.arrays import Floats

BLOCK = 8
DCT = dct(np.eye(BLOCK), axis=0, norm="ortho")
_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))
FINE = (_ORDER >= 7) & (np.indices(_ORDER.shape).min(axis=0) >= 2)
COARSE = (_ORDER > 0) & (_ORDER <= 2)
_FITTED = _ORDER > 2
_QUIET_SHARE, _FEWEST_QUIET = 0.25, 60
_CORRELATIONS = np.linspace(0, 2 / 3, 21)
_EVIDENCE = 12.0
"""How much χ² must fall for the noise to count as correlated."""
_MODEL_ERROR = 0.06
_SEED = 0x5EED_CA3E7A
"""Not one that a simulation would use, whose noise would then be the imitation itself."""


def mixing(correlation: float) -> Floats:
    """The three taps, of unit length, that give white noise this correlation."""
    correlation = min(correlation, _CORRELATIONS[-1])
    side = correlation / (1 + np.sqrt(1 - 2 * correlation**2))
    taps = np.array([side, 1, side])
    return taps / np.linalg.norm(taps)


def coarse_gain(correlation: tuple[float, float]) -> float:
    """How much stronger the noise is at coarse scales than white noise of the same variance."""
    return float(np.prod([mixing(amount).sum() for amount in correlation]))


def imitate(shape: tuple[int, ...], correlation: tuple[float, float]) -> Floats:
    """Noise of unit variance, correlated along the last two axes."""
    noise: Any = np.random.default_rng(_SEED).standard_normal(shape)
    for axis, amount in zip((-2, -1), correlation, strict=True):
        noise = sum(tap * np.roll(noise, i, axis) for i, tap in enumerate(mixing(amount)))
    return noise


@cache
def _shapes() -> tuple[Floats, Floats]:
    """The power of each fitted coefficient: for each pair of correlations, and for specimens."""

    def power(lags: Floats) -> Floats:
        return np.diag(DCT @ toeplitz(np.pad(lags, (0, BLOCK))[:BLOCK]) @ DCT.T)

    taps = map(mixing, _CORRELATIONS)
    lines = np.array([power(np.correlate(t, t, "full")[2:]) for t in taps])
    noises = np.einsum("ai,bj->abij", lines, lines)[..., _FITTED]
    frequency = np.hypot(*np.indices((BLOCK, BLOCK)))[_FITTED] * np.pi / BLOCK
    specimens = [np.exp(-((blur * frequency) ** 2)) / frequency**2.5 for blur in (0, 0.6, 1.2)]
    return noises, np.array(specimens)


def fit_spectrum(power: Floats) -> tuple[float, tuple[float, float]]:
    """The variance and the correlation of the noise, from the squared DCT of many blocks."""
    # Blocks are chosen on other coefficients than they are measured on, so the choice adds no bias.
    count = max(int(_QUIET_SHARE * len(power)), min(len(power), _FEWEST_QUIET))
    quiet = power[np.argsort(power[:, COARSE].sum(axis=1), kind="stable")[:count]][:, _FITTED]
    total = quiet.sum(axis=1)
    quiet = quiet[total <= 4 * np.median(total)]  # The others hold a hot pixel or an edge.
    measured = np.maximum(quiet.mean(axis=0), 1e-6)
    error = np.sqrt(2 / len(quiet) + _MODEL_ERROR**2) * measured
    noises, specimens = _shapes()
    best = np.full(noises.shape[:2], np.inf)
    amounts = np.zeros((*best.shape, 2))
    white = np.ones_like(measured)
    # Rounding adds white noise, and what is left of the specimen adds coarse detail.
    extras = [[], [white]]
    extras += [[*extra, specimen] for extra in extras for specimen in specimens]
    for extra in extras:
        design = np.stack(np.broadcast_arrays(noises, *extra), axis=-1) / error[:, None]
        normal = design.swapaxes(-1, -2) @ design + 1e-9 * np.eye(1 + len(extra))
        fitted = np.linalg.solve(normal, ((measured / error) @ design)[..., None])
        misfit = (((design @ fitted)[..., 0] - measured / error) ** 2).sum(axis=-1)
        better = (misfit < best - 1e-6) & (fitted >= 0).all(axis=(-1, -2))
        best[better] = misfit[better]
        amounts[better, 0] = fitted[better, 0, 0]
        amounts[better, 1] = fitted[better, 1, 0] if extra and extra[0] is white else 0
    best += _EVIDENCE * np.add.outer(*[_CORRELATIONS > 0] * 2, dtype=float) / 2
    y, x = np.unravel_index(best.argmin(), best.shape)
    variance = float(amounts[y, x].sum())
    share = amounts[y, x, 0] / variance
    return variance, (float(share * _CORRELATIONS[y]), float(share * _CORRELATIONS[x]))
