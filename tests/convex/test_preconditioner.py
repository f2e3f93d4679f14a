"""The Fourier step's metric and its one-sided terms, against dense matrices and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_oracles import minimum
from phantoms import rng
from scipy import linalg

from napari_primaldual import convex
from napari_primaldual._convex.fourier_grid import transfer
from napari_primaldual._convex.operators.convolution import Convolution
from napari_primaldual._convex.preconditioner import border_norm, normal_spectrum
from napari_primaldual._convex.terms.bounds import Censored, Floor
from napari_primaldual._models.regularizers import TV, Bandlimited, Grid, Hessian


def matrix_of(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([function(unit).ravel() for unit in units]).T


@pytest.mark.parametrize("regularizer", [TV(), Hessian(), Bandlimited(blur=0.7, curvature=0.4)])
@pytest.mark.parametrize("margin", [((2, 2), (1, 1)), ((1, 0), (1, 1))])
def test_the_metric_bounds_the_operators(regularizer, margin):
    """The method converges if ‖K M^−½‖ is at most the norm that the steps are made for."""
    shape, spacing = (14, 15), (1.5, 1.0)
    local = regularizer.operators(Grid(shape, spacing, np.dtype(float)))
    blur = Convolution(rng().random((5, 3)) / 7, margin, gain=2.0)
    periodic = blur.fft_shape(shape)
    like = np.zeros(shape)
    power = abs(transfer(2 * blur.kernel, periodic, like)) ** 2
    metric = normal_spectrum(local, periodic, like) + power

    def inverse(x):
        spectrum = np.fft.rfftn(x, periodic, (0, 1)) / metric
        return np.fft.irfftn(spectrum, periodic, (0, 1))[: shape[0], : shape[1]]

    k = np.vstack([matrix_of(operator.forward, shape) for operator in (*local, blur)])
    largest = linalg.eigvals(matrix_of(inverse, shape) @ k.T @ k).real.max()
    bound = border_norm(local, 2) ** 2
    assert 0.7 * bound < largest <= bound


@pytest.mark.parametrize("step", [0.1, 2.5])
def test_one_sided_terms_follow_their_definitions(step):
    target = np.minimum(rng(1).random(12), 0.6)
    clipped = target == 0.6
    x, u = rng().normal(0.5, 0.5, 12), cp.Variable(12)
    misfit = cp.sum_squares((u - target)[~clipped]) + cp.sum_squares(cp.neg(u - target)[clipped])
    cases = [
        (Censored(convex.SquaredDistance(target), target, 0.6), misfit / 2, []),
        (Floor(0.3), 0, [u >= 0.3]),
    ]
    for term, value, constraints in cases:
        least = minimum(cp.sum_squares(u - x) / 2 + step * value, constraints)
        found = term.prox(x, step)
        np.testing.assert_allclose(found, u.value, atol=5e-4)
        energy = np.sum((found - x) ** 2) / 2 + step * np.sum(term.value(found))
        assert energy == pytest.approx(least, abs=1e-6)
        slope = term.prox_conjugate(x / step, 1 / step)
        np.testing.assert_allclose(found + step * slope, x, atol=1e-10)  # Moreau
