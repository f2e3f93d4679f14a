"""Step rules: Algorithms 1 to 4 of Chambolle and Pock, J. Math. Imaging Vis. 40 (2011).

A preconditioned problem takes Algorithm 1 in the metric of `_convex/preconditioner.py`.

docs/models.md says what is proved of each. The constants change how soon the minimiser is reached,
and not what it is. Those of the accelerated rules were tuned on ROF, with the images under "Speed"
in docs/benchmarks.md, and those of the balance on the 75 problems of `stopping.py`.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._convex.measures import Measures
from .._convex.pdhg import Step
from .._convex.problem import Saddle
from .algorithms import Algorithm, check_algorithm, obstacles_in
from .fista_admm import METHODS

_SAFETY = 0.999
"""Keeps τσ‖K‖² strictly below one."""
_RELAXATION = 1.9
"""Any value below 2 converges (Condat, J. Optim. Theory Appl. 158, 2013). That proof is for fixed
steps, which those of Algorithm 2 become once they are down to their floor."""
_CONVEXITY_USED = 0.6
"""Algorithm 2 holds for any γ up to the true one, and is faster with less."""
_FIRST_STEP = 1.0
"""γτ at the start of Algorithm 2."""
_ARROW_CONVEXITY, _FIRST_ARROW_STEP, _ARROW_PRODUCT = 0.35, 5.0, 4
"""The same two without extrapolation, and τσ‖K‖² there, as in the paper's experiments."""
_FIRST_RESTARTED_STEP = 4
"""γτ at the start of Algorithm 4."""
_USEFUL_RATE = 0.2
"""Algorithm 3 gains a factor 1 + μ with each iteration. Below this μ, Algorithm 2 is faster."""
_FIRST_BALANCE = 0.1
"""x usually starts within about this share of its range from the minimiser."""
_PRIMAL_PREFERENCE = 1.15
"""The balance aims at this multiple of the way that x moves over the way that y does."""
_FREEDOM = 0.75
"""That aim counts with this power, and the first τ with the rest. At 1, a longer step would move x
further and so call for a longer one still."""
_PACE, _LARGEST_CHANGE = 0.4, 4.0
"""After each round τ goes this share of the way to its aim, in the logarithm, up to that factor."""
_REBALANCE_UNTIL = 2000
"""Steps stay fixed from here on, so the proof of convergence applies."""


@dataclass(frozen=True)
class Rule:
    """How the steps start and go on. With its defaults, this is Algorithm 1."""

    name: str
    tau: float
    sigma: float
    theta: float = 1.0
    rho: float = 1.0
    gamma: float = 0.0
    """Algorithm 2: τ shrinks by θ = 1 / √(1 + 2γτ) with each step, and σ grows to match."""
    smallest_tau: float = 0.0
    adaptive: bool = False
    """τ is rebalanced after each round, with τσ kept."""
    restarts: bool = False
    """Algorithm 4: start afresh from the last iterate after 1, 2, 4, … steps, with τ halved."""

    @property
    def order(self) -> int:
        """The distance to the minimiser is seen to fall at least as 1 / N to this power.

        See "Paper" in docs/benchmarks.md. It is measured, and not proved.
        """
        return 2 if self.gamma or self.restarts or self.name in ("linear", "fista") else 1

    def steps(self, tau: float, done: int, count: int) -> tuple[list[Step], float]:
        """The `count` steps from `tau` on that follow `done` others, and the τ after them."""
        steps = []
        for number in range(done + 1, done + count + 1):
            shrink = 1 / sqrt(1 + 2 * self.gamma * tau)
            theta = self.theta * shrink
            if self.restarts and (number + 1).bit_count() == 1:
                shrink, theta = 0.5, 0.0
            if tau <= self.smallest_tau:
                shrink, theta = 1.0, self.theta
            # A relaxed iterate may lie outside the constraints, so none is measured or returned.
            rho = self.rho if number < done + count else 1.0
            steps.append(Step(tau, self.sigma * self.tau / (tau * shrink), theta, rho))
            tau *= shrink
        return steps, tau

    def rebalanced(self, tau: float, found: Measures, iteration: int) -> float:
        """τ moved towards √(τ / σ) = ‖x⁺ − x‖ / ‖y⁺ − y‖, where neither waits for the other."""
        moving = found.primal_residual > 0 and found.dual_residual > 0
        if not (self.adaptive and moving and iteration < _REBALANCE_UNTIL):
            return tau
        product = self.tau * self.sigma
        sigma = product / tau
        balance = tau * sqrt(found.primal_residual) / (sigma * sqrt(found.dual_residual))
        aim = (_PRIMAL_PREFERENCE * balance * sqrt(product)) ** _FREEDOM * self.tau ** (
            1 - _FREEDOM
        )
        return tau * min(max((aim / tau) ** _PACE, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)


def choose_rule(problem: Saddle, algorithm: Algorithm, theta: float = 1.0) -> Rule:
    """The named rule, or for "auto" the fastest whose conditions the problem meets.

    γ is the strong convexity of G, and δ that of F*.
    """
    gamma = problem.g.convexity
    delta = min(block.f.conjugate_convexity for block in problem.blocks)
    length = _SAFETY / problem.norm  # √(τσ)
    mu = 2 * sqrt(gamma * delta) * length
    if algorithm == "auto" and theta == 1 and gamma > 0:
        algorithm = "linear" if mu > _USEFUL_RATE else "accelerated"
    balance = problem.balance or _FIRST_BALANCE * problem.scale / problem.dual_scale
    if algorithm in ("auto", "basic"):
        rho = (problem.relaxation or _RELAXATION) if theta == 1 else 1.0
        adaptive = not problem.keep_balance
        name = "preconditioned" if problem.preconditioned else "basic"
        return Rule(name, length * balance, length / balance, theta, rho, adaptive=adaptive)
    if theta != 1:
        raise ValueError(f"algorithm={algorithm!r} sets theta itself. Use algorithm='basic'.")
    check_algorithm(algorithm, obstacles_in(problem))
    if algorithm in METHODS:  # These have steps of their own, and only measure with the rule's.
        return Rule(algorithm, length * balance, length / balance)
    if algorithm == "arrow-hurwicz" and gamma == 0:
        return Rule(algorithm, length * balance, length / balance, theta=0.0)
    if algorithm == "linear":
        return Rule(algorithm, mu / (2 * gamma), mu / (2 * delta), theta=1 / (1 + mu))
    # Shorter steps would be lost in the rounding of x, or be slower than Algorithm 3's.
    floor = max(sqrt(np.finfo(problem.start.dtype).eps), mu / 2) / gamma
    if algorithm == "restarted":
        tau = _FIRST_RESTARTED_STEP / gamma
        return Rule(algorithm, tau, length**2 / tau, smallest_tau=floor, restarts=True)
    if algorithm == "arrow-hurwicz":
        tau = _FIRST_ARROW_STEP / gamma
        sigma = _ARROW_PRODUCT * length**2 / tau
        used = _ARROW_CONVEXITY * gamma
        return Rule(algorithm, tau, sigma, theta=0.0, gamma=used, smallest_tau=floor)
    tau = _FIRST_STEP / gamma
    used = _CONVEXITY_USED * gamma
    return Rule(algorithm, tau, length**2 / tau, rho=_RELAXATION, gamma=used, smallest_tau=floor)
