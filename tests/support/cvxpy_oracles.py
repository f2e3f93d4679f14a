"""The energies, stated a second time with sparse matrices and solved by CVXPY."""

from functools import reduce
from itertools import combinations

import cvxpy as cp
import numpy as np
from scipy import sparse


def _along(matrix, axis, shape):
    return reduce(
        sparse.kron, [matrix if a == axis else sparse.eye(n) for a, n in enumerate(shape)]
    )


def _forward(n):
    return sparse.diags([[-1.0] * (n - 1) + [0.0], [1.0] * (n - 1)], [0, 1], (n, n))


def differences(shape, spacing=None):
    spacing = spacing or [1] * len(shape)
    return [_along(_forward(n), a, shape) / spacing[a] for a, n in enumerate(shape)]


def gradient(u, shape, spacing=None):
    return [d @ u for d in differences(shape, spacing)]


def strain(v, shape, spacing=None):
    """Of slopes between the pixels. Entries that would need a slope across the border are zero."""
    d, spacing = differences(shape, spacing), spacing or [1] * len(shape)

    def without(axis, ends):
        keep = np.ones(shape[axis])
        keep[ends] = 0
        return _along(sparse.diags(keep), axis, shape)

    pure = [without(a, [0, -1]) @ -d[a].T @ v[a] for a in range(len(shape))]
    mixed = [
        (without(a, [-1]) @ d[b] @ v[a] + without(b, [-1]) @ d[a] @ v[b]) / np.sqrt(2)
        for a, b in combinations(range(len(shape)), 2)
    ]
    return pure + mixed


def lengths(parts):
    return cp.norm(cp.vstack(parts), 2, axis=0)


def prior(name, u, shape, spacing=None, huber=None, blur=None, curvature=None):
    slopes = gradient(u, shape, spacing)
    if name == "tv":
        return cp.sum(lengths(slopes))
    if name == "huber":
        return cp.sum(cp.huber(lengths(slopes), huber)) / (2 * huber)
    if name == "tgv":
        v = [cp.Variable(u.size) for _ in shape]
        first = lengths([s - part for s, part in zip(slopes, v, strict=True)])
        return cp.sum(first) + curvature * cp.sum(lengths(strain(v, shape, spacing)))
    bending = cp.sum(lengths(strain(slopes, shape, spacing)))
    if name == "hessian":
        return bending
    sharp = u + blur**2 / 2 * sum(d.T @ d for d in differences(shape, spacing)) @ u
    return prior("tv", sharp, shape, spacing) + curvature * bending


def distance(noise, u, g):
    if noise == "poisson":
        return cp.sum(u) - g[g > 0] @ cp.log(u[g > 0])
    return cp.sum_squares(u - g) / 2 if noise == "gaussian" else cp.norm1(u - g)


def minimum(energy, constraints=()):
    return cp.Problem(cp.Minimize(energy), list(constraints)).solve(cp.CLARABEL)


def assert_minimises(energy, found, rtol=1e-4, constraints=lambda u: ()):
    """`energy` takes a flat variable. Any other variables in it are minimised out."""
    u = cp.Variable(found.size)
    least = minimum(energy(u), constraints(u))
    reached = minimum(energy(u), [u == found.ravel()])
    assert abs(reached - least) <= rtol * abs(least), (reached, least)
