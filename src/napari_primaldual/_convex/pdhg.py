"""The primal-dual step of Chambolle and Pock for min F(Kx) + G(x), written once for every backend.

    x⁺ = prox of τG at (x − τ Kᵀy)
    x̄  = x⁺ + θ (x⁺ − x)
    y⁺ = prox of σF* at (y + σ K x̄)

x and y then move ρ times the way to x⁺ and y⁺. This is the paper's cycle entered half-way, which
leaves x and y as the only state between iterations. `_solver/step_sizes.py` chooses τ, σ, θ and ρ,
and `_solver/stopping.py` says when to stop.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .arrays import Array, add_up
from .operators.base import Operator
from .problem import Block
from .terms.base import Term


class Step(NamedTuple):
    """The constants of one iteration; rho is the over-relaxation."""

    tau: float
    sigma: float
    theta: float
    rho: float


def primal_step(
    g: Term, blocks: Sequence[Block], x: Array, y: Sequence[Array], step: Step
) -> tuple[Array, Array]:
    """The next x, and x̄."""
    new = g.prox(descended(blocks, x, y, step), step.tau)
    return relax(x, new, step), new + step.theta * (new - x)


def descended(blocks: Sequence[Block], x: Array, y: Sequence[Array], step: Step) -> Array:
    """x − τ Kᵀy."""
    return x - step.tau * adjoint_sum(blocks, y)


def dual_step(block: Block, x_bar: Array, y: Array, step: Step) -> Array:
    """The next y of one block."""
    new = block.f.prox_conjugate(ascended(block.k, x_bar, y, step), step.sigma)
    return relax(y, new, step)


def ascended(k: Operator, x_bar: Array, y: Array, step: Step) -> Array:
    """y + σ K x̄."""
    return y + step.sigma * k.forward(x_bar)


def adjoint_sum(blocks: Sequence[Block], y: Sequence[Array]) -> Array:
    """Kᵀy, summed over the blocks."""
    return add_up(block.k.adjoint(part) for block, part in zip(blocks, y, strict=True))


def relax(old: Array, new: Array, step: Step) -> Array:
    """old + ρ (new − old), written so that ρ = 1 gives `new`, and so its constraints, exactly."""
    return new + (step.rho - 1) * (new - old)
