"""The iteration as a generator over explicit state, and the driver that stops it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import isfinite, prod, sqrt

from .._backends.choice import make_engine
from .._backends.formulas import Engine, Sums
from .._backends.memory import aligned_zeros
from .._backends.threads import thread_count
from .._convex.grid import Array
from .._convex.problem import Saddle
from .report import Check, Outcome
from .rules import Rule, choose_rule

_SHORTEST_ROUND, _LONGEST_ROUND = 16, 128


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    algorithm: str = "auto"
    backend: str = "auto"
    theta: float = 1.0
    threads: int = field(default_factory=thread_count)


@dataclass
class State:
    """All that the iteration remembers. Going on from a copy gives the same iterates."""

    x: Array
    y: tuple[Array, ...]
    tau: float | None = None
    """None starts the step rule afresh, as after a change to the problem."""
    iteration: int = 0

    @classmethod
    def fresh(cls, problem: Saddle) -> "State":
        x = aligned_zeros(problem.start.shape, problem.start.dtype)
        x[...] = problem.start
        return cls(x, tuple(aligned_zeros(shape, x.dtype) for shape in problem.dual_shapes))


def rounds(
    problem: Saddle, state: State, rule: Rule, engine: Engine, until: int
) -> Iterator[Check]:
    """Advance `state` in place up to iteration `until`, with a check after each round.

    Rounds depend on the iteration count alone, so every backend makes the same ones.
    """
    while state.iteration < until:
        count = min(max(_SHORTEST_ROUND, state.iteration // 8), _LONGEST_ROUND)
        steps, tau = rule.steps(state.tau or rule.tau, min(count, until - state.iteration))
        engine.advance(steps)
        sums = engine.measure(steps[-1])
        state.iteration += len(steps)
        state.tau = rule.rebalanced(tau, sums, state.iteration)
        yield _judge(problem, sums, state.iteration)


def run(
    problem: Saddle,
    state: State,
    settings: Settings,
    watch: Callable[[Check], None] | None = None,
) -> Outcome:
    """Iterate on `state` until it is accurate enough, or has had `max_iter` more iterations."""
    rule = choose_rule(problem, settings.algorithm, settings.theta)
    engine = make_engine(settings.backend, problem, state.x, state.y, settings.threads)
    history, converged = [], False
    for check in rounds(problem, state, rule, engine, state.iteration + settings.max_iter):
        history.append(check)
        if watch:
            watch(check)
        converged = settings.tol > 0 and check.accuracy <= settings.tol
        if converged:
            break
    return Outcome(rule.name, engine.name, converged, tuple(history))


def _judge(problem: Saddle, sums: Sums, iteration: int) -> Check:
    entries, energy = problem.start.size, sums.energy * problem.energy_unit
    primal = sqrt(sums.primal_residual / entries) / problem.dual_scale
    dual = sqrt(sums.dual_residual / sum(map(prod, problem.dual_shapes))) / problem.scale
    if not isfinite(primal + dual):
        raise FloatingPointError(
            f"The iterates are no longer finite after {iteration} iterations. Check that the data "
            "is finite, that each adjoint matches its operator, and that no norm is understated."
        )
    if isfinite(sums.gap):
        accuracy = max(sums.gap, 0) / (entries * problem.scale * problem.dual_scale)
        return Check(iteration, energy, accuracy, "gap")
    return Check(iteration, energy, max(primal, dual), "residual")
