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
from .noise_correlation import BLOCK, COARSE, DCT, FINE, fit_spectrum
from .noise_level import white_noise
from .tiles import read_tiles, tile_places, tile_sides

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
_NO_NOISE = 1e-14
"""A variance below this is rounding in float32, for intensities from 0 to 1."""


class _Fit(NamedTuple):
    """variance = read_variance + gain · (intensity − offset), for intensities from 0 to 1."""

    gain: float
    offset: float
    read_variance: float
    level: float
    """A typical intensity."""
    correlation: tuple[float, float]

    @property
    def variance(self) -> float:
        """At `level`."""
        return self.read_variance + self.gain * (self.level - self.offset)

    @property
    def fine_share(self) -> float:
        """About how much of the variance neighbours do not share."""
        return 1 - max(self.correlation)


def estimate_camera(
    stack: Stack, channel: int, measured: Callable[[Floats], Floats] | None = None
) -> Camera:
    """The noise model of one channel, from a bounded sample.

    `measured` gives tiles with NaN where they hold no measurement.
    """
    plane = stack.space[-2:]
    places = tile_places(stack, channel, tile_sides(stack, plane, _TILE_PIXELS), _SAMPLE_PIXELS)
    tiles = read_tiles(stack, places, plane)
    if measured:
        tiles = measured(tiles)
    if not np.isfinite(tiles).any():
        return Camera(gain=0, offset=0, read_noise=0, level=0)
    low, high = float(np.nanmin(tiles)), float(np.nanmax(tiles))
    span = high - low or 1.0
    blocks = (_blocks(tiles) - low) / span
    usable = _usable(blocks)
    if usable.sum() < _FEWEST_BLOCKS:
        level = float(np.nanmean(tiles))
        noise = span * white_noise((tiles - low) / span)
        return Camera(gain=0, offset=level, read_noise=noise, level=level)
    blocks = blocks[usable]
    fit = _fit(blocks.mean(axis=(1, 2)), blocks)
    if stack.length("T") > 1:
        # The specimen cancels between frames. A filtered or repeated frame cancels the noise too.
        pairs = _frame_pairs(stack, places, plane, low, span)
        if pairs:
            across = _fit(*pairs)
            if across.variance > _LEAST_SHARE_ACROSS * fit.fine_share * fit.variance:
                fit = across
    return Camera(
        gain=fit.gain * span,
        offset=low + fit.offset * span,
        read_noise=fit.read_variance**0.5 * span,
        level=low + fit.level * span,
        correlation=fit.correlation,
    )


def _frame_pairs(
    stack: Stack, places: Sequence[Place], plane: str, low: float, span: float
) -> tuple[Floats, Floats] | None:
    """The means and the differences of blocks in neighbouring frames."""
    last = stack.length("T") - 2
    twice = []
    for place in places:
        frames = place["T"]
        assert isinstance(frames, slice)
        start = min(frames.start, last)
        twice.append({**place, "T": slice(start, start + 2)})
    first, second = (
        (_blocks(t) - low) / span for t in read_tiles(stack, twice, "T" + plane).swapaxes(0, 1)
    )
    usable = _usable(first) & _usable(second) & (first != second).any(axis=(1, 2))
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    first, second = first[usable], second[usable]
    return (first + second).mean(axis=(1, 2)) / 2, (first - second) / np.sqrt(2)


def _blocks(tiles: Floats) -> Floats:
    """The tiles cut into whole blocks, of shape (blocks, BLOCK, BLOCK)."""
    rows, columns = (n // BLOCK for n in tiles.shape[1:])
    cut = tiles[:, : rows * BLOCK, : columns * BLOCK]
    cut = cut.reshape(len(tiles), rows, BLOCK, columns, BLOCK).swapaxes(2, 3)
    return cut.reshape(-1, BLOCK, BLOCK)


def _usable(blocks: Floats) -> NDArray[np.bool_]:
    """Not missing, flat, saturated or partly padded. Intensities run from 0 to 1."""
    dark = blocks <= 0
    lines = np.maximum(dark.all(axis=1).sum(axis=1), dark.all(axis=2).sum(axis=1))
    # Sparse photons leave whole lines dark too, but then the rest is mostly dark as well.
    rest = (dark.sum(axis=(1, 2)) - BLOCK * lines) / np.maximum(BLOCK * (BLOCK - lines), 1)
    padded = (lines > 0) & (rest < _SPARSE_DARK_SHARE)
    saturated = (blocks >= 1).sum(axis=(1, 2)) > _MOST_SATURATED
    return (np.ptp(blocks, axis=(1, 2)) > 0) & ~padded & ~saturated


def _fit(means: Floats, blocks: Floats) -> _Fit:
    """The noise model of blocks whose intensities are `means`."""
    power = (DCT @ blocks @ DCT.T) ** 2
    offset = float(np.quantile(means, _DARKEST))
    light = np.maximum(means - offset, 0)
    gain, read = _line(light, power[:, FINE].mean(axis=1), power[:, COARSE].sum(axis=1))
    expected = read + gain * light
    if not expected.mean() > _NO_NOISE:
        return _Fit(
            gain=0.0, offset=offset, read_variance=0.0, level=offset, correlation=(0.0, 0.0)
        )
    expected = np.maximum(expected, _LEAST_VARIANCE * expected.mean())
    scale, correlation = fit_spectrum(power / expected[:, None, None])
    return _Fit(
        gain=scale * gain,
        offset=offset,
        read_variance=scale * read,
        level=offset + float(light.mean()),
        correlation=correlation,
    )


def _line(light: Floats, variance: Floats, structure: Floats) -> tuple[float, float]:
    """Slope and intercept, neither negative, through the quieter half of each brightness class."""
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
    y /= gammaincinv(FINE.sum() / 2, 0.5) / (FINE.sum() / 2)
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
