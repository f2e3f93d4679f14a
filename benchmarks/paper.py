"""Tables 1 to 3 of Chambolle and Pock, J. Math. Imaging Vis. 40 (2011).

Each rule runs with the paper's parameters, and as it ships.

The energies are theirs too: TV(u) + λ/2 ‖u − g‖², or λ ‖u − g‖₁, on a 256² picture in [0, 1].
"""

from functools import partial
from itertools import count, islice
from types import SimpleNamespace

import numpy as np
from common import rmse, table
from skimage import data, transform

from napari_primaldual import convex
from napari_primaldual._backends.dispatch import Backend
from napari_primaldual._convex.problem import Block, Saddle
from napari_primaldual._solver.fista_admm import METHODS, admm, fista
from napari_primaldual._solver.iterate import State, rounds
from napari_primaldual._solver.step_sizes import Rule, choose_rule
from napari_primaldual._solver.stopping import Stopping

L, MOST = 8**0.5, 40_000
CLEAN = transform.downscale_local_mean(data.camera(), 2) / 255
# For λ = 16 and then 8: the iterations to an RMSE of 1e-4 and of 1e-6.
TABLE_1 = {
    "basic": (214, 19544, 309, 24505),
    "accelerated": (108, 937, 174, 1479),
    "restarted": (124, 1221, 200, 1890),
    "arrow-hurwicz": (64, 498, 122, 805),
    "fista": (107, 999, 173, 1540),
    "admm": (284, 25584, 414, 33917),
}


def problem_of(g, f):
    return Saddle(
        g=g,
        blocks=(Block(f, convex.Gradient()),),
        start=g.target,
        dual_shapes=((2, *CLEAN.shape),),
        ndim=2,
        norm=L,
        scale=1.0,
        dual_scale=1.0,
    )


def primal_dual(rule, problem):
    state, tau = State.fresh(problem), rule.tau
    engine = Backend().engine(problem, state.x, state.y)
    for done in count():
        steps, tau = rule.steps(tau, done, 1)
        engine.round(steps)
        yield state.x


def as_shipped(name, problem):
    """The iterates of the rule that `algorithm=name` gives, with its rounds and its rebalancing."""
    state, found = State.fresh(problem), []
    inner = Backend().engine(problem, state.x, state.y)

    def round_by_steps(steps):
        for step in steps:
            measures = inner.round([step])
            found.append(state.x.copy())
        return measures

    engine = SimpleNamespace(round=round_by_steps)
    for _ in rounds(problem, state, choose_rule(problem, name), engine, Stopping(0, MOST)):
        yield from found
        found.clear()


def other(method, problem):
    state = State.fresh(problem)
    return (x for x, _ in method(problem, state.x, state.y))


def stepped(name, tau, product=1.0, **more):
    return partial(primal_dual, Rule(name, tau, product / (L * L * tau), **more))


def errors(iterates, error, least):
    found = []
    for x in islice(iterates, MOST):
        found.append(error(x))
        if found[-1] < least:
            break
    return np.array(found)


def beside(found, limit, theirs):
    return f"{np.argmax(found < limit) + 1 if found[-1] < limit else f'over {MOST}'} ({theirs})"


def minimiser(problem, iterations):
    stated = convex.Problem(
        f=problem.blocks[0].f, k=convex.Gradient(), g=problem.g, x0=problem.start
    )
    return convex.solve(stated, tol=0, max_iter=iterations)


def run(bench):
    rng, curves, cells = np.random.default_rng(0), {}, {name: [] for name in TABLE_1}
    shipped = {name: [] for name in TABLE_1 if name not in METHODS}
    for column, (lam, noise) in enumerate([(16.0, 0.05), (8.0, 0.1)]):
        g = convex.SquaredDistance(rng.normal(CLEAN, noise), lam)
        problem = problem_of(g, convex.GroupNorm())
        exact = minimiser(problem, 100_000).x
        # The paper prints γ = 0.7 λ, but its counts are those of half that in its formula for θ.
        methods = {
            "basic": stepped("basic", 0.01),
            "accelerated": stepped("accelerated", 1 / L, gamma=0.35 * lam),
            "restarted": stepped("restarted", 4 / lam, restarts=True),
            "arrow-hurwicz": stepped("arrow-hurwicz", 0.02, 4, theta=0.0, gamma=0.35 * lam),
            "fista": partial(other, fista),
            "admm": partial(other, partial(admm, penalty=20)),
        }
        for name, method in methods.items():
            theirs = list(zip((1e-4, 1e-6), TABLE_1[name][2 * column :], strict=False))
            curves[name] = errors(method(problem), partial(rmse, exact), 1e-6)
            cells[name] += [beside(curves[name], limit, n) for limit, n in theirs]
            if name in shipped:
                curves[name] = errors(as_shipped(name, problem), partial(rmse, exact), 1e-6)
                shipped[name] += [beside(curves[name], limit, n) for limit, n in theirs]
    head = [f"λ = {lam}, {e}" for lam in (16, 8) for e in ("1e-4", "1e-6")]
    for title, rows in (("ROF, as shipped", shipped), ("With the paper's steps", cells)):
        table([title, *head], ([name, *row] for name, row in rows.items()))

    speckled = np.where(rng.random(CLEAN.shape) < 0.25, rng.integers(0, 2, CLEAN.shape), CLEAN)
    l1 = problem_of(convex.AbsoluteDistance(speckled, 1.5), convex.GroupNorm())
    least = minimiser(l1, 50_000).report.history[-1].energy

    def excess(x):
        return (
            l1.g.value(x).sum() + convex.GroupNorm().value(convex.Gradient().forward(x)).sum()
        ) / least - 1

    rows = []
    for name, method, theirs in [
        ("basic", stepped("basic", 0.02), (187, 421)),
        ("basic, as shipped", partial(as_shipped, "basic"), (187, 421)),
        ("admm", partial(other, partial(admm, penalty=10)), (385, 916)),
    ]:
        found = errors(method(l1), excess, 1e-5)
        rows.append(
            [name, *(beside(found, e, n) for e, n in zip((1e-4, 1e-5), theirs, strict=True))]
        )
    table(["TV-L1, excess energy", "1e-4", "1e-5"], rows)

    huber = problem_of(convex.SquaredDistance(g.target, 5.0), convex.HuberNorm(alpha=0.05))
    linear = partial(primal_dual, choose_rule(huber, "linear"), huber)
    found = errors(linear(), partial(rmse, next(islice(linear(), 2000, None))), 1e-15)
    table(["Huber-ROF", "RMSE 1e-15"], [["linear", beside(found, 1e-15, 187)]])
    if bench.pictures:
        plot(curves, found, bench.pictures / "convergence.png")


def plot(curves, linear, path):
    from matplotlib.figure import Figure

    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, found in curves.items():
        left.loglog(np.arange(len(found)) + 1, found, label=name)
    for power, label, style in ((1, "1/N", ":"), (2, "1/N²", "--")):
        ends = np.array([10, 10 ** (1 + 3.5 / power)])
        left.loglog(ends, 0.01 * (10 / ends) ** power, "k" + style, label=label, linewidth=1)
    left.set(
        title="ROF, λ = 8, with the rules as shipped",
        xlabel="Iterations",
        ylabel="RMSE from the minimiser",
    )
    left.legend(fontsize=8)
    right.semilogy(linear)
    right.set(title="Huber-ROF, linear algorithm", xlabel="Iterations")
    figure.savefig(path, dpi=100)
