"""Chunk shapes waste little of the work on halos."""

from itertools import product

import numpy as np
import pytest
from phantoms import rng

from napari_primaldual._chunking.plan import cheapest_tile, make_plan, relative_work


def test_a_short_axis_with_a_long_reach_is_not_cut():
    plan = make_plan((48, 2048, 2048), 60, 100e6, 1, reach=(24, 8, 8))
    assert plan.tile[0] == 48
    assert relative_work(plan.space, plan.tile, (24, 8, 8)) < 1.3


def test_fewer_workers_are_preferred_to_chunks_that_are_mostly_halo():
    space, reach = (48, 2048, 2048), (24, 24, 24)
    assert make_plan(space, 60, 100e6, 8, reach=reach).workers == 1
    assert make_plan(space, 60, 8e9, 8, reach=reach).workers == 8


@pytest.mark.parametrize("seed", range(10))
def test_no_other_shape_is_much_cheaper(seed):
    space, halo = rng(seed).integers(30, 600, 3), rng(seed).integers(2, 20, 3)
    pixels = space.prod() / 12 + 56**3
    counts = np.array(list(product(range(1, 13), repeat=3)))
    fits = np.minimum(space, np.ceil(space / counts) + 2 * halo).prod(1) <= pixels
    least = (1 + 2 * halo * (counts[fits] - 1) / space).prod(1).min()
    space, halo = tuple(space.tolist()), tuple(halo.tolist())
    assert relative_work(space, cheapest_tile(space, pixels, halo), halo) < 1.15 * least
