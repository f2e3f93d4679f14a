import cvxpy_oracles
import numpy as np
import pytest
from phantoms import rng
from scipy import ndimage

from napari_primaldual._convex.operators.base import BoxSum, Chain
from napari_primaldual._convex.operators.convolution import Convolution
from napari_primaldual._convex.operators.gradient import Gradient
from napari_primaldual._convex.operators.padding import fold, mirror
from napari_primaldual._convex.operators.second_order import (
    InverseBlur,
    Steered,
    SymmetrizedGradient,
    hessian,
)
from napari_primaldual._convex.operators.wavelets import Curvelets, Wavelets

GRIDS = [((5, 7), (1, 1)), ((1, 6), (1, 1)), ((2, 2), (1, 3)), ((3, 5, 4), (0.2, 1, 1))]


def matrix(function, shape):
    return np.array([function(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


def stencils(shape, spacing):
    gradient, ndim = Gradient(spacing), len(shape)
    tensor = np.zeros((ndim * (ndim + 1) // 2, *shape))
    tensor[:ndim], tensor[ndim] = 0.5, rng().uniform(-0.5, 0.5, shape)
    return [
        (gradient, shape),
        (SymmetrizedGradient(spacing), (ndim, *shape)),
        (hessian(spacing), shape),
        (Chain(gradient, InverseBlur(gradient, 0.7)), shape),
        (Steered(gradient, None, 0.7), shape),
        (Steered(gradient, tensor, 0.7), shape),
        (BoxSum((2, 3)), shape),
    ]


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_adjoints_are_transposes_and_norms_are_bounds(shape, spacing):
    for k, domain in stencils(shape, spacing):
        forward = matrix(k.forward, domain)
        back = matrix(k.adjoint, k.forward(np.zeros(domain)).shape)
        np.testing.assert_allclose(back, forward.T, atol=1e-10, err_msg=repr(k))
        assert np.linalg.norm(forward, 2) <= (k.norm or 6) * (1 + 1e-9)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_derivatives_match_sparse_matrices(shape, spacing):
    u = rng().random(shape)
    slopes = cvxpy_oracles.gradient(u.ravel(), shape, spacing)
    np.testing.assert_allclose(Gradient(spacing).forward(u).ravel(), np.ravel(slopes))
    bends = np.ravel(cvxpy_oracles.strain(slopes, shape, spacing))
    np.testing.assert_allclose(hessian(spacing).forward(u).ravel(), bends, atol=1e-12)


def test_a_ramp_does_not_bend_even_at_the_border():
    assert abs(hessian((1, 2)).forward(np.add.outer(np.arange(5.0), 3 * np.arange(6)))).max() == 0


@pytest.mark.parametrize(
    ("sides", "margin"),
    [
        ((5, 7), [(0, 0), (0, 0)]),
        ((4, 7), [(1, 2), (3, 3)]),
        ((5, 7), [(2, 2), (3, 3)]),
        ((3, 5, 3), [(0, 1), (2, 2), (1, 1)]),
    ],
)
def test_convolution_is_scipys_and_wraps_only_past_the_margin(sides, margin):
    kernel, u = rng().random(sides), rng(1).random((4, 7, 13)[-len(sides) :])
    k = Convolution(kernel, tuple(margin))
    inner = tuple(slice(a, n - b) for (a, b), n in zip(margin, u.shape, strict=True))
    wanted = np.zeros_like(u)
    wanted[inner] = ndimage.convolve(u, kernel, mode="wrap")[inner]
    np.testing.assert_allclose(k.forward(u), wanted)
    forward = matrix(k.forward, u.shape)
    np.testing.assert_allclose(matrix(k.adjoint, u.shape), forward.T, atol=1e-12)
    assert np.linalg.norm(forward, 2) <= k.norm * (1 + 1e-12)


def test_folding_is_the_adjoint_of_mirroring_wider_than_the_image():
    widths = [(7, 1), (0, 9)]
    forward = matrix(lambda u: mirror(u, widths), (3, 4))
    np.testing.assert_allclose(matrix(lambda y: fold(y, widths), (11, 13)), forward.T)


@pytest.mark.parametrize("frame", [Wavelets, Curvelets])
@pytest.mark.parametrize("shape", [(21, 34), (9, 12, 10)])
def test_frames_have_adjoints_and_leave_brightness_free(frame, shape):
    k, u = frame(shape, np.float64), rng().standard_normal(shape)
    y = rng(1).standard_normal(k.dual_shape)
    assert np.vdot(k.forward(u), y) == pytest.approx(np.vdot(u, k.adjoint(y)))
    assert abs(k.forward(np.ones(shape))).max() < 1e-6
    for _ in range(10):
        u = k.adjoint(k.forward(u / np.linalg.norm(u)))
    assert np.linalg.norm(u) ** 0.5 <= k.norm
