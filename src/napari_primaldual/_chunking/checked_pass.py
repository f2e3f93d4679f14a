"""A pass over all chunks with halos that are too narrow to be exact, and so are checked.

The influence of a pixel usually dies away long before the iterations could have carried it. Each
chunk also solves the first layer of its neighbours, and sees their surroundings end elsewhere than
they do. So where the two differ in that layer a halo was too narrow, and both are solved again
with a wider one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._convex.arrays import Array, Shape, ceil_div
from .._convex.measures import Measures
from .._solver.window import Window
from .._storage.errors import MissingChunkError
from .chunk_records import ChunkRecords
from .plan import Plan
from .scheduler import run_tasks
from .stretch import Stretch, of_each_round

_WIDENING = 1.5
_MOST_REPEATED = 3.0
"""Mending is given up before it takes this many times the work of the pass itself."""
_HELD_WITH_X, _HELD_WITH_Y = 0.15, 0.6
"""A chunk whose halo outgrows the memory is solved in pieces. Its results then wait in memory, at
about this share of what solving takes for a pixel."""
_SMALLEST_PIECE = 8


class Finished(NamedTuple):
    """How a chunk was solved."""

    halo: Shape
    measures: list[Measures]
    """Of each round."""


class CheckedPass:
    """Solves the chunks of a plan into fields, with a record of each in `folder` or in memory.

    Neighbours may differ by `seam`. A chunk keeps a halo that had to be widened.
    """

    def __init__(self, plan: Plan, folder: Path | None, seam: float) -> None:
        self.windows = list(Window.whole(plan.space).tiles(plan.tile))
        self.finished: dict[int, Finished] = {}
        self._plan = plan
        self._records = ChunkRecords(folder)
        self._seam = seam
        self._halos = [plan.halo] * len(self.windows)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)

    @property
    def measures(self) -> list[Measures]:
        """Those of the whole image, once all chunks have had the same rounds."""
        return of_each_round(self.finished[i].measures for i in range(len(self.windows)))

    def resume(self, is_stored: Callable[[Window], bool]) -> None:
        """Take up the chunks that an earlier run finished, and whose results are still there."""
        records, windows = self._records, self.windows

        def load(i: int) -> Finished | None:
            try:
                record = records.read(i)
            except MissingChunkError:
                return None
            measures = list(map(Measures._make, record["measures"].tolist()))
            found = Finished(tuple(record["halo"].tolist()), measures)
            return found if is_stored(windows[i]) else None

        for i, found in enumerate(run_tasks(load, range(len(windows)), self._plan.workers)):
            if found:
                self.finished[i], self._halos[i] = found, found.halo

    def solve(
        self,
        stretch: Stretch,
        targets: Sequence[Array],
        numbers: Sequence[int],
        tick: Callable[[int], None],
    ) -> None:
        """Solve these chunks. `targets` take x, or x and y. `tick` hears how many are done."""
        solver = _ChunkSolver(stretch, targets, self._records, self._plan.window_pixels)
        chunks = [(i, self.windows[i], self._halos[i]) for i in numbers]
        found = run_tasks(
            lambda k: solver.solve(*chunks[k]),
            range(len(chunks)),
            self._plan.workers,
            lambda done: tick(done.stop),
        )
        self.finished.update(zip(numbers, found, strict=True))

    def mend(self, stretch: Stretch, targets: Sequence[Array], tick: Callable[[int], None]) -> bool:
        """Solve chunks again until no seam is left. False says that this would cost too much."""
        solver = _ChunkSolver(stretch, targets, self._records, self._plan.window_pixels)
        exact = stretch.exact_halo()
        allowed = _MOST_REPEATED * sum(prod(w.grown(self._plan.halo).shape) for w in self.windows)
        suspects: Iterable[int] = range(len(self.windows))
        while wider := self._wider_halos(list(suspects), exact, stretch.problem.preconditioned):
            for i, halo in wider.items():
                pieces = solver.pieces(self.windows[i], halo)
                allowed -= sum(prod(piece.grown(halo).shape) for piece in pieces)
                if not pieces or allowed < 0:
                    return False
                self._halos[i] = halo
            self.solve(stretch, targets, list(wider), tick)
            before = (self._neighbor(i, axis, -1) for i in wider for axis in range(len(exact)))
            suspects = sorted({*wider, *(i for i in before if i is not None)})
        return True

    def largest_seam(self) -> float:
        found = self._seams_of(range(len(self.windows)))
        return max(float(max(*within, *after)) for _, within, after in found)

    def _seams_of(
        self, numbers: Sequence[int]
    ) -> list[tuple[list[int | None], Array, list[float]]]:
        """Along each axis: the chunk that follows, the seams within, and the seam between them."""
        records, axes = self._records, range(len(self._plan.space))
        following = [[self._neighbor(i, axis, 1) for axis in axes] for i in numbers]
        return run_tasks(
            lambda k: (following[k], *_seams(records, numbers[k], following[k])),
            range(len(numbers)),
            self._plan.workers,
        )

    def _wider_halos(self, numbers: list[int], exact: Shape, all_around: bool) -> dict[int, Shape]:
        """New halos for the chunks at each seam that lies within or after one of these.

        They are wider across the seam, or `all_around`.
        """
        wider: dict[int, list[int]] = {}
        for i, (neighbors, within, after) in zip(numbers, self._seams_of(numbers), strict=True):
            for axis, neighbor in enumerate(neighbors):
                at_fault = [i] if within[axis] > self._seam else []
                if neighbor is not None and after[axis] > self._seam:
                    at_fault = [i, neighbor]
                for a, j in product(range(len(exact)) if all_around else [axis], at_fault):
                    narrowest = min(self._halos[k][a] for k in at_fault)
                    width = min(ceil(_WIDENING * narrowest), exact[a])
                    if width > self._halos[j][a]:
                        halo = wider.setdefault(j, list(self._halos[j]))
                        halo[a] = max(halo[a], width)
        return {i: tuple(halo) for i, halo in wider.items()}

    def _neighbor(self, number: int, axis: int, direction: int) -> int | None:
        counts = list(map(ceil_div, self._plan.space, self._plan.tile))
        stride = prod(counts[axis + 1 :])
        inside = 0 <= number // stride % counts[axis] + direction < counts[axis]
        return number + direction * stride if inside else None


@dataclass(frozen=True)
class _ChunkSolver:
    """What a worker does with one chunk, in a memory of so many `pixels`."""

    stretch: Stretch
    targets: Sequence[Array]
    records: ChunkRecords
    pixels: int

    def pieces(self, window: Window, halo: Shape) -> list[Window]:
        """The chunk, cut up until each part fits in memory with that halo. None may."""
        if prod(window.grown(halo).shape) <= self.pixels:
            return [window]
        held = _HELD_WITH_X if len(self.targets) == 1 else _HELD_WITH_Y
        room = self.pixels - held * prod(window.shape)
        sides = list(window.shape)
        while prod(np.minimum(np.add(sides, np.multiply(halo, 2)), window.space).tolist()) > room:
            halvable = [axis for axis, side in enumerate(sides) if side >= 2 * _SMALLEST_PIECE]
            if not halvable:
                return []
            axis = max(halvable, key=lambda a: sides[a] / halo[a])
            sides[axis] = ceil_div(sides[axis], 2)
        return list(window.tiles(sides))

    def solve(self, number: int, window: Window, halo: Shape) -> Finished:
        """Store the chunk's results, and then its record."""
        pieces = self.pieces(window, halo) or [window]
        state, measures, within = self._in_pieces(window, pieces, halo)
        self.records.forget(number)
        rimmed = _with_rim(window)
        for target, values in zip(self.targets, state, strict=True):
            target[window.index] = values[window.within(rimmed)]
        record = {"halo": np.array(halo), "measures": np.array(measures), "within": within}
        result = self.stretch.result(state[0], rimmed)
        for axis in range(len(halo)):
            record[f"first-{axis}"] = _layer(result, window, axis, 0)
            record[f"beyond-{axis}"] = _layer(result, window, axis, -1)
        self.records.write(number, record)
        return Finished(halo, measures)

    def _in_pieces(
        self, window: Window, pieces: list[Window], halo: Shape
    ) -> tuple[list[Array], list[Measures], Array]:
        """The state in the chunk and its rim, its measures, and its inner seams along each axis."""
        within = np.zeros(len(halo))
        if len(pieces) == 1:
            return *self._in_one_piece(window, halo), within
        rimmed, result = _with_rim(window), self.stretch.result
        state = [np.empty(t.shape[: -len(halo)] + rimmed.shape, t.dtype) for t in self.targets]
        measures, rims = [], []
        for piece in pieces:  # Each overwrites the rims of those before it.
            parts, found = self._in_one_piece(piece, halo)
            for whole, part in zip(state, parts, strict=True):
                whole[_with_rim(piece).within(rimmed)] = part
            values = result(parts[0], _with_rim(piece))
            rims.append([_layer(values, piece, a, -1) for a in range(len(halo))])
            measures.append(found)
            del parts, part, values
        for piece, layers in zip(pieces, rims, strict=True):
            final = result(state[0][_with_rim(piece).within(rimmed)], _with_rim(piece))
            seams = [abs(rim - _layer(final, piece, a, -1)).max() for a, rim in enumerate(layers)]
            within = np.maximum(within, seams)
        return state, of_each_round(measures), within

    def _in_one_piece(self, window: Window, halo: Shape) -> tuple[list[Array], list[Measures]]:
        return self.stretch.run(window, window.grown(halo), _with_rim(window), len(self.targets))


def _with_rim(window: Window) -> Window:
    """With the first layer of the windows that follow it."""
    return Window.clipped(window.starts, np.add(window.stops, 1), window.space)


def _layer(values: Array, window: Window, axis: int, position: int) -> Array:
    """A copy of the first or the last layer along an axis, of a window's values with their rim."""
    index: list[slice | int] = [slice(n) for n in window.shape]
    index[axis] = position
    return np.array(values[(..., *index)])


def _seams(
    records: ChunkRecords, number: int, following: list[int | None]
) -> tuple[Array, list[float]]:
    """Along each axis: the seams within a chunk, and that between it and the one that follows."""
    record = records.read(number)
    after = [0.0] * len(following)
    for axis, neighbor in enumerate(following):
        if neighbor is not None:
            theirs = records.read(neighbor, f"first-{axis}")[f"first-{axis}"]
            after[axis] = float(abs(record[f"beyond-{axis}"] - theirs).max())
    return record["within"], after
