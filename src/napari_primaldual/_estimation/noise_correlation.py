"""Noise that is correlated between neighbours: its spectrum, measured and imitated.

Along each axis the noise is taken to be white noise that was mixed with its two neighbours,
as by demosaicing, interpolation or a slow amplifier. One number, the correlation of
neighbours, then fixes the spectrum, and the fine scales alone are enough to measure it.
"""

from functools import cache

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz

from .._convex.arrays import Floats

# These are empirical. No record says what data chose them.
BLOCK = 8
"""The side of the blocks whose spectra are taken."""
DCT = dct(np.eye(BLOCK), axis=0, norm="ortho")
_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))
"""The sum of each coefficient's two frequencies."""
FINE = (_ORDER >= 7) & (np.indices(_ORDER.shape).min(axis=0) >= 2)
"""The coefficients that are nearly all noise: fine ones, and not those of edges along an axis."""
COARSE = (_ORDER > 0) & (_ORDER <= 2)
"""Those that tell how much structure a block has."""
_FITTED = _ORDER > 2
"""Those to which the spectrum is fitted."""
_QUIET_SHARE = 0.25
_FEWEST_QUIET = 60
"""The fit takes that share of the blocks with least structure, and at least so many."""
_OUTLIER = 4
"""A block with more than this times the median power holds a hot pixel or an edge."""
_CORRELATIONS = np.linspace(0, 2 / 3, 21)
"""Those that are tried along each axis. The last is that of the taps (1, 2, 1)."""
_EVIDENCE = 12.0
"""How much χ² must fall for the noise to count as correlated along both axes; half for one."""
_MODEL_ERROR = 0.06
"""The relative error that each coefficient's power is allowed, besides that of sampling."""
_SPECIMEN_EXPONENT = 2.5
_SPECIMEN_BLURS = (0, 0.6, 1.2)
"""A specimen's power falls as that power of the frequency, under a blur by one of these sigmas."""

# These are numerical safeguards.
_LEAST_POWER = 1e-6
"""Of a coefficient, so that its error can be divided by."""
_RIDGE = 1e-9
"""Keeps the fit solvable where two of its spectra are the same."""
_LEAST_GAIN = 1e-6
"""A fit with more parts must lower χ² by more than rounding does."""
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
    noise = np.random.default_rng(_SEED).standard_normal(shape)
    for axis, amount in zip((-2, -1), correlation, strict=True):
        first, middle, last = mixing(amount)
        noise = first * noise + middle * np.roll(noise, 1, axis) + last * np.roll(noise, 2, axis)
    return noise


@cache
def _model_spectra() -> tuple[Floats, Floats]:
    """The power of each fitted coefficient: for each pair of correlations, and for specimens."""

    def power(lags: Floats) -> Floats:
        """The variance of each DCT coefficient of a line with this autocorrelation."""
        return np.diag(DCT @ toeplitz(np.pad(lags, (0, BLOCK))[:BLOCK]) @ DCT.T)

    taps = map(mixing, _CORRELATIONS)
    lines = np.array([power(np.correlate(t, t, "full")[2:]) for t in taps])
    noises = np.einsum("ai,bj->abij", lines, lines)[..., _FITTED]
    frequency = np.hypot(*np.indices((BLOCK, BLOCK)))[_FITTED] * np.pi / BLOCK
    specimens = [
        np.exp(-((blur * frequency) ** 2)) / frequency**_SPECIMEN_EXPONENT
        for blur in _SPECIMEN_BLURS
    ]
    return noises, np.array(specimens)


def fit_spectrum(power: Floats) -> tuple[float, tuple[float, float]]:
    """The variance and the correlation of the noise, from the squared DCT of many blocks."""
    # Blocks are chosen on other coefficients than they are measured on, so the choice adds no bias.
    count = max(int(_QUIET_SHARE * len(power)), min(len(power), _FEWEST_QUIET))
    quiet = power[np.argsort(power[:, COARSE].sum(axis=1), kind="stable")[:count]][:, _FITTED]
    total = quiet.sum(axis=1)
    quiet = quiet[total <= _OUTLIER * np.median(total)]
    measured = np.maximum(quiet.mean(axis=0), _LEAST_POWER)
    error = np.sqrt(2 / len(quiet) + _MODEL_ERROR**2) * measured
    noises, specimens = _model_spectra()
    # For each pair of correlations: the least χ², and its amounts of mixed and of white noise.
    best = np.full(noises.shape[:2], np.inf)
    amounts = np.zeros((*best.shape, 2))
    white = np.ones_like(measured)
    # Rounding adds white noise, and what is left of the specimen adds coarse detail.
    extras = [[], [white]]
    extras += [[*extra, specimen] for extra in extras for specimen in specimens]
    for extra in extras:
        design = np.stack(np.broadcast_arrays(noises, *extra), axis=-1) / error[:, None]
        normal = design.swapaxes(-1, -2) @ design + _RIDGE * np.eye(1 + len(extra))
        fitted = np.linalg.solve(normal, ((measured / error) @ design)[..., None])
        misfit = (((design @ fitted)[..., 0] - measured / error) ** 2).sum(axis=-1)
        better = (misfit < best - _LEAST_GAIN) & (fitted >= 0).all(axis=(-1, -2))
        best[better] = misfit[better]
        amounts[better, 0] = fitted[better, 0, 0]
        amounts[better, 1] = fitted[better, 1, 0] if extra and extra[0] is white else 0
    penalty = np.where(_CORRELATIONS > 0, _EVIDENCE / 2, 0.0)
    best += np.add.outer(penalty, penalty)
    y, x = np.unravel_index(best.argmin(), best.shape)
    variance = float(amounts[y, x].sum())
    share = amounts[y, x, 0] / variance
    return variance, (float(share * _CORRELATIONS[y]), float(share * _CORRELATIONS[x]))
