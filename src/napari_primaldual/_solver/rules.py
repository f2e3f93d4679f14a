"""Step rules: Algorithms 1 to 3 of Chambolle and Pock, J. Math. Imaging Vis. 40 (2011)."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._backends.formulas import Step, Sums
from .._convex.problem import Saddle

_SAFETY = 0.999
"""Keeps τσ‖K‖² strictly below one."""
_RELAXATION = 1.8
"""Any value below 2 converges (Condat, J. Optim. Theory Appl. 158, 2013)."""
_CONVEXITY_USED = 0.35
"""Algorithm 2 holds for any γ up to the true one, and is faster with less."""
_FIRST_STEP = 5.0
"""γτ at the start of Algorithm 2."""
_USEFUL_RATE = 0.2
"""Algorithm 3 gains a factor 1 + μ with each iteration. Below this μ, Algorithm 2 is sooner done."""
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

    def steps(self, tau: float, count: int) -> tuple[list[Step], float]:
        """The next `count` steps from `tau` on, and the τ that follows them."""
        steps = []
        for left in range(count, 0, -1):
            shrink = 1 / sqrt(1 + 2 * self.gamma * tau) if tau > self.smallest_tau else 1.0
            # A relaxed iterate may lie outside the constraints, so none is measured or returned.
            rho = self.rho if left > 1 else 1.0
            steps.append(
                Step(tau, self.sigma * self.tau / (tau * shrink), self.theta * shrink, rho)
            )
            tau *= shrink
        return steps, tau

    def rebalanced(self, tau: float, sums: Sums, iteration: int) -> float:
        """τ moved towards the value at which x and y need equally long for the way they came."""
        travelled = sums.primal_travel > 0 and sums.dual_travel > 0
        if not (self.adaptive and travelled and iteration < _REBALANCE_UNTIL):
            return tau
        balance = _TRAVEL_SHARE * sqrt(sums.primal_travel / sums.dual_travel)
        return sqrt(tau * balance * sqrt(self.tau * self.sigma))


def choose_rule(problem: Saddle, algorithm: str, theta: float = 1.0) -> Rule:
    """The named rule, or for "auto" the fastest whose conditions the problem meets."""
    gamma = problem.g.convexity
    delta = min(block.f.conjugate_convexity for block in problem.blocks)
    length = _SAFETY / problem.norm
    mu = 2 * sqrt(gamma * delta) * length
    if algorithm == "auto" and theta == 1 and gamma > 0:
        algorithm = "linear" if mu > _USEFUL_RATE else "accelerated"
    if algorithm in ("auto", "basic"):
        balance = problem.balance or _FIRST_BALANCE * problem.scale / problem.dual_scale
        rho = _RELAXATION if theta == 1 else 1.0
        adaptive = problem.balance is None
        return Rule("basic", length * balance, length / balance, theta, rho, adaptive=adaptive)
    if theta != 1:
        raise ValueError(f"algorithm={algorithm!r} sets theta itself. Use algorithm='basic'.")
    if gamma == 0:
        raise ValueError(
            f"algorithm={algorithm!r} needs a strongly convex G, such as a Gaussian data term "
            "with no missing pixels, and this problem has none. Use 'auto' or 'basic'."
        )
    if algorithm == "accelerated":
        tau = _FIRST_STEP / gamma
        # Shorter steps would be lost in the rounding of x, or be slower than Algorithm 3's.
        floor = max(sqrt(np.finfo(problem.start.dtype).eps), mu / 2) / gamma
        return Rule(
            algorithm, tau, length**2 / tau, gamma=_CONVEXITY_USED * gamma, smallest_tau=floor
        )
    if delta == 0:
        raise ValueError(
            "algorithm='linear' needs a smooth F, such as the Huber regulariser, and this "
            "problem has none. Use 'auto' or 'accelerated'."
        )
    return Rule(algorithm, mu / (2 * gamma), mu / (2 * delta), theta=1 / (1 + mu))
