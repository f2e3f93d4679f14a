"""The iteration as a generator over explicit state, and the driver that stops it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import TypeAlias, cast

from .._backends.cpu.alignment import aligned, aligned_zeros
from .._backends.dispatch import Backend
from .._convex.arrays import Array
from .._convex.device import is_on_device, on_host
from .._convex.measures import Engine
from .._convex.problem import Saddle
from .algorithms import Algorithm
from .report import Check, Outcome, Stopped, StopReason
from .step_sizes import Rule, choose_rule
from .stopping import Stopping, anchor_is_due, way_left

_SHORTEST_ROUND, _LONGEST_ROUND, _ROUND_SHARE = 16, 128, 8
"""Between these limits a round is an eighth of the iterations so far, so few are spent in vain."""
_LARGE, _LARGE_ROUND = 2**22, 48
"""Images of more pixels than this start with longer rounds: a round may be a pass over a disk."""

Watch: TypeAlias = Callable[[Check], None]


@dataclass(frozen=True)
class Settings:
    """How a problem is solved."""

    stopping: Stopping
    algorithm: Algorithm = "auto"
    backend: Backend = field(default_factory=Backend)
    theta: float = 1.0

    def stopping_early(self, residual_factor: float | None = None) -> "Settings":
        """The same for a solve that need not reach the minimiser."""
        factor = residual_factor or self.stopping.residual_factor
        return replace(self, stopping=replace(self.stopping, rough=True, residual_factor=factor))

    def stopping_after(self, iterations: int) -> "Settings":
        """The same for a solve whose result is known to be useful after so many iterations."""
        return replace(self, stopping=replace(self.stopping, rough=True, enough=iterations))


@dataclass
class State:
    """All that the iteration remembers. Going on from a copy gives the same iterates."""

    x: Array
    y: tuple[Array, ...]
    tau: float | None = None
    """None starts the step rule afresh, as after a change to the problem."""
    iteration: int = 0
    anchored_at: int = 0
    """The iteration whose x the engine holds as its anchor."""

    @classmethod
    def fresh(cls, problem: Saddle) -> "State":
        """The problem's start, with y = 0."""
        x = problem.start
        if not (problem.spare_start and x.flags.c_contiguous):
            x = aligned_copy(on_host(x))
        return cls(x, tuple(aligned_zeros(shape, x.dtype) for shape in problem.dual_shapes))

    def restarted(self) -> "State":
        """The same x and y, as the start of another problem."""
        return State(self.x, self.y)


def aligned_copy(array: Array) -> Array:
    if is_on_device(cast(object, array)):
        return array.copy()
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


def rounds(
    problem: Saddle, state: State, rule: Rule, engine: Engine, stopping: Stopping
) -> Iterator[Check]:
    """Advance `state` in place up to `max_iter`, with a check after each round.

    Rounds depend on the iteration count alone, so every backend makes the same ones.
    """
    shortest = _LARGE_ROUND if prod(problem.start.shape) > _LARGE else _SHORTEST_ROUND
    while state.iteration < stopping.limit:
        count = min(max(shortest, state.iteration // _ROUND_SHARE), _LONGEST_ROUND)
        if stopping.needs_anchor:  # A solve cannot end before its second check.
            count = min(count, max(2 * state.iteration, _SHORTEST_ROUND))
        count = min(count, stopping.limit - state.iteration)
        steps, tau = rule.steps(state.tau or rule.tau, state.iteration, count)
        found = engine.round(steps)
        state.iteration += count
        state.tau = rule.rebalanced(tau, found, state.iteration)
        left = way_left(state.iteration, state.anchored_at, rule.order, problem.slowest_change)
        check = stopping.judge(problem, found, state.iteration, left)
        goes_on = stopping.needs_anchor and not stopping.met(check)
        if goes_on and anchor_is_due(state.iteration, state.anchored_at):
            engine.renew_anchor()
            state.anchored_at = state.iteration
        yield check


def iterate_until_done(
    checks: Iterator[Check], history: list[Check], stopping: Stopping, watch: Watch
) -> StopReason:
    """Add checks to `history` until one meets the tolerance, and say why that ended."""
    done: StopReason = "early" if stopping.rough else "converged"
    if history and stopping.met(history[-1]):  # A resumed run may have finished already.
        return done
    for check in checks:
        history.append(check)
        try:
            watch(check)
        except Stopped:
            return done if stopping.met(check) else "stopped"
        if stopping.met(check):
            return done
    return "max_iter"


def run(
    problem: Saddle,
    state: State,
    settings: Settings,
    engine: Engine,
    watch: Watch = lambda check: None,
    past: Sequence[Check] = (),
) -> Outcome:
    """Iterate on `state` until it is accurate enough, or has had `max_iter` iterations in all.

    `past` holds the checks that led to `state`, where a run is resumed.
    """
    stopping = settings.stopping
    rule = choose_rule(problem, settings.algorithm, settings.theta)
    if stopping.rough and problem.balance:
        rule = replace(rule, adaptive=False)  # That balance was tuned for so short a solve.
    history = list(past)
    checks = rounds(problem, state, rule, engine, stopping)
    reason = iterate_until_done(checks, history, stopping, watch)
    engine.finish()
    return Outcome(rule.name, engine.name, reason, tuple(history))
