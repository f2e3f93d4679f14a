"""The solver, for your own problem min F(Kx) + G(x).

Examples
--------
>>> import numpy as np
>>> from napari_primaldual import convex, sample
>>> noisy = sample("cell")[:32, :32] / 20  # Only background.
>>> problem = convex.Problem(
...     f=convex.GroupNorm(10.0), k=convex.Gradient(), g=convex.SquaredDistance(noisy), x0=noisy
... )
>>> bool(np.allclose(convex.solve(problem).x, noisy.mean(), atol=0.01))
True
"""

from ._convex.operators.base import Identity, Operator
from ._convex.operators.gradient import Gradient
from ._convex.terms.base import Bounded, Term, Zero
from ._convex.terms.distances import AbsoluteDistance, PoissonDistance, SquaredDistance
from ._convex.terms.norms import GroupNorm, HuberNorm
from ._tasks.custom.solve import Problem, Solution, solve
from ._tasks.custom.splitting import davis_yin, douglas_rachford

__all__ = [
    "AbsoluteDistance",
    "Bounded",
    "Gradient",
    "GroupNorm",
    "HuberNorm",
    "Identity",
    "Operator",
    "PoissonDistance",
    "Problem",
    "Solution",
    "SquaredDistance",
    "Term",
    "Zero",
    "davis_yin",
    "douglas_rachford",
    "solve",
]
