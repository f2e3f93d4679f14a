"""Step rules: Algorithms 1 to 4 of Chambolle and Pock, J. Math. Imaging Vis. 40 (2011)."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._convex.pdhg import Step, Sums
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
_ARROW_CONVEXITY, _FIRST_ARROW_STEP = 0.35, 5.0
"""The same two without extrapolation, where τσ‖K‖² may be four."""
_USEFUL_RATE = 0.2
"""Algorithm 3 gains a factor 1 + μ with each iteration. Below this μ, Algorithm 2 is faster."""
_FIRST_BALANCE = 0.1
"""x usually starts within about this share of its range from the minimiser."""
_TRAVEL_SHARE = 0.4
"""The error bound is least at sqrt(τ / σ) = ‖x − x₀‖ / ‖y − y₀‖. In practice y is the slower."""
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
    smallest_tau: float = 0.0
    adaptive: bool = False
    restarts: bool = False
    """Algorithm 4: start afresh from the last iterate after 1, 2, 4, … steps, with τ halved."""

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

    def rebalanced(self, tau: float, sums: Sums, iteration: int) -> float:
        """τ moved towards the value at which x and y need equally long for the way they came."""
        travelled = sums.primal_travel > 0 and sums.dual_travel > 0
        if not (self.adaptive and travelled and iteration < _REBALANCE_UNTIL):
            return tau
        balance = _TRAVEL_SHARE * sqrt(sums.primal_travel / sums.dual_travel)
        return sqrt(tau * balance * sqrt(self.tau * self.sigma))


def choose_rule(problem: Saddle, algorithm: Algorithm, theta: float = 1.0) -> Rule:
    """The named rule, or for "auto" the fastest whose conditions the problem meets."""
    gamma = problem.g.convexity
    delta = min(block.f.conjugate_convexity for block in problem.blocks)
    length = _SAFETY / problem.norm
    mu = 2 * sqrt(gamma * delta) * length
    if algorithm == "auto" and theta == 1 and gamma > 0:
        algorithm = "linear" if mu > _USEFUL_RATE else "accelerated"
    balance = problem.balance or _FIRST_BALANCE * problem.scale / problem.dual_scale
    if algorithm in ("auto", "basic"):
        rho = _RELAXATION if theta == 1 else 1.0
        adaptive = problem.balance is None
        return Rule("basic", length * balance, length / balance, theta, rho, adaptive=adaptive)
    if theta != 1:
        raise ValueError(f"algorithm={algorithm!r} sets theta itself. Use algorithm='basic'.")
    check_algorithm(algorithm, obstacles_in(problem))
    if algorithm in METHODS:  # These have steps of their own, and only measure with the rule's.
        return Rule(algorithm, length * balance, length / balance)
    if algorithm == "arrow-hurwicz" and gamma == 0:
        return Rule(algorithm, length * balance, length / balance, theta=0.0)
    # Shorter steps would be lost in the rounding of x, or be slower than Algorithm 3's.
    floor = max(sqrt(np.finfo(problem.start.dtype).eps), mu / 2) / gamma
    used = _CONVEXITY_USED * gamma
    if algorithm == "accelerated":
        tau = _FIRST_STEP / gamma
        return Rule(algorithm, tau, length**2 / tau, 1.0, _RELAXATION, used, smallest_tau=floor)
    if algorithm == "restarted":
        return Rule(algorithm, 4 / gamma, length**2 * gamma / 4, smallest_tau=floor, restarts=True)
    if algorithm == "arrow-hurwicz":
        tau, used = _FIRST_ARROW_STEP / gamma, _ARROW_CONVEXITY * gamma
        return Rule(algorithm, tau, 4 * length**2 / tau, 0.0, gamma=used, smallest_tau=floor)
    return Rule(algorithm, mu / (2 * gamma), mu / (2 * delta), theta=1 / (1 + mu))
