"""The least value of a costly function of one number."""

from collections.abc import Callable


def descend(
    cost: Callable[[float], float], start: float, factor: float, steps: int
) -> tuple[float, float]:
    """The best place and its cost, from at most `steps` moves by `factor` and then a parabola."""
    costs = {0: cost(start)}  # By n, for the place start · factorⁿ.
    best = 0
    direction = 1
    while abs(best) < steps:
        ahead = best + direction
        costs[ahead] = cost(start * factor**ahead)
        if costs[ahead] < costs[best]:
            best = ahead
        elif best - direction in costs:  # Both sides are worse: take the parabola's vertex.
            before, here, after = (costs[best + i] for i in (-1, 0, 1))
            shift = 0.5 * (before - after) / (before - 2 * here + after or 1)
            return start * factor ** (best + shift), here - 0.25 * (before - after) * shift
        else:
            direction = -1
    return start * factor**best, costs[best]
