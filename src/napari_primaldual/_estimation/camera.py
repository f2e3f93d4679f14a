"""Measures the camera model from small blocks of the image.

The finest detail of a block is nearly all noise, and against the block's mean it gives the gain.
The blocks with least structure give the noise's spectrum, and so how much noise lies at the coarser
scales, where it cannot be told from the specimen.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from .._convex.arrays import Floats
from .._inputs.camera import Camera
from .._inputs.stack import Place, Stack
from .noise_correlation import (
    ACROSS_LINES,
    BLOCK,
    COARSE,
    DCT,
    FINE,
    NO_NOISE,
    Spectrum,
    fit_rows,
    fit_spectrum,
    is_smeared_along_rows,
    line_power,
)
from .noise_level import white_noise
from .texture import noise_beneath_texture
from .tiles import read_tiles, tile_places, tile_sides, whole_blocks

# These are empirical. No record says what data chose them.
_TILE_PIXELS = 128**2
_SAMPLE_PIXELS = 2**18
"""In each tile of the sample, and in all."""
_FEWEST_BLOCKS = 12
"""With fewer usable blocks, the noise is taken to be white and the same everywhere."""
_MOST_SATURATED = 2
"""A block is saturated if more of its pixels are at the greatest intensity."""
_SPARSE_DARK_SHARE = 0.1
"""A block with dark lines is padded if less than this share of its other pixels is dark."""
_DARKEST = 0.02
"""The quantile of the blocks' means that counts as the offset."""
_LEAST_SHARE_ACROSS = 0.5
"""Differences of frames are believed if they show this share of the fine noise within a frame."""
_MOST_BINS = 12
_BLOCKS_PER_BIN = 20
"""The blocks are sorted into at most so many brightness classes, of so many on average."""
_FEWEST_BINS = 3
"""With fewer classes, no gain is fitted."""
_BIN_TAPER = 1.5
"""Above 1 the classes get smaller towards the bright end, whose blocks are few and matter most."""
_REWEIGHTINGS = 8
_OUTLYING = 0.15
"""The line is fitted so many times, with less trust in classes that miss it by this share."""
_LEAST_VARIANCE = 0.02
"""No variance that is divided by is below this share of the mean."""
# These were chosen on simulated photon counters and fixed patterns.
_BLACK_SHARE = 0.1
"""Light is sparse in a block with more than this share of its pixels at the least intensity."""
_FEWEST_LIT = 8
"""With fewer pixels above that, a block says little about the spectrum."""
_LEAST_PATTERN = 0.15
"""A fixed pattern counts from this share of the variance that differs between frames."""
_WHITE_PATTERN = 1.6
"""It has at most so many times the power at middle frequencies that it has at the finest."""
_WHITER = 0.25
"""Fine shares that are so far apart are of different spectra. This is not tuned: simulated fields
of dense spots gave 0.4 or more."""


class _Fit(NamedTuple):
    """variance = read_variance + gain · (intensity − offset), for intensities from 0 to 1."""

    gain: float
    offset: float
    read_variance: float
    level: float
    """A typical intensity."""
    spectrum: Spectrum

    @property
    def variance(self) -> float:
        """At `level`."""
        return self.read_variance + self.gain * (self.level - self.offset)

    @property
    def fine_share(self) -> float:
        """About how much of the variance neighbours do not share."""
        return 1 - max(*self.spectrum.correlation, *self.spectrum.lag)


def sample_places(stack: Stack, channel: int) -> list[Place]:
    """The tiles on which a camera is measured. Each lies in one plane."""
    sides = tile_sides(stack, stack.space[-2:], _TILE_PIXELS)
    return tile_places(stack, channel, sides, _SAMPLE_PIXELS)


def estimate_camera(
    stack: Stack, channel: int, measured: Callable[[Floats], Floats] | None = None
) -> Camera:
    """The noise model of one channel, from a bounded sample.

    `measured` gives tiles with NaN where they hold no measurement.
    """
    plane, places = stack.space[-2:], sample_places(stack, channel)
    tiles = read_tiles(stack, places, plane)
    if measured:
        tiles = measured(tiles)
    if not np.isfinite(tiles).any():
        return Camera(gain=0, offset=0, read_noise=0, level=0)
    low, high = float(np.nanmin(tiles)), float(np.nanmax(tiles))
    span = high - low or 1.0
    blocks = (whole_blocks(tiles, BLOCK) - low) / span
    usable = _usable(blocks)
    if usable.sum() < _FEWEST_BLOCKS:
        level = float(np.nanmean(tiles))
        noise = span * white_noise((tiles - low) / span)
        return Camera(gain=0, offset=level, read_noise=noise, level=level)
    blocks = blocks[usable]
    black = (blocks <= 0).mean(axis=(1, 2))
    fit, pattern = _fit(blocks.mean(axis=(1, 2)), blocks, black), 0.0
    within = fit
    if stack.length("T") > 1:
        # The specimen cancels between frames. A filtered or repeated frame cancels the noise too.
        pairs = _frame_pairs(stack, places, plane, low, span)
        if pairs:
            first, second = pairs
            means, black = (first + second).mean(axis=(1, 2)) / 2, (first <= 0).mean(axis=(1, 2))
            across = _fit(means, (first - second) / np.sqrt(2), black)
            if pattern := _fixed_pattern(first, second):
                pattern = min(pattern, fit.variance**0.5)
            elif _is_believed(across, fit):
                fit = across
    if fit is within:
        white = noise_beneath_texture((tiles - low) / span, fit.variance, fit.spectrum)
        if white is not None:
            fit = fit._replace(gain=0.0, read_variance=white, spectrum=Spectrum())
    return Camera(
        gain=fit.gain * span,
        offset=low + fit.offset * span,
        read_noise=fit.read_variance**0.5 * span,
        level=low + fit.level * span,
        correlation=fit.spectrum.correlation,
        lag=fit.spectrum.lag,
        pattern=pattern * span,
    )


def _is_believed(across: _Fit, within: _Fit) -> bool:
    """Whether the differences of frames show the noise better than one frame does.

    A filter along time lowers the noise but leaves its spectrum. So where the differences are much
    whiter, what passed for correlated noise within a frame is a texture that fills the field.
    """
    is_enough = across.variance > _LEAST_SHARE_ACROSS * within.fine_share * within.variance
    return is_enough or (across.variance > 0 and across.fine_share > within.fine_share + _WHITER)


def _fixed_pattern(first: Floats, second: Floats) -> float:
    """The standard deviation of white noise that two frames' blocks share, or 0.

    The optics pass nothing that is as strong at the finest scale as at coarser ones.
    """
    a, b = (DCT @ blocks @ DCT.T for blocks in (first, second))
    structure = ((a + b)[:, COARSE] ** 2).sum(axis=1)
    quiet = structure <= np.median(structure)
    shared, fresh = (a * b)[quiet], (a - b)[quiet] ** 2 / 2
    order = np.add.outer(range(BLOCK), range(BLOCK))
    bands = FINE & (order > BLOCK + 1), FINE & (order <= BLOCK)
    finest, middle = (float(np.median(shared[:, band].mean(axis=1))) for band in bands)
    least = fresh[:, FINE].mean() * (_LEAST_PATTERN + 1 / np.sqrt(quiet.sum()))
    return finest**0.5 if finest > least and middle < _WHITE_PATTERN * finest else 0.0


def _frame_pairs(
    stack: Stack, places: Sequence[Place], plane: str, low: float, span: float
) -> tuple[Floats, Floats] | None:
    """The same blocks in neighbouring frames."""
    last = stack.length("T") - 2
    twice = []
    for place in places:
        frames = place["T"]
        assert isinstance(frames, slice)
        start = min(frames.start, last)
        twice.append({**place, "T": slice(start, start + 2)})
    first, second = (
        (whole_blocks(t, BLOCK) - low) / span
        for t in read_tiles(stack, twice, "T" + plane).swapaxes(0, 1)
    )
    usable = _usable(first) & _usable(second) & (first != second).any(axis=(1, 2))
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    return first[usable], second[usable]


def _usable(blocks: Floats) -> NDArray[np.bool_]:
    """Not missing, flat, saturated or partly padded. Intensities run from 0 to 1."""
    dark = blocks <= 0
    lines = np.maximum(dark.all(axis=1).sum(axis=1), dark.all(axis=2).sum(axis=1))
    # Sparse photons leave whole lines dark too, but then the rest is mostly dark as well.
    rest = (dark.sum(axis=(1, 2)) - BLOCK * lines) / np.maximum(BLOCK * (BLOCK - lines), 1)
    padded = (lines > 0) & (rest < _SPARSE_DARK_SHARE)
    saturated = (blocks >= 1).sum(axis=(1, 2)) > _MOST_SATURATED
    return (np.ptp(blocks, axis=(1, 2)) > 0) & ~padded & ~saturated


def _fit(means: Floats, blocks: Floats, black: Floats) -> _Fit:
    """The noise model of blocks whose intensities are `means`, and that are this share `black`."""
    power = (DCT @ blocks @ DCT.T) ** 2
    offset = float(np.quantile(means, _DARKEST))
    light = np.maximum(means - offset, 0)
    turned = is_smeared_along_rows(power.swapaxes(1, 2))
    if turned:
        power = power.swapaxes(1, 2)
    smeared = turned or is_smeared_along_rows(power)
    noise = power[:, *ACROSS_LINES].reshape(len(power), -1) if smeared else power[:, FINE]
    gain, read = _line(light, noise, power[:, COARSE].sum(axis=1))
    expected = read + gain * light
    if not expected.mean() > NO_NOISE:
        return _Fit(gain=0.0, offset=offset, read_variance=0.0, level=offset, spectrum=Spectrum())
    least = _LEAST_VARIANCE * expected.mean()
    lit = (expected > least) & (black <= 1 - _FEWEST_LIT / BLOCK**2)
    if lit.sum() < _FEWEST_BLOCKS:
        lit[:] = True
    relative = power / np.maximum(expected, least)[:, None, None]
    scale, spectrum = (fit_rows if smeared else fit_spectrum)(relative[lit])
    if turned:
        spectrum = Spectrum(spectrum.correlation[::-1], spectrum.lag[::-1])
    sparse = lit & (black > _BLACK_SHARE)
    if 2 * sparse.sum() > lit.sum() and not smeared:
        # Here the quiet blocks are those that chanced to get few or weak pulses, so all must count.
        fine = np.outer(*map(line_power, *spectrum))[FINE].mean()
        scale = float(np.average(relative[sparse][:, FINE].mean(axis=1) / fine, 0, means[sparse]))
    return _Fit(
        gain=scale * gain,
        offset=offset,
        read_variance=scale * read,
        level=offset + float(light.mean()),
        spectrum=spectrum,
    )


def _line(light: Floats, noise: Floats, structure: Floats) -> tuple[float, float]:
    """Slope and intercept, neither negative, through the quieter half of each brightness class.

    `noise` holds the power of some coefficients of each block.
    """
    variance, terms = noise.mean(axis=1), noise.shape[1]
    count = int(np.clip(len(light) // _BLOCKS_PER_BIN, 1, _MOST_BINS))
    order = np.argsort(light, kind="stable")
    ends = 1 - np.linspace(1, 0, count + 1)[1:-1] ** _BIN_TAPER
    bins = np.split(order, (ends * len(order)).astype(int))
    bins = [
        b[np.argsort(structure[b], kind="stable")[: max(len(b) // 2, _BLOCKS_PER_BIN // 2)]]
        for b in bins
    ]
    x, y = (np.array([np.median(values[b]) for b in bins]) for values in (light, variance))
    # The power is χ²-distributed, and this turns its median into its mean.
    y /= gammaincinv(terms / 2, 0.5) / (terms / 2)
    if count < _FEWEST_BINS or not x.max() > 0 or not y.max() > 0:
        return 0.0, float(np.median(y))
    return _robust_line(x, y)


def _robust_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Slope and intercept, neither negative, by reweighted least squares of the relative errors."""
    design = np.column_stack([x, np.ones_like(x)])
    least = _LEAST_VARIANCE * y.mean()
    line = np.maximum(y, least)
    trust = np.ones(len(x))
    for _ in range(_REWEIGHTINGS):
        weights = trust / line
        slope, intercept = np.linalg.lstsq(design * weights[:, None], y * weights)[0]
        if slope < 0:
            slope, intercept = 0.0, np.average(y, weights=weights**2)
        elif intercept < 0:
            slope, intercept = np.sum(weights**2 * x * y) / np.sum((weights * x) ** 2), 0.0
        line = np.maximum(slope * x + intercept, least)
        trust = 1 / np.sqrt(1 + ((y / line - 1) / _OUTLYING) ** 2)
    return float(slope), float(intercept)
