"""What each entry of the tables says of itself is true."""

from typing import get_args

import numpy as np
import pytest
from phantoms import rng

from napari_primaldual._models.data_terms import DATA_TERMS, NoiseName
from napari_primaldual._models.regularizers import REGULARIZERS, TGV, Grid, RegularizerName
from napari_primaldual._tasks.inpaint.splines import SPLINES

USUAL = [kind() for kind in (REGULARIZERS | SPLINES).values()]
ON_PIXELS = [r for r in USUAL if r.on_pixel_grid] + [TGV(0.3), TGV(5.0)]


def test_the_literals_list_the_tables():
    assert set(get_args(RegularizerName)) == {"auto", *REGULARIZERS}
    assert set(get_args(NoiseName)) == {"auto", *DATA_TERMS}


@pytest.mark.parametrize("regularizer", ON_PIXELS, ids=repr)
@pytest.mark.parametrize(("shape", "spacing"), [((9, 8), (1.0, 1.0)), ((4, 5, 4), (3.0, 1.0, 1.0))])
def test_the_norm_bounds_the_matrix_closely_and_the_adjoints_fit(regularizer, shape, spacing):
    grid = Grid(shape, spacing, np.dtype(float))
    operators, unknown = regularizer.operators(grid), regularizer.unknown_shape(grid)
    units = np.eye(np.prod(unknown)).reshape(-1, *unknown)
    matrices = [np.array([k.forward(unit).ravel() for unit in units]).T for k in operators]
    true_norm = np.linalg.norm(np.concatenate(matrices), 2)
    assert true_norm <= regularizer.norm(operators, grid) < 1.6 * true_norm
    shapes = regularizer.dual_shapes(operators, grid)
    for k, matrix, dual_shape in zip(operators, matrices, shapes, strict=True):
        y = rng().standard_normal(dual_shape)
        np.testing.assert_allclose(k.adjoint(y).ravel(), matrix.T @ y.ravel(), atol=1e-10)


@pytest.mark.parametrize("regularizer", [r for r in USUAL if r.keeps_range], ids=repr)
def test_clipping_never_raises_one_that_keeps_the_range(regularizer):
    grid = Grid((12, 13), (1.0, 2.0), np.dtype(float))
    penalty, operators = regularizer.penalty(1.0, grid, 1.0), regularizer.operators(grid)
    ramp = np.indices(grid.shape).sum(0) - 11.0
    for u in (ramp, rng().normal(0, 5, grid.shape)):
        before, after = (
            sum(np.sum(penalty.value(k.forward(v))) for k in operators) for v in (u, u.clip(-3, 3))
        )
        assert after <= before


@pytest.mark.parametrize("name", DATA_TERMS)
def test_a_data_term_scales_by_its_degree(name):
    term, (u, g) = DATA_TERMS[name](), rng().uniform(1, 2, (2, 9))
    plain, scaled = (np.sum(term.distance(s * g, 1.0).value(s * u)) for s in (1, 7))
    assert scaled == pytest.approx(7**term.degree * plain)
