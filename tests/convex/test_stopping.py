"""The measures of an iterate, and the verdict that follows from them."""

import numpy as np
import pytest
from phantoms import rng

from napari_primaldual._backends.dispatch import Backend
from napari_primaldual._convex.measures import Measures
from napari_primaldual._convex.pdhg import Step
from napari_primaldual._convex.problem import Block, ResultPart, Saddle
from napari_primaldual._models.problem import with_holes
from napari_primaldual._models.regularizers import TV, Hessian
from napari_primaldual._solver.stopping import Stopping, way_left
from napari_primaldual.convex import Gradient, GroupNorm, SquaredDistance

SHAPE = (2, 20, 25)
AT_REST = Measures(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, highest=3.0, negated_lowest=-1.0)


def problem_with(result):
    target = rng().random(SHAPE)
    return Saddle(
        g=SquaredDistance(target),
        blocks=(Block(GroupNorm(0.1), Gradient()),),
        start=target,
        dual_shapes=((2, *SHAPE),),
        ndim=2,
        norm=3.0,
        scale=1.0,
        dual_scale=1.0,
        result=result,
    )


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_only_the_result_counts_as_moving(backend):
    result = ResultPart(first_component=True, box=((3.0, 18.0), (0.0, 21.0)))
    problem, part = problem_with(result), (0, slice(3, 18), slice(21))
    x, anchor = problem.start.copy(), rng(1).normal(0, 5, SHAPE)
    engine = Backend(backend).engine(problem, x, [np.zeros((2, *SHAPE))], anchor)
    found = engine.round([Step(0.3, 0.3, 1.0, 1.0)] * 3)
    move = (x - anchor)[part]
    assert result.size(SHAPE) == move.size
    wanted = [np.sum(move**2), abs(move).max(), x[part].max(), -x[part].min()]
    assert found[4:] == pytest.approx(wanted)
    engine.renew_anchor()
    assert np.array_equal(anchor, x)


def test_chunks_add_their_sums_and_keep_their_largest_maxima():
    chunks = [Measures(1, 2, 3, 4, 5, 6, 7, -8), Measures(10, 20, 30, 40, 50, 1, 70, -9)]
    assert Measures.of_chunks(chunks) == (11, 22, 33, 44, 55, 6, 70, -8)


def is_met(found, tol=1e-4, **options):
    """At iteration 200, with the anchor from iteration 100."""
    stopping = Stopping(tol, 1000, **options)
    return stopping.met(
        stopping.judge(problem_with(ResultPart()), found, 200, way_left(200, 100, 1))
    )


@pytest.mark.parametrize(
    "fault",
    [
        {"gap": 2e-4 * 1000},
        {"gap": np.inf, "primal_residual": 0.02**2 * 1000},
        {"gap": np.inf, "dual_residual": 0.02**2 * 2000},
        {"largest_move": 0.02 * 2},
        {"movement": (0.003 * 2) ** 2 * 1000},
    ],
)
def test_any_one_measure_keeps_a_solve_going(fault):
    assert is_met(AT_REST)
    assert not is_met(AT_REST._replace(**fault))
    assert is_met(AT_REST._replace(**fault), tol=1e-3)


def test_movement_is_relative_to_the_range_of_the_result():
    moving = AT_REST._replace(largest_move=0.1)
    assert not is_met(moving)
    assert is_met(moving._replace(highest=30.0))
    assert not is_met(moving._replace(highest=30.0, negated_lowest=-28.0))
    assert is_met(moving, rough=True)


def test_a_gap_that_rounding_made_negative_certifies_nothing():
    assert not is_met(AT_REST._replace(gap=-1.0), tol=1e-17)


@pytest.mark.parametrize("order", [1, 2])
def test_the_way_left_is_that_of_a_power_law(order):
    earlier, now = (1 / n**order for n in (10_000, 15_000))
    assert way_left(15_000, 10_000, order) == pytest.approx(now / (earlier - now), 0.01)


def test_the_same_movement_counts_for_more_where_a_hole_fills_slowly():
    def left(regularizer, width, spacing):
        problem = with_holes(problem_with(ResultPart()), regularizer, width, spacing)
        return way_left(96, 64, 1, problem.slowest_change)

    assert left(TV(), 4, (3.0, 1.0)) == way_left(96, 64, 1)
    wide = left(TV(), 100, (1.0, 1.0))
    assert wide > 1.5 * way_left(96, 64, 1)
    assert left(Hessian(), 100, (1.0, 1.0)) > 10 * wide
    assert left(TV(), 100, (30.0, 1.0)) > 10 * wide
