import cvxpy as cp
import numpy as np
import pytest
from cvxpy_oracles import assert_minimises, distance, prior
from phantoms import blocks, rng

import napari_primaldual as npd
from napari_primaldual import convex
from napari_primaldual._convex.pdhg import Step, dual_step, primal_step
from napari_primaldual._convex.problem import Block
from napari_primaldual._tasks.custom.splitting import _split

G = blocks((10, 12))
ALGORITHMS = ["basic", "accelerated", "linear", "restarted", "arrow-hurwicz", "fista", "admm"]


class Matrix(convex.Operator):
    def __init__(self, a):
        self.a = a

    def forward(self, x):
        return self.a @ x

    def adjoint(self, y):
        return self.a.T @ y


class Lasso(convex.Term):
    def value(self, x):
        return abs(x).sum()

    def prox(self, x, step):
        return np.sign(x) * np.maximum(abs(x) - step, 0)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_reaches_the_minimiser(algorithm):
    result = npd.denoise(G, weight=0.2, huber=0.02, algorithm=algorithm, tol=1e-7)
    assert (result.report.algorithm, result.report.stop_reason) == (algorithm, "converged")
    assert_minimises(
        lambda u: distance("gaussian", u, G.ravel()) + 0.2 * prior("huber", u, G.shape, huber=0.02),
        result.image,
    )


@pytest.mark.parametrize("algorithm", ["basic", "admm"])
def test_tv_l1_needs_no_strong_convexity(algorithm):
    found = npd.denoise(G, noise="impulse", weight=0.5, algorithm=algorithm, tol=1e-6).image
    assert_minimises(
        lambda u: distance("impulse", u, G.ravel()) + 0.5 * prior("tv", u, G.shape), found
    )


@pytest.mark.parametrize(
    ("keywords", "chosen"),
    [({}, "accelerated"), ({"huber": 0.1}, "linear"), ({"noise": "impulse"}, "basic")],
)
def test_the_algorithm_follows_the_convexity(keywords, chosen):
    assert npd.denoise(G, weight=0.1, **keywords).report.algorithm == chosen


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"algorithm": "linear"}, "smooth F"),
        ({"algorithm": "accelerated", "noise": "impulse"}, "strongly convex"),
        ({"algorithm": "restarted", "noise": "impulse"}, "strongly convex"),
        ({"algorithm": "fista", "noise": "impulse"}, "smooth dual"),
        ({"algorithm": "admm", "regularizer": "tgv"}, "cosine transform"),
    ],
)
def test_an_unfit_algorithm_is_refused_with_the_reason(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        npd.denoise(G, weight=0.1, **keywords)


def test_the_gap_bounds_the_excess_energy_and_closes_on_a_thin_grid():
    result = npd.denoise(blocks((6, 10, 12)), weight=0.1, spacing=(0.2, 1, 1), tol=1e-9)
    history = result.report.history
    assert result.report.converged
    assert len(history) > 3
    for check in history:  # The gap is per voxel, and relative to the weight times the range.
        gap = check.accuracy * 720 * 0.1 * np.ptp(blocks((6, 10, 12)))
        assert check.energy - history[-1].energy <= gap + 1e-12


def test_the_limit_is_reported():
    report = npd.denoise(G, weight=1, tol=1e-12, max_iter=21).report
    assert (report.iterations, report.stop_reason, report.converged) == (21, "max_iter", False)
    assert "max_iter" in str(report)


@pytest.mark.parametrize("frames", [1, 5])
def test_progress_stop_and_cancel(frames):
    series, seen = np.stack([G] * frames), []
    keywords = {"axes": "TYX", "weight": 0.3, "tol": 0, "max_iter": 2000}
    npd.denoise(series, **keywords, callback=lambda progress: seen.append(progress.fraction))
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] == pytest.approx(1)

    def raising(request):
        def callback(_):
            raise request

        return callback

    keywords["max_iter"] = 10**8
    stopped = npd.denoise(series, **keywords, callback=raising(npd.Stopped))
    assert stopped.report.stop_reason == "stopped"
    assert stopped.image.std() < 0.9 * G.std()
    with pytest.raises(npd.Cancelled):
        npd.denoise(series, **keywords, callback=raising(npd.Cancelled))


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_problem_of_ones_own(scale):
    a, b = rng().standard_normal((15, 30)), scale * rng(1).standard_normal(15)
    f = convex.SquaredDistance(b, 1 / scale)
    solution = convex.solve(convex.Problem(f=f, k=Matrix(a), g=Lasso(), x0=np.zeros(30)))
    assert solution.report.history[-1].measure == "residual"
    assert_minimises(lambda u: cp.sum_squares(a @ u - b) / (2 * scale) + cp.norm1(u), solution.x)
    np.testing.assert_allclose(solution.y, (a @ solution.x - b) / scale, atol=1e-3)


def test_a_wrong_adjoint_is_caught():
    class Wrong(Matrix):
        def adjoint(self, y):
            return self.a @ y

    problem = convex.Problem(f=Lasso(), k=Wrong(rng().random((4, 4))), g=Lasso(), x0=np.ones(4))
    with pytest.raises(ValueError, match="not the adjoint"):
        convex.solve(problem)


def test_the_basic_algorithm_is_douglas_rachford_for_the_identity():
    f, g, tau = convex.AbsoluteDistance(0.3), convex.SquaredDistance(G, 2.0), 0.7
    step, block, x, y = Step(tau, 1 / tau, 1, 1), Block(f, convex.Identity()), G**2, 0 * G
    split = _split(f, g, None, convex.Identity(), x, tau)
    for _ in range(12):
        x, x_bar = primal_step(g, [block], x, [y], step)
        y = dual_step(block, x_bar, y, step)
        theirs, _, slope, _ = next(split)
        np.testing.assert_allclose([x, y], [theirs, slope], atol=1e-12)


def test_davis_yin_minimises_three_terms():
    box, smooth = convex.Bounded(convex.Zero(), 0.3, 0.7), convex.HuberNorm(0.8, alpha=0.1)
    found = convex.davis_yin(convex.AbsoluteDistance(G), box, smooth, G, k=convex.Gradient()).x
    assert_minimises(
        lambda u: distance("impulse", u, G.ravel()) + 0.8 * prior("huber", u, G.shape, huber=0.1),
        found,
        constraints=lambda u: [u >= 0.3, u <= 0.7],
    )
    with pytest.raises(ValueError, match="below 2 / L"):
        convex.davis_yin(box, box, smooth, G, step=10)
    with pytest.raises(ValueError, match="smooth term"):
        convex.davis_yin(box, box, Lasso(), G)
