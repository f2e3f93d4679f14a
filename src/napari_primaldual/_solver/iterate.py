"""The iteration as a generator over explicit state, and the driver that stops it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod, sqrt
from typing import TypeAlias

from .._backends.cpu.alignment import aligned_zeros
from .._backends.dispatch import Backend
from .._convex.arrays import Array
from .._convex.device import on_host
from .._convex.pdhg import Engine
from .._convex.problem import Saddle
from .report import Check, Outcome, Stopped
from .step_sizes import Rule, choose_rule
from .stopping import judge

_SHORTEST_ROUND, _LONGEST_ROUND = 16, 128
_LARGE = 2**22
"""Images of more pixels than this start with longer rounds: a round may be a pass over a disk."""

Watch: TypeAlias = Callable[[Check], None]


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    algorithm: str = "auto"
    backend: Backend = field(default_factory=Backend)
    theta: float = 1.0

    def met(self, check: Check) -> bool:
        return self.tol > 0 and check.accuracy <= self.tol

    def progress(self, check: Check) -> float:
        """The share of the work that is done, as the accuracy falls about as 1 / iterations²."""
        by_accuracy = sqrt(self.tol / max(check.accuracy, self.tol)) if self.tol else 0.0
        return min(max(by_accuracy, check.iteration / self.max_iter), 1.0)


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
        x = problem.start
        if not (problem.spare_start and x.flags.c_contiguous):
            x = aligned_zeros(x.shape, x.dtype)
            x[...] = on_host(problem.start)
        return cls(x, tuple(aligned_zeros(shape, x.dtype) for shape in problem.dual_shapes))

    def restarted(self) -> "State":
        """The same x and y, as the start of another problem."""
        return State(self.x, self.y)


def rounds(
    problem: Saddle, state: State, rule: Rule, engine: Engine, until: int
) -> Iterator[Check]:
    """Advance `state` in place up to iteration `until`, with a check after each round.

    Rounds depend on the iteration count alone, so every backend makes the same ones.
    """
    shortest = _SHORTEST_ROUND * (3 if prod(problem.start.shape) > _LARGE else 1)
    while state.iteration < until:
        count = min(max(shortest, state.iteration // 8), _LONGEST_ROUND)
        steps, tau = rule.steps(
            state.tau or rule.tau, state.iteration, min(count, until - state.iteration)
        )
        sums = engine.round(steps)
        state.iteration += len(steps)
        state.tau = rule.rebalanced(tau, sums, state.iteration)
        yield judge(problem, sums, state.iteration)


def run(
    problem: Saddle,
    state: State,
    settings: Settings,
    engine: Engine,
    watch: Watch | None = None,
    past: Sequence[Check] = (),
) -> Outcome:
    """Iterate on `state` until it is accurate enough, or has had `max_iter` iterations in all.

    `past` holds the checks that led to `state`, where a run is resumed.
    """
    rule = choose_rule(problem, settings.algorithm, settings.theta)
    history, checks = list(past), rounds(problem, state, rule, engine, settings.max_iter)
    reason = "max_iter"
    try:
        while not (history and settings.met(history[-1])) and (check := next(checks, None)):
            history.append(check)
            if watch:
                watch(check)
    except Stopped:
        reason = "stopped"
    engine.finish()
    reason = "converged" if settings.met(history[-1]) else reason
    return Outcome(rule.name, engine.name, reason, tuple(history))
