"""Chooses the weight of borders by how well strokes are found by a network that never saw them.

Strokes are cut into pieces, which go by turns into two halves. A patch around a piece is labelled
with the costs that the other half gives. Thin structures then ask for a lower weight, which does
not erase them, and noisy textures for a higher one.
"""

from collections.abc import Sequence
from itertools import chain, zip_longest
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array, Floats, Integers, Shape, Spacing
from ..._solver.window import Window
from . import defaults
from .features import plain_workspace
from .problem import Potts


class Piece(NamedTuple):
    """What is painted with one label within one block."""

    label: int
    block: Window
    half: int


class Patch(NamedTuple):
    costs: Floats
    lengths: Floats
    """What a border counts at each pixel."""
    held_out: NDArray[np.bool_]
    number: int
    """The class of the pixels that are held out."""


def block_shape(spacing: Spacing) -> Shape:
    side = defaults.PIECE_PIXELS ** (1 / len(spacing))
    return tuple(max(2, round(side / step)) for step in spacing)


def cut_up(marks: Integers, spacing: Spacing, turn: int) -> tuple[list[Piece], Integers]:
    """The pieces of one tile's strokes, and each pixel's half. `turn` is the half that starts."""
    pieces: list[Piece] = []
    halves = np.zeros(marks.shape, np.int8)
    turns: dict[int, int] = {}
    for block in Window.whole(marks.shape).tiles(block_shape(spacing)):
        painted = block.read(marks)
        for label in np.unique(painted[painted != 0]).tolist() if painted.any() else ():
            turns[label] = 1 - turns.get(label, turn)
            pieces.append(Piece(label, block, turns[label]))
            halves[block.index][painted == label] = turns[label]
    return pieces, halves


def some_pieces(pieces: Sequence[Piece], most: int) -> list[Piece]:
    """At most so many, spread over the tile, of each label in turn."""
    order = np.random.default_rng(0).permutation(len(pieces))
    labels = sorted({piece.label for piece in pieces})
    by_label = [[pieces[i] for i in order if pieces[i].label == label] for label in labels]
    return [piece for piece in chain(*zip_longest(*by_label)) if piece][:most]


def patch_around(block: Window, spacing: Spacing) -> Window:
    return block.grown([side // 4 + 1 for side in block_shape(spacing)])


def patches_allowed(spacing: Spacing, n_classes: int) -> int:
    pixels = prod(side * 3 // 2 + 2 for side in block_shape(spacing))
    return max(2 * n_classes, defaults.HELD_OUT_PIXELS // pixels)


def best_weight(patches: Sequence[Patch], spacing: Spacing) -> float:
    """The usual weight, unless another finds clearly more of the held-out strokes."""
    usual = defaults.WEIGHTS["classes"]
    if len({patch.number for patch in patches}) < 2:
        return usual
    costs = _side_by_side([patch.costs for patch in patches], "edge")
    lengths = _side_by_side([patch.lengths for patch in patches], "edge")
    truth = (
        _side_by_side([patch.held_out * (patch.number + 1) for patch in patches], "constant") - 1
    )
    held_out = truth >= 0
    truth = truth[held_out]
    shares = 1 / (np.bincount(truth)[truth] * len(np.unique(truth)))
    scores = {}
    for factor in defaults.WEIGHT_FACTORS:
        potts = Potts(usual * factor, "simple")
        found = potts.shares(plain_workspace(len(spacing)), costs, lengths, spacing)[:, held_out]
        scores[potts.weight] = shares @ (found.argmax(0) == truth)
    good_enough = max(scores.values()) - defaults.CLEAR_GAIN
    return next(weight for weight, score in scores.items() if score >= good_enough)


def _side_by_side(arrays: Sequence[Array], fill: Literal["edge", "constant"]) -> Array:
    """The arrays, padded to one shape and joined along the last axis."""
    shape = np.max([array.shape for array in arrays], axis=0)
    padded = [np.pad(array, [(0, n) for n in shape - array.shape], fill) for array in arrays]
    return np.concatenate(padded, -1)
