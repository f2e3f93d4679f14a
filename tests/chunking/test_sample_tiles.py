"""The sample from which defaults are estimated is spread out, and stays put as an image grows."""

import numpy as np
import pytest
from phantoms import rng

from napari_primaldual._estimation.tiles import tile_places
from napari_primaldual._inputs.stack import Stack


def corners(shape, axes="YX", count=16):
    stack = Stack(np.broadcast_to(0, shape), axes, ())
    places = tile_places(stack, 0, {"Y": 64, "X": 64}, count * 64**2)
    assert all(0 <= p[a].start < p[a].stop <= stack.length(a) for p in places for a in axes)
    return {tuple(place[a].start for a in axes) for place in places}


def test_a_few_more_columns_leave_the_tiles_where_they_are():
    assert corners((2048, 2048)) == corners((2048, 2056))
    for rows, columns in rng().integers(500, 5000, (30, 2)).tolist():
        before, after = (np.array(list(corners((rows, n)))) for n in (columns, columns + 8))
        moved = abs(before[:, None] - after).max(2).min(1) > 8
        assert moved.sum() <= 2


@pytest.mark.parametrize(
    "shape", [(500, 64, 64), (100, 128, 128), (1, 2048, 2048), (60, 512, 512), (5000, 9999, 9999)]
)
def test_each_half_of_each_axis_has_its_part_of_the_tiles(shape):
    centers = np.add(list(corners(shape, "TYX", 32)), [0.5, 32, 32])
    assert len(centers) == 32
    shares = (centers < np.divide(shape, 2)).mean(0)[np.greater(shape, [1, 64, 64])]
    assert abs(shares - 0.5).max() < 0.2


def test_a_small_image_is_covered_without_overlap():
    assert corners((100, 128)) == {(0, 0), (0, 64), (50, 0), (50, 64)}
