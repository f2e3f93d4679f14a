"""Measures the camera model from small blocks of the image.

The finest detail of a block is nearly all noise, and against the block's mean it gives the gain.
The blocks with least structure give the noise's spectrum, and so how much noise lies at the coarser
scales, where it cannot be told from the specimen.
"""

from typing import Any

import numpy as np
from scipy.special import gammaincinv

from .._convex.arrays import Floats
from .._inputs.camera import Camera
from .._inputs.stack import Stack
from .noise_correlation import BLOCK, COARSE, DCT, FINE, fit_spectrum
from .noise_level import white_noise
from .tiles import read_tiles, tile_places, tile_sides

_TILE_PIXELS, _PIXELS = 128**2, 2**18
_FEWEST_BLOCKS = 12
_BINS, _BLOCKS_PER_BIN = 12, 20
_DARKEST = 0.02
"""The quantile of the blocks' means that counts as the offset."""


def estimate_camera(stack: Stack, channel: int) -> Camera:
    plane = stack.space[-2:]
    places = tile_places(stack, channel, tile_sides(stack, plane, _TILE_PIXELS), _PIXELS)
    tiles = read_tiles(stack, places, plane)
    if not np.isfinite(tiles).any():
        return Camera(0, 0, 0, 0)
    low, high = float(np.nanmin(tiles)), float(np.nanmax(tiles))
    span = high - low or 1.0
    blocks = (_blocks(tiles) - low) / span
    usable = _usable(blocks)
    if usable.sum() < _FEWEST_BLOCKS:
        level = float(np.nanmean(tiles))
        return Camera(0, level, span * white_noise((tiles - low) / span), level)
    blocks = blocks[usable]
    fit = _fit(blocks.mean(axis=(1, 2)), blocks)
    if stack.length("T") > 1:
        # The specimen cancels between frames. A filtered or repeated frame cancels the noise too.
        pairs = _frame_pairs(stack, places, plane, low, span)
        if pairs and _variance(across := _fit(*pairs)) > 0.5 * _fine_share(fit) * _variance(fit):
            fit = across
    gain, dark, read, level, correlation = fit
    return Camera(gain * span, low + dark * span, read**0.5 * span, low + level * span, correlation)


_Fit = tuple[float, float, float, float, tuple[float, float]]


def _variance(fit: _Fit) -> float:
    gain, dark, read, level, _ = fit
    return read + gain * (level - dark)


def _fine_share(fit: _Fit) -> float:
    return 1 - max(fit[-1])


def _frame_pairs(
    stack: Stack, places: list[dict[str, Any]], plane: str, low: float, span: float
) -> tuple[Floats, Floats] | None:
    """The means and the differences of blocks in neighbouring frames."""
    last = stack.length("T") - 2
    starts = [min(place["T"].start, last) for place in places]
    twice = [p | {"T": slice(t, t + 2)} for p, t in zip(places, starts, strict=True)]
    first, second = (
        (_blocks(t) - low) / span for t in read_tiles(stack, twice, "T" + plane).swapaxes(0, 1)
    )
    usable = _usable(first) & _usable(second) & (first != second).any(axis=(1, 2))
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    first, second = first[usable], second[usable]
    return (first + second).mean(axis=(1, 2)) / 2, (first - second) / np.sqrt(2)


def _blocks(tiles: Floats) -> Floats:
    rows, columns = (n // BLOCK for n in tiles.shape[1:])
    cut = tiles[:, : rows * BLOCK, : columns * BLOCK]
    cut = cut.reshape(len(tiles), rows, BLOCK, columns, BLOCK).swapaxes(2, 3)
    return cut.reshape(-1, BLOCK, BLOCK)


def _usable(blocks: Floats) -> np.ndarray:
    """Not missing, flat, saturated or partly padded. Intensities run from 0 to 1."""
    dark = blocks <= 0
    lines = np.maximum(dark.all(axis=1).sum(axis=1), dark.all(axis=2).sum(axis=1))
    # Sparse photons leave whole lines dark too, but then the rest is mostly dark as well.
    rest = (dark.sum(axis=(1, 2)) - BLOCK * lines) / np.maximum(BLOCK * (BLOCK - lines), 1)
    padded = (lines > 0) & (rest < 0.1)
    saturated = (blocks >= 1).sum(axis=(1, 2)) > 2
    return (np.ptp(blocks, axis=(1, 2)) > 0) & ~padded & ~saturated


def _fit(means: Floats, blocks: Floats) -> _Fit:
    """Gain, offset, read variance, typical level and correlation."""
    power = (DCT @ blocks @ DCT.T) ** 2
    fine = power[:, FINE].mean(axis=1)
    dark = float(np.quantile(means, _DARKEST))
    gain, read = _line(np.maximum(means - dark, 0), fine, power[:, COARSE].sum(axis=1))
    expected = read + gain * np.maximum(means - dark, 0)
    if not expected.mean() > 1e-14:
        return 0.0, dark, 0.0, dark, (0.0, 0.0)
    scale, correlation = fit_spectrum(
        power / np.maximum(expected, 0.02 * expected.mean())[:, None, None]
    )
    level = dark + float(np.maximum(means - dark, 0).mean())
    return scale * gain, dark, scale * read, level, correlation


def _line(light: Floats, variance: Floats, structure: Floats) -> tuple[float, float]:
    """Slope and intercept, neither negative, through the quieter half of each brightness class."""
    count = int(np.clip(len(light) // _BLOCKS_PER_BIN, 1, _BINS))
    order = np.argsort(light, kind="stable")
    # Bright blocks are few and matter most, so the classes get smaller towards the bright end.
    ends = 1 - np.linspace(1, 0, count + 1)[1:-1] ** 1.5
    bins = np.split(order, (ends * len(order)).astype(int))
    bins = [
        b[np.argsort(structure[b], kind="stable")[: max(len(b) // 2, _BLOCKS_PER_BIN // 2)]]
        for b in bins
    ]
    x, y = (np.array([np.median(values[b]) for b in bins]) for values in (light, variance))
    y /= gammaincinv(FINE.sum() / 2, 0.5) / (FINE.sum() / 2)
    if count < 3 or not x.max() > 0 or not y.max() > 0:
        return 0.0, float(np.median(y))
    line, trust = np.maximum(y, 0.02 * y.mean()), np.ones(count)
    for _ in range(8):
        weights = trust / line
        slope, intercept = np.linalg.lstsq(np.c_[x, x * 0 + 1] * weights[:, None], y * weights)[0]
        if slope < 0:
            slope, intercept = 0.0, np.average(y, weights=weights**2)
        elif intercept < 0:
            slope, intercept = np.sum(weights**2 * x * y) / np.sum((weights * x) ** 2), 0.0
        line = np.maximum(slope * x + intercept, 0.02 * y.mean())
        trust = 1 / np.sqrt(1 + ((y / line - 1) / 0.15) ** 2)
    return float(slope), float(intercept)
