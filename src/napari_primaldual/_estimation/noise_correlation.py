"""Noise that is correlated between neighbours: its spectrum, measured and imitated.

Along each axis the noise is taken to be white noise that was mixed with its neighbours, as by
demosaicing or interpolation, or that dies away over the next pixels, as after a slow amplifier. One
number for each then fixes the spectrum, and the fine scales alone are enough to measure it.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage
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
_THREE_TAPS = 2 / 3
"""The correlation that the taps (1, 2, 1) give. Beyond it, the taps are a Gaussian's."""
_Kinds: TypeAlias = tuple[tuple[float, float], ...]
"""Kinds of noise along an axis, each as its correlation and its lag."""
_NARROW: _Kinds = tuple((c, 0.0) for c in np.linspace(0, _THREE_TAPS, 21).tolist())
"""Those that are tried first."""
_EVIDENCE = 12.0
"""How much χ² must fall for the noise to count as correlated along both axes; half for one."""
_MODEL_ERROR = 0.06
"""The relative error that each coefficient's power is allowed, besides that of sampling."""
_SPECIMEN_EXPONENT = 2.5
_SPECIMEN_BLURS = (0, 0.6, 1.2)
"""A specimen's power falls as that power of the frequency, under a blur by one of these sigmas."""

# These were chosen on simulated smears, so that the real cameras of docs/benchmarks.md have none.
_SMEARED = 0.5
"""From this correlation along both axes on, wider kinds of noise are tried too."""
_WIDE_CORRELATIONS = tuple(np.exp(-0.25 / np.geomspace(0.82, 3, 22) ** 2).tolist())
_WIDE: _Kinds = (
    *((c, 0.0) for c in _WIDE_CORRELATIONS),
    *((0.0, lag) for lag in np.linspace(0.3, 0.9, 13).tolist()),
)
_WIDE_BOTH_WAYS = 13
"""Only so many of those are tried for both axes. Wider noise fills a block as a specimen does."""
_FAINT = 0.005
"""Below this share of a smear's strongest coefficient, the specimen and rounding show."""
ACROSS_LINES = np.s_[BLOCK // 2 :, :2]
"""The coefficients that change quickly from row to row, and slowly along each."""
_LINE_CONTRAST, _LINE_FLATNESS = 3.0, 1.5
"""In rows of smeared noise these are so many times stronger than the finest coefficients, and are
within this factor of each other from the coarsest to the finest."""
_UNEVEN = 2.4
"""Noise alone leaves the quartiles of the blocks' power within this factor."""
_MOST_WHITE = 0.02
"""The share of white noise that rounding may add to a smear."""

# These were chosen on photographs of textures and on EM slices, against rotated and shifted
# fluorescence, so that the real cameras of docs/benchmarks.md have no such texture.
_TEXTURE_CORRELATION = 0.35
"""A texture has at least this along both axes. Rotating an image mixes its noise less."""
_DEMOSAICED, _MOST_WHITE_IF_DEMOSAICED = 0.62, 0.1
"""Beyond that correlation the noise may be a colour camera's, of which up to 0.08 is white."""
_QUIETEST, _NEVER_ALONE = 0.1, 0.7
"""That quantile of the blocks' coarse power is then so many times the mean for such noise. Noise
that shows by itself anywhere gives half as much."""

# These are numerical safeguards.
NO_NOISE = 1e-14
"""A variance below this is rounding in float32, for intensities from 0 to 1."""
_LEAST_TAP = 1e-3
_LEAST_POWER = 1e-6
"""Of a coefficient, so that its error can be divided by."""
_RIDGE = 1e-9
"""Keeps the fit solvable where two of its spectra are the same."""
_LEAST_GAIN = 1e-6
"""A fit with more parts must lower χ² by more than rounding does."""
_SEED = 0x5EED_CA3E7A
"""Not one that a simulation would use, whose noise would then be the imitation itself."""


class Spectrum(NamedTuple):
    """How the noise is correlated along the last two axes, as in the fields of a `Camera`."""

    correlation: tuple[float, float] = (0.0, 0.0)
    lag: tuple[float, float] = (0.0, 0.0)


def mixing(correlation: float, lag: float = 0.0) -> Floats:
    """The taps, of unit length, that give white noise this correlation, and then this lag."""
    if correlation <= _THREE_TAPS:
        side = correlation / (1 + np.sqrt(1 - 2 * correlation**2))
        taps = np.array([side, 1, side])
    else:  # A Gaussian of width s gives neighbours the correlation exp(−1 / 4s²).
        width = (-4 * np.log(min(correlation, _WIDE_CORRELATIONS[-1]))) ** -0.5
        reach = int(4 * width + 0.5)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    if lag:
        taps = np.convolve(taps, lag ** np.arange(int(np.log(_LEAST_TAP) / np.log(lag)) + 1))
    return taps / np.linalg.norm(taps)


def coarse_gain(correlation: tuple[float, float], lag: tuple[float, float] = (0, 0)) -> float:
    """How much stronger the noise is at coarse scales than white noise of the same variance."""
    return float(np.prod([taps.sum() for taps in map(mixing, correlation, lag)]))


def imitate(
    shape: tuple[int, ...], correlation: tuple[float, float], lag: tuple[float, float] = (0, 0)
) -> Floats:
    """Noise of unit variance, correlated along the last two axes."""
    noise = np.random.default_rng(_SEED).standard_normal(shape)
    for axis, taps in zip((-2, -1), map(mixing, correlation, lag), strict=True):
        if np.count_nonzero(taps) > 1:
            noise = ndimage.convolve1d(noise, taps, axis, mode="wrap")
    return noise


def line_power(correlation: float, lag: float = 0.0, binning: int = 1) -> Floats:
    """The variance of each DCT coefficient of a line of such noise, in means of so many pixels."""
    taps = np.convolve(mixing(correlation, lag), np.full(binning, 1 / binning))
    lags = np.correlate(taps, taps, "full")[len(taps) - 1 :: binning]
    return np.diag(DCT @ toeplitz(np.pad(lags, (0, BLOCK))[:BLOCK]) @ DCT.T)


@cache
def _line_powers(kinds: _Kinds) -> Floats:
    return np.array([line_power(*kind) for kind in kinds])


@cache
def _specimen_spectra() -> Floats:
    frequency = np.hypot(*np.indices((BLOCK, BLOCK)))[_FITTED] * np.pi / BLOCK
    blurs = np.array(_SPECIMEN_BLURS)[:, None]
    return np.exp(-((blurs * frequency) ** 2)) / frequency**_SPECIMEN_EXPONENT


class _Match(NamedTuple):
    """The best of some model spectra."""

    misfit: float
    mixed: float
    white: float
    """The variances of the two parts of the noise."""
    kinds: _Kinds
    """Those of the mixed part, along each axis."""


def fit_spectrum(power: Floats) -> tuple[float, Spectrum]:
    """The variance and the correlation of the noise, from the squared DCT of many blocks."""
    # Blocks are chosen on other coefficients than they are measured on, so the choice adds no bias.
    count = max(int(_QUIET_SHARE * len(power)), min(len(power), _FEWEST_QUIET))
    quiet = power[np.argsort(power[:, COARSE].sum(axis=1), kind="stable")[:count]][:, _FITTED]
    total = quiet.sum(axis=1)
    quiet = quiet[total <= _OUTLIER * np.median(total)]
    match = _best_match(quiet, _NARROW, _NARROW)
    if _is_specimen(power, match):
        return match.white, Spectrum()
    variance = match.mixed + match.white
    if min(max(kind) for kind in match.kinds) * match.mixed > _SMEARED * variance:
        match = _smeared(power, match)
        variance = match.mixed + match.white
    (cy, ly), (cx, lx) = match.kinds
    share = match.mixed / variance
    return variance, Spectrum((share * cy, share * cx), (share * ly, share * lx))


def is_smeared_along_rows(power: Floats) -> bool:
    """Whether the noise spreads along the rows alone, from the squared DCT of many blocks.

    Unlike any specimen, it is then as strong from one row to the next as over several. The second
    coefficient along the rows decides, since offsets of whole rows fill the first.
    """
    half = BLOCK // 2
    bands = power[:, half : half + 2, 1], power[:, -2:, 1], power[:, -2:, -2]
    coarser, finer, finest = (np.median(band.sum(axis=1)) for band in bands)
    return bool(finer > _LINE_CONTRAST * finest + NO_NOISE and coarser < _LINE_FLATNESS * finer)


def fit_rows(power: Floats) -> tuple[float, Spectrum]:
    """As `fit_spectrum`, for noise that is smeared along the rows alone."""
    lines = power[:, ACROSS_LINES[0]].mean(axis=1)
    total = lines.sum(axis=1)
    measured = lines[total <= _OUTLIER * np.median(total)].mean(axis=0)
    error = _MODEL_ERROR * measured + _FAINT * measured.max()
    kinds = _NARROW + _WIDE
    models, measured = _line_powers(kinds) / error, measured / error
    variances = models @ measured / (models**2).sum(axis=1)
    best = int(np.argmax(variances * (models @ measured)))
    correlation, lag = kinds[best]
    return float(variances[best]), Spectrum((0.0, correlation), (0.0, lag))


def _is_specimen(power: Floats, match: _Match) -> bool:
    """Whether the mixed part is the fine end of a specimen that fills the field, as in EM.

    It then lies on white noise, and even the quietest blocks have more structure than it explains.
    """
    correlation = min(correlation for correlation, _ in match.kinds)
    own_white = _MOST_WHITE_IF_DEMOSAICED if correlation > _DEMOSAICED else _MOST_WHITE
    if correlation < _TEXTURE_CORRELATION or match.white < own_white * (match.mixed + match.white):
        return False
    explained = match.mixed * np.outer(*_line_powers(match.kinds)) + match.white
    quietest = np.quantile(power[:, COARSE].sum(axis=1), _QUIETEST)
    return bool(quietest > _NEVER_ALONE * explained[COARSE].sum())


def _smeared(power: Floats, narrow: _Match) -> _Match:
    """The match of noise that spreads over several pixels, if it does, and else `narrow`.

    Such noise fills the coarse coefficients, so the blocks cannot be chosen by those. It differs
    from a specimen in that it is alike in all blocks, and has no white noise beside it.
    """
    fitted = power[:, _FITTED]
    total = fitted.sum(axis=1)
    low, middle, high = np.quantile(total, (0.25, 0.5, 0.75))
    if high > _UNEVEN * low:
        return narrow
    usual = fitted[total <= _OUTLIER * middle]
    wide = _best_match(usual, _WIDE[:_WIDE_BOTH_WAYS], _WIDE[:_WIDE_BOTH_WAYS], _FAINT)
    gained = _best_match(usual, _NARROW, _NARROW, _FAINT).misfit - wide.misfit
    return wide if gained > 2 * _EVIDENCE and wide.white < _MOST_WHITE * wide.mixed else narrow


def _best_match(blocks: Floats, down: _Kinds, across: _Kinds, faint: float = 0.0) -> _Match:
    """Among these kinds of noise along the two axes, for the fitted coefficients of some blocks.

    Each may be off by the share `faint` of the strongest.
    """
    measured = np.maximum(blocks.mean(axis=0), _LEAST_POWER)
    error = np.sqrt(2 / len(blocks) + _MODEL_ERROR**2) * measured + faint * measured.max()
    noises = np.einsum("ai,bj->abij", _line_powers(down), _line_powers(across))[..., _FITTED]
    noises, measured = noises / error, measured / error
    # For each pair of kinds: the least χ², and its amounts of mixed and of white noise.
    best = np.full(noises.shape[:2], np.inf)
    amounts = np.zeros((*best.shape, 2))
    white = np.ones_like(measured)
    # Rounding adds white noise, and what is left of the specimen adds coarse detail.
    extras = [[], [white]]
    extras += [[*extra, specimen] for extra in extras for specimen in _specimen_spectra()]
    for extra in extras:
        # The extra parts are the same for all pairs, and so are projected out once.
        others = np.reshape(extra, (-1, len(error))) / error
        solver = np.linalg.pinv(others)
        rest, target = (v - v @ solver @ others for v in (noises, measured))
        mixed = rest @ target / ((rest**2).sum(axis=-1) + _RIDGE)
        fitted = (measured - mixed[..., None] * noises) @ solver
        misfit = target @ target - mixed * (rest @ target)
        better = (misfit < best - _LEAST_GAIN) & (mixed > 0) & (fitted >= 0).all(axis=-1)
        best[better] = misfit[better]
        amounts[better, 0] = mixed[better]
        amounts[better, 1] = fitted[better, 0] if extra and extra[0] is white else 0
    best += np.add.outer(*([_EVIDENCE / 2 * any(k) for k in kinds] for kinds in (down, across)))
    y, x = np.unravel_index(best.argmin(), best.shape)
    of_mixed, of_white = amounts[y, x].tolist()
    return _Match(float(best[y, x]), of_mixed, of_white, (down[y], across[x]))
