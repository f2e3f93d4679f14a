"""The drift of a whole series, from blocks of frames that are aligned one by one and then joined.

Only a few blocks are in memory at a time, so the series may be of any length.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from ..._convex.arrays import Array, Floats, Shape, Spacing
from ..._solver.parallel import Callback, ProgressSum, solve_each
from ..._solver.workspace import ProgressFn
from . import defaults
from .align import Aligner, Alignment
from .camera_pattern import camera_pattern
from .frames import FrameReader, Frames
from .transforms import angles_of, center_of, rotation, shifts_of, translation

_BYTES_PER_PIXEL = 28
"""About what aligning a block holds for each of its pixels."""


@dataclass(frozen=True, eq=False)
class Drift:
    """Each array has an entry for each frame."""

    transforms: Floats
    found: Array
    """Whether it matched other frames. If not, its transform is interpolated from theirs."""
    clear: Array
    """Whether it also was not faint, blurred or unlike the frame before."""
    has_pattern: bool = False
    """Whether something that is fixed to the camera was set aside."""
    maybe_held: bool = False
    """Whether a small part of the field moves as one, and the rest stays with the camera."""
    lasting: bool = True
    """Whether the specimen kept its look for as long as a block lasts."""
    passes: int = 0
    settled: bool = True
    backend: str = "cpu"
    """The one that it was measured on."""
    outgrew_gpu: bool = False
    """Whether that is the CPU only because the GPU was full."""

    def part(self, times: Sequence[int], corner: Sequence[float]) -> "Drift":
        """That of some frames, which are cut to a box that starts at `corner`."""
        into_box, index = translation(np.array(corner, float)), list(times)
        transforms = np.linalg.inv(into_box) @ self.transforms[index] @ into_box
        return replace(
            self, transforms=transforms, found=self.found[index], clear=self.clear[index]
        )


def measure_drift(
    reader: FrameReader, align: Aligner, reference: int, memory: int, callback: Callback | None
) -> Drift:
    """The transform of the frame `reference` is the identity. `memory` is in bytes."""
    threads = 1 if align.backend.on_gpu else align.backend.threads
    align = replace(align, backend=replace(align.backend, threads=1))
    tick = partial(ProgressSum(1, callback).add, 0, 0.0, None)
    reader = _coarsest_enough(reader, align, tick)
    count, length = reader.series.length("T"), _block_length(reader)
    sample = _sample(reader, tick)
    pattern, doubtful = camera_pattern(sample, align, tick)
    whole = sample if len(sample.images) == count else None  # It is then the only block.
    del sample
    shared = max(2, length // defaults.SHARED_PART)
    starts = range(0, max(count - shared, 1), length - shared)
    blocks = [list(range(start, min(start + length, count))) for start in starts]
    fitting = memory // (_BYTES_PER_PIXEL * length * prod(reader.space))
    progress = ProgressSum(len(blocks), callback)

    def aligned(times: list[int], tick: Callable[[], None]) -> Alignment:
        frames = whole or reader.read(times, tick)
        if pattern is not None:
            np.subtract(frames.images, pattern, out=frames.images)
        return align(frames, tick)

    def solve(index: int, report_progress: ProgressFn) -> Alignment:
        alignment = aligned(blocks[index], partial(report_progress, 0.0, None))
        report_progress(1.0, None)
        return alignment

    alignments = solve_each(solve, progress, max(1, min(threads, len(blocks), fitting)))
    tick = partial(progress.add, 0, 0.0, None)
    drift = _joined(blocks, alignments, partial(aligned, tick=tick), reader)
    unbinning = reader.unbinning
    transforms = (
        unbinning @ drift.transforms @ np.linalg.inv(unbinning @ drift.transforms[reference])
    )
    if not align.rigid:
        transforms[:, :-1, :-1] = np.eye(len(reader.space))
    transforms[reference] = np.eye(len(unbinning))
    return replace(
        drift, transforms=transforms, has_pattern=pattern is not None, maybe_held=doubtful
    )


def _block_length(reader: FrameReader) -> int:
    return int(np.clip(defaults.BLOCK_PIXELS // prod(reader.space), *defaults.BLOCK_FRAMES))


def _sample(reader: FrameReader, tick: Callable[[], None], count: int = 0) -> Frames:
    """Frames from all over the series: `count` of them, or as many as suit their size."""
    frames = reader.series.length("T")
    count = count or min(frames, _block_length(reader), defaults.PILOT_FRAMES[1])
    return reader.read(np.linspace(0, frames - 1, count).round().astype(int).tolist(), tick)


def _coarsest_enough(reader: FrameReader, align: Aligner, tick: Callable[[], None]) -> FrameReader:
    """For a long series, one with larger bins if those give the same shifts."""
    if reader.series.length("T") * prod(reader.space) <= defaults.LONG_SERIES:
        return reader
    coarser, count, shifts = replace(reader, coarser=True), 0, []
    for each in (reader, coarser):
        alignment = align(_sample(each, tick, count), tick)
        if not (alignment.found.all() and alignment.lasting):
            return reader
        count = len(alignment.found)
        shifts.append(shifts_of(alignment.transforms, center_of(each.space)) * each.factors)
    apart = np.subtract(*shifts)
    # A pattern of the camera holds both at no shift, and they then agree on nothing.
    moves = np.ptp(shifts[0], axis=0).max() > defaults.HELD_WITHIN
    loss = np.linalg.norm(apart - apart.mean(axis=0), axis=1).mean()
    return coarser if moves and loss < defaults.BINNING_LOSS else reader


def _joined(
    blocks: list[list[int]],
    alignments: list[Alignment],
    aligned: Callable[[list[int]], Alignment],
    reader: FrameReader,
) -> Drift:
    """Each block is moved as a whole, onto the frames that it shares with those before it."""
    count, space, spacing = blocks[-1][-1] + 1, reader.space, reader.spacing
    transforms = np.tile(np.eye(len(space) + 1), (count, 1, 1))
    found, clear = np.zeros((2, count), bool)
    for block, alignment in zip(blocks, alignments, strict=True):
        times, own = np.array(block)[alignment.found], alignment.transforms[alignment.found]
        known, own_clear = found[times], alignment.clear[alignment.found]
        if known.any():
            links = np.linalg.inv(own[known]) @ transforms[times[known]]
            own = own @ _composed(_parts(links, space, spacing).mean(axis=0), space, spacing)
        elif found.any() and len(times):  # All the frames that they share are blank.
            last = int(np.flatnonzero(found)[-1])
            across = aligned([last, int(times[0])])
            jump = across.transforms[1] @ np.linalg.inv(across.transforms[0])
            own = own @ np.linalg.inv(own[0]) @ jump @ transforms[last]
            own_clear[0] &= across.found.all()
        new = times[~known]
        transforms[new], found[new], clear[new] = own[~known], True, own_clear[~known]
    if found.any():
        parts = _parts(transforms[found], space, spacing)
        for t in np.flatnonzero(~found):
            between = [np.interp(t, np.flatnonzero(found), column) for column in parts.T]
            transforms[t] = _composed(np.array(between), space, spacing)
    passes = max(alignment.passes for alignment in alignments)
    settled = all(alignment.settled for alignment in alignments)
    lasting = 2 * sum(alignment.lasting for alignment in alignments) > len(alignments)
    return Drift(transforms, found, clear, lasting=lasting, passes=passes, settled=settled)


def _parts(transforms: Floats, space: Shape, spacing: Spacing) -> Floats:
    """The shift and then the angles of each transform, which can be averaged."""
    return np.hstack([shifts_of(transforms, center_of(space)), angles_of(transforms, spacing)])


def _composed(parts: Floats, space: Shape, spacing: Spacing) -> Floats:
    shift, angles = np.split(parts, [len(space)])
    return translation(shift) @ rotation(angles, center_of(space), spacing)
