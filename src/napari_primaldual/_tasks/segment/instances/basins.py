"""Cuts the classes into pieces: the pixels whose steepest way up ends on the same top.

A piece is named by the flat index of that top in the whole image, so no two chunks use one name
for different pieces, and the pieces are the same in any chunks.
"""

from itertools import product

import numpy as np

from ...._convex.arrays import Array, Integers, Shape, Spacing
from ...._solver.window import Window
from ...._solver.workspace import Workspace

NO_PIECE = -1
"""On the background."""
_LEVEL = np.finfo(np.float32).tiny
"""The slope of a step on level ground towards a later pixel, so that a plateau has few tops."""


def pieces_of(work: Workspace, kinds: Array, height: Array, halo: Shape, spacing: Spacing) -> Array:
    """The field of the pieces' names. Ways are first followed for `halo` pixels beyond a chunk."""
    space = work.space_of(kinds)
    ends = work.build(lambda window: _ends(window, kinds, height, halo, spacing), space)
    if work.n_chunks == 1:
        return ends
    # A way that left its halo ended short of the top. It goes on as that pixel's own way does.
    stops = np.unique(np.concatenate(work.collect(lambda w: np.unique(w.read(ends)), space)))

    def onward(window: Window) -> tuple[Integers, Integers]:
        chosen, where = window.locate(stops)
        return chosen, window.read(ends)[where]

    following = np.arange(len(stops))
    for chosen, further in work.collect(onward, space):
        following[chosen] = np.searchsorted(stops, further)
    tops = stops[followed_to_the_end(following)]
    return work.build(lambda window: tops[np.searchsorted(stops, window.read(ends))], space)


def followed_to_the_end(following: Integers) -> Integers:
    """Where each chain i, following[i], following[following[i]], … comes to rest."""
    while not np.array_equal(further := following[following], following):
        following = further
    return following


def _ends(window: Window, kinds: Array, height: Array, halo: Shape, spacing: Spacing) -> Array:
    """For each pixel, the flat index of its top, or of where its way leaves the halo."""
    walked = window.grown(halo)
    outer = walked.grown(1)
    walking = np.zeros(outer.shape, bool)
    walking[walked.within(outer)] = True
    ends = climbed(outer.read(kinds), outer.read(height), spacing, walking)[window.within(outer)]
    inside = ends != NO_PIECE
    ends[inside] = outer.flat_indices(np.unravel_index(ends[inside], outer.shape))
    return ends


def climbed(kinds: Array, height: Array, spacing: Spacing, walking: Array | bool = True) -> Array:
    """The flat index at which each pixel's steepest way up through its own class ends.

    Only `walking` pixels take a step. A diagonal step needs a way round by faces, so that it does
    not cross a thin cut.
    """
    padded = np.pad(kinds, 1)
    strides = np.cumprod([1, *padded.shape[:0:-1]])[::-1]
    all_kinds, all_heights = padded.ravel(), np.pad(height, 1).ravel()
    here = np.flatnonzero(all_kinds)
    kind, level = all_kinds[here], all_heights[here]
    steepest, move = np.zeros(len(here), np.float32), np.zeros(len(here), np.intp)
    is_open = {(0,) * kinds.ndim: np.broadcast_to(walking, kinds.shape)[kinds != 0]}
    for offset in sorted(product((-1, 0, 1), repeat=kinds.ndim), key=np.count_nonzero)[1:]:
        step = int(np.dot(offset, strides))
        there = here + step
        shorter = [(*offset[:i], 0, *offset[i + 1 :]) for i in np.flatnonzero(offset)]
        is_open[offset] = (all_kinds[there] == kind) & np.any([is_open[o] for o in shorter], 0)
        slope = (all_heights[there] - level) / float(np.linalg.norm(np.multiply(offset, spacing)))
        if step > 0:
            slope[slope == 0] = _LEVEL
        better = is_open[offset] & (slope > steepest)
        steepest[better], move[better] = slope[better], step
    tops = followed_to_the_end(np.searchsorted(here, here + move))
    ends = np.full(kinds.shape, NO_PIECE, np.int64)
    ends[kinds != 0] = np.flatnonzero(kinds)[tops]
    return ends
