"""`line_shift`: a scanner that records in both directions displaces every other row."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage, signal

from ..._convex.arrays import Floats
from ..._convex.filters import cubic_weights
from ..._estimation.tiles import tile_places
from ..._inputs.derived import PlaneWise, Rectangle
from ..._inputs.stack import Stack
from .defaults import CLEAR_LINE_MATCH, WIDEST_LINE_SHIFT

LineShift: TypeAlias = float | Literal["auto"]
_TILE, _SAMPLE_PIXELS = (64, 256), 2**19


def with_lines_aligned(stack: Stack, shift: LineShift) -> tuple[Stack, float, list[str]]:
    """The stack with its odd rows moved back, by how much, and what to say of that."""
    if not shift:
        return stack, 0.0, []
    rows, columns = stack.shape(stack.space[-2:])
    if rows < 3:
        raise ValueError(f"line_shift needs an image of at least 3 rows, but this has {rows}.")
    found = _measured(stack) if shift == "auto" else shift
    if found is None:
        note = f"No offset of up to {WIDEST_LINE_SHIFT} pixels could be measured between the rows."
        return stack, 0.0, [note]
    if abs(found) >= columns:
        raise ValueError(f"line_shift is {found:g} pixels, but the rows have only {columns}.")
    way = "left" if found > 0 else "right"
    note = f"Every other row was moved by {abs(found):.2f} pixels to the {way}."
    return _Aligned(stack, found).as_stack(), found, [note]


@dataclass(frozen=True)
class _Aligned(PlaneWise):
    shift: float
    """How far rows 1, 3, 5 and so on lie towards the higher columns."""

    def plane(self, at: Mapping[str, int], part: Rectangle) -> Floats:
        whole = floor(self.shift)
        wider, (rows, columns) = self.source(at, part, abs(whole) + 2)
        result, odd = wider[rows, columns].copy(), slice(1 - part[0].start % 2, None, 2)
        places = np.arange(columns.start, columns.stop) + whole
        taps = enumerate(cubic_weights(np.array(self.shift - whole)), -1)
        result[odd] = sum(
            weight * wider[rows][odd].take(places + by, 1, mode="clip")
            for by, weight in taps
            if weight
        )
        return result


def _measured(stack: Stack) -> float | None:
    """The shift at which the odd rows are most like the even ones, if there is a clear one."""
    plane = stack.space[-2:]
    reach = min(WIDEST_LINE_SHIFT + 1, stack.length(plane[1]) // 4)
    match, chance = np.zeros(2 * reach + 1), 0.0
    for channel in range(stack.length("C")):
        for place in tile_places(
            stack, channel, dict(zip(plane, _TILE, strict=True)), _SAMPLE_PIXELS
        ):
            tile, rows = stack.read(place, plane).astype(float), place[plane[0]]
            assert isinstance(rows, slice)
            detail = ndimage.gaussian_filter1d(tile, 1.0) - ndimage.gaussian_filter1d(tile, 6.0)
            detail = np.nan_to_num(detail, posinf=0, neginf=0)
            detail /= detail.std() or 1
            # Each odd row meets the rows above and below, so a slanted specimen adds no shift.
            first = 1 + rows.start % 2
            odd, around = detail[first:-1:2], detail[first - 1 : -2 : 2] + detail[first + 1 :: 2]
            if not (odd.size and reach):
                continue
            lags = signal.fftconvolve(odd, around[:, ::-1], axes=1)
            middle = tile.shape[1] - 1
            lags = lags[:, middle - reach : middle + reach + 1]
            match += lags.sum(axis=0)
            chance += float((lags**2).sum(axis=0).mean())
    best = int(match.argmax())
    if not (0 < best < 2 * reach and match[best] > CLEAR_LINE_MATCH * np.sqrt(chance)):
        return None
    before, at, after = match[best - 1 : best + 2]
    return round(best - reach + float(0.5 * (before - after) / (before - 2 * at + after)), 2)
