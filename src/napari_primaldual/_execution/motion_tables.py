"""The shifts of a drift, and the means of a flow for each frame and region, as columns."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np

from .._convex.arrays import Array, Floats
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.regions import PaintedFrames
from .._inputs.stack import Part, Stack
from .._solver.window import Window
from .kinematics import LEAST_CONFIDENCE, Units, Velocity, frame_times
from .object_table import Columns

_TILE_PIXELS = 2**20
_SHORT = {"µm": "um", "pixels": "px"}


def named(names: Mapping[str, str], columns: Columns) -> Columns:
    """With first columns that say the same in each row, such as the file."""
    count = len(columns["frame"])
    return {name: np.full(count, text) for name, text in names.items()} | columns


def shift_table(
    shifts: Floats, angles: Floats | None, flagged: Array, series: Description, moved: str
) -> Columns:
    """A row for each frame. The angles are those of the planes of the axes that were `moved`."""
    columns: Columns = {"frame": np.arange(len(shifts))}
    if (times := frame_times(series, len(shifts))) is not None:
        columns["time_s"] = times
    along = dict(zip(spatial(series.axes), shifts.round(4).T + 0.0, strict=True))
    columns |= {f"shift_{a.lower()}_px": shift for a, shift in along.items()}
    for a in (a for a in along if a in series.sizes):
        columns[f"shift_{a.lower()}_um"] = along[a] * series.sizes[a]
    if angles is not None:
        for (a, b), angle in zip(combinations(moved.lower(), 2), angles.T, strict=True):
            columns[f"rotation_{b}_to_{a}_deg"] = angle.round(5) + 0.0
    return columns | {"flagged": flagged.astype(int)}


def flow_table(
    flow: Stack,
    confidence: Stack | None,
    regions: PaintedFrames | None,
    units: Units,
    report: Callable[[float], object] = lambda share: None,
) -> Columns:
    """A row for each frame and region, or without regions for each frame, as region 0.

    The means are over the pixels that have confidence. The direction is that of the mean velocity.
    """
    space, count = spatial(flow.axes), flow.length("T")
    rows: list[tuple[int, int]] = []
    totals: list[Floats] = []
    for t in range(count):
        report(t / count)
        sums: dict[int, Floats] = {}
        for label, part in _sums(flow, confidence, regions, units, t):
            sums[label] = sums.get(label, 0) + part
        rows += [(t, label) for label in sorted(sums)]
        totals += [sums[label] for label in sorted(sums)]
    frames, labels = np.transpose(rows)
    pixels, trusted, *others = np.transpose(totals)
    speed, divergence, *rest = others / np.where(trusted > 0, trusted, np.nan)
    mean = Velocity(dict(zip(space, rest, strict=False)), units.sides, space)
    pace, rate = f"{_SHORT[units.length]}_per_{units.time}", f"per_{units.time}"
    columns: Columns = {"frame": frames}
    if units.times is not None:
        columns["time_min"] = units.times[frames]
    columns |= {"region": labels, "pixels": pixels.astype(int)}
    if confidence:
        columns["confident_share"] = trusted / pixels
    columns[f"speed_{pace}"] = speed
    columns |= {f"velocity_{a.lower()}_{pace}": part for a, part in mean.parts.items()}
    columns |= {"direction_deg": mean.direction, f"divergence_{rate}": divergence}
    for (a, b), curl in zip(combinations(space.lower(), 2), rest[len(space) :], strict=True):
        columns[f"curl_{b}_to_{a}_{rate}"] = curl
    return columns


def _sums(
    flow: Stack, confidence: Stack | None, regions: PaintedFrames | None, units: Units, t: int
) -> Iterator[tuple[int, Floats]]:
    """For each tile and region: its pixels, those with confidence, and the sums over the latter."""
    space = spatial(flow.axes)
    shape = flow.shape(space)
    side = int(_TILE_PIXELS ** (1 / len(space)))
    for tile in Window.whole(shape).tiles([side] * len(space)):
        outer = tile.grown(1)
        moves = zip(space, outer.read(Part(flow, {"T": t}, "C" + space)), strict=True)
        parts = {a: move * (units.sides[a] / units.interval(t)) for a, move in moves}
        velocity = Velocity(parts, units.sides, space)
        maps = [velocity.speed, velocity.divergence, *parts.values(), *velocity.curls.values()]
        trusted = np.ones(tile.shape, bool)
        if confidence:
            trusted = tile.read(Part(confidence, {"T": t}, space)) >= LEAST_CONFIDENCE
        painted = np.zeros(tile.shape, int)
        if regions:
            painted = tile.read(regions.field_at(t, space, shape))
        labels, index = np.unique(painted, return_inverse=True)
        weights = [
            None,
            trusted.ravel(),
            *((m[tile.within(outer)] * trusted).ravel() for m in maps),
        ]
        sums = np.transpose([np.bincount(index.ravel(), weight) for weight in weights])
        pairs = zip(labels.astype(int).tolist(), sums, strict=True)
        yield from ((label, part) for label, part in pairs if label or not regions)
