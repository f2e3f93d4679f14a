from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_oracles import lengths, minimum
from phantoms import rng

from napari_primaldual import convex
from napari_primaldual._convex.terms.distances import SampledPoissonDistance, SummedDistance
from napari_primaldual._convex.terms.optical_flow import AbsoluteResidual
from napari_primaldual._convex.terms.potts import Linear, ManyPairedBalls, PairedBalls, SimplexCost
from napari_primaldual._convex.terms.spectral import SpectralDistance

SHAPE = (3, 5)
G, W = rng(1).random(SHAPE) + 0.1, rng(2).random(SHAPE) * [0, 1, 1, 1, 1]
SAMPLES = np.sort(rng(3).random((4, *SHAPE)), 0)

# Each term, the same function in CVXPY, and its constraints.
TERMS = {
    "squared": (convex.SquaredDistance(G, W), lambda u: (cp.multiply(W / 2, (u - G) ** 2), [])),
    "absolute": (convex.AbsoluteDistance(G, W), lambda u: (cp.multiply(W, cp.abs(u - G)), [])),
    "poisson": (convex.PoissonDistance(G, 2.0), lambda u: (2 * cp.kl_div(G, u), [])),
    "sampled poisson": (
        SampledPoissonDistance(G, W),
        lambda u: (cp.multiply(W[:, 1:], cp.kl_div(G[:, 1:], u[:, 1:])), []),
    ),
    "group": (convex.GroupNorm(W[0]), lambda u: (cp.multiply(W[0], lengths(list(u))), [])),
    "huber": (
        convex.HuberNorm(0.7, alpha=0.9),
        lambda u: (0.7 * cp.huber(lengths(list(u)), 0.9) / 1.8, []),
    ),
    "bounded": (
        convex.Bounded(convex.AbsoluteDistance(G), 0.2, 0.8),
        lambda u: (cp.abs(u - G), [u >= 0.2, u <= 0.8]),
    ),
    "summed": (
        convex.Bounded(SummedDistance(SAMPLES, 4.0), -3.0, 3.0),
        lambda u: (sum(cp.abs(u - s) for s in SAMPLES), [cp.abs(u) <= 3]),
    ),
    "linear": (
        convex.Bounded(Linear(G), 0.0, 1.0),
        lambda u: (cp.multiply(G, u), [u >= 0, u <= 1]),
    ),
    "simplex": (SimplexCost(G), lambda u: (cp.multiply(G, u), [u >= 0, cp.sum(u, 0) == 1])),
    "residual": (
        AbsoluteResidual(W, G[0]),
        lambda u: (cp.abs(cp.sum(cp.multiply(W, u), 0) - G[0]), []),
    ),
}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("step", [0.1, 2.5])
def test_prox_value_and_conjugate_follow_their_definitions(name, step):
    term, stated = TERMS[name]
    x, u = rng().normal(0.3, 1, SHAPE), cp.Variable(SHAPE)
    values, constraints = stated(u)
    least = minimum(cp.sum_squares(u - x) / 2 + step * cp.sum(values), constraints)
    found = term.prox(x, step)
    np.testing.assert_allclose(found, u.value, atol=5e-4)
    value = np.sum(term.value(found))
    assert np.sum((found - x) ** 2) / 2 + step * value == pytest.approx(least, abs=1e-6)
    slope = term.prox_conjugate(x / step, 1 / step)
    np.testing.assert_allclose(found + step * slope, x, atol=1e-10)  # Moreau
    if name != "residual":  # Its conjugate is not known to the solver.
        assert value + np.sum(term.conjugate(slope)) == pytest.approx(np.vdot(found, slope))


@pytest.mark.parametrize(
    ("term", "labels"), [(PairedBalls, 3), (PairedBalls, 4), (ManyPairedBalls, 6)]
)
def test_dykstra_projects_onto_the_paired_balls(term, labels):
    y = rng().normal(0, 0.6, (2, labels, 4))
    p = [cp.Variable((2, 4)) for _ in range(labels)]
    near = [cp.norm(a - b, 2, axis=0) <= 1 for a, b in combinations(p, 2)]
    minimum(sum(cp.sum_squares(part - y[:, i]) for i, part in enumerate(p)), near)
    wanted = np.stack([part.value for part in p], 1)
    np.testing.assert_allclose(term(1.0).prox_conjugate(y, 1.0), wanted, atol=0.01)


def test_the_spectral_prox_solves_its_normal_equations():
    real, imaginary = rng().standard_normal((2, 2, *SHAPE))
    response, target = real + 1j * imaginary
    a = np.array(
        [(response * np.fft.fftn(e.reshape(SHAPE), norm="ortho")).ravel() for e in np.eye(15)]
    ).T
    normal, pull = np.eye(15) + 2 * (a.conj().T @ a).real, 2 * (a.conj().T @ target.ravel()).real
    found = SpectralDistance(response, target).prox(G, 2.0)
    np.testing.assert_allclose(found.ravel(), np.linalg.solve(normal, G.ravel() + pull))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: convex.GroupNorm(-1), "weight"),
        (lambda: convex.HuberNorm(alpha=0), "alpha"),
        (lambda: convex.PoissonDistance(-G), "target"),
        (lambda: convex.Bounded(convex.Zero(), 1, 0), "low"),
        (lambda: convex.Gradient((1, 0)), "spacing"),
    ],
)
def test_impossible_parts_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
