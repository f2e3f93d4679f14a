"""The steps keep the conditions under which they are proved, and have the speed that is claimed."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from phantoms import blocks, rmse, rng
from task_cases import CALLS, WHOLE

import napari_primaldual as npd
from napari_primaldual._convex.measures import Measures
from napari_primaldual._convex.pdhg import Step, adjoint_sum, primal_step
from napari_primaldual._convex.problem import Block, Saddle
from napari_primaldual._solver.step_sizes import choose_rule
from napari_primaldual._solver.workspace import Workspace
from napari_primaldual.convex import Gradient, HuberNorm, Identity, SquaredDistance

IMAGE = blocks((32, 32))
HUBER_ROF = Saddle(
    g=SquaredDistance(IMAGE, 2.0),
    blocks=(Block(HuberNorm(alpha=1e-4), Gradient()),),
    start=IMAGE,
    dual_shapes=((2, *IMAGE.shape),),
    ndim=2,
    norm=8**0.5,
    scale=1.0,
    dual_scale=1.0,
)
LOPSIDED = Measures(0, 0, 1.0, 1e-6, 0, 0, 1, 0)


def test_the_primal_step_is_that_of_the_paper():
    """For G = ½ (x − 6)², K = 1, x = 1 and y = 2: x⁺ = (1 − 0.5 · 2 + 0.5 · 6) / 1.5 = 2."""
    g, block = SquaredDistance(6.0), Block(SquaredDistance(), Identity())
    x, x_bar = primal_step(g, [block], np.ones(1), [np.full(1, 2.0)], Step(0.5, 1.0, 0.8, 1.5))
    assert (x[0], x_bar[0]) == pytest.approx((2.5, 2.8))


@pytest.mark.parametrize("algorithm", ["basic", "accelerated", "linear", "restarted"])
def test_steps_keep_their_bound_and_are_fixed_in_the_end(algorithm):
    problem = replace(HUBER_ROF, start=IMAGE.astype(np.float32))
    rule = choose_rule(problem, algorithm)
    tau, steps = rule.tau, []
    for done in range(0, 20_000, 100):
        more, tau = rule.steps(tau, done, 100)
        assert more[-1].rho == 1, "A relaxed iterate may lie outside the constraints."
        steps += more
        tau = rule.rebalanced(tau, LOPSIDED, done + 100)
    # Each σ goes with the τ that follows it, unless that was rebalanced in between.
    pairs = [(a.sigma, b.tau) for a, b in pairwise(steps) if a.rho != 1 or rule.rho == 1]
    assert all(0.99 < sigma * tau * problem.norm**2 < 1 for sigma, tau in pairs)
    assert all(0 < step.rho < 2 for step in steps)
    assert len({step.tau for step in steps[-1000:]}) == 1


def test_rebalancing_favours_the_variable_that_lags_until_it_ends():
    rule = choose_rule(HUBER_ROF, "basic")
    other_way = LOPSIDED._replace(primal_residual=1e-6, dual_residual=1.0)
    assert (
        rule.rebalanced(rule.tau, other_way, 100)
        < rule.tau
        < rule.rebalanced(rule.tau, LOPSIDED, 100)
    )
    assert rule.rebalanced(rule.tau, LOPSIDED, 2000) == rule.tau


def test_acceleration_gains_far_more_than_the_first_power_of_the_iterations():
    exact, few, many = (
        npd.denoise(IMAGE, weight=0.2, tol=0, max_iter=n) for n in (20_000, 50, 500)
    )
    assert rmse(many, exact.image) < rmse(few, exact.image) / 50


@pytest.mark.parametrize("name", [name for name in CALLS | WHOLE if name != "zoom"])
def test_the_norm_of_each_task_bounds_its_operators(name, monkeypatch):
    """By power iteration. That of a zoom holds after subsampling, and has a test of its own."""
    problems, minimize = [], Workspace.minimize

    def record(work, problem, *arguments, **keywords):
        problems.append(problem)
        return minimize(work, problem, *arguments, **keywords)

    monkeypatch.setattr(Workspace, "minimize", record)
    # The norm of the Fourier step holds in its own metric: see test_preconditioner.py.
    plain = {"algorithm": "basic"} if name == "deconvolve" else {}
    (CALLS | WHOLE)[name](max_iter=1, backend="numpy", **plain)
    problem = problems[-1]
    x = rng().standard_normal(problem.start.shape)
    for _ in range(60):
        x = adjoint_sum(
            problem.blocks, [k.forward(x / np.linalg.norm(x)) for _, k in problem.blocks]
        )
    assert np.linalg.norm(x) ** 0.5 <= problem.norm * (1 + 1e-5)


def test_the_norm_of_a_flow_covers_steep_further_channels(monkeypatch):
    """Usually the gradient's norm hides theirs."""
    problems, minimize = [], Workspace.minimize
    monkeypatch.setattr(
        Workspace, "minimize", lambda *given: problems.append(given[1]) or minimize(*given)
    )
    first = rng().random((2, 12, 12))
    npd.optical_flow(first, 100 * first, axes="CYX", model="plain", max_iter=1, backend="numpy")
    vectors = problems[-1].blocks[-1].k.vectors
    assert 8**0.5 < np.linalg.norm(vectors[0], axis=0).max() <= problems[-1].norm
