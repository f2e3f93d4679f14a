"""The regularisers that only `inpaint` has. They keep the known pixels, and remove no noise."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from ..._convex.arrays import Array, Spacing, Values
from ..._convex.operators.base import Operator
from ..._convex.operators.gradient import Gradient
from ..._convex.operators.second_order import Steered, tensor_pairs
from ..._convex.stencil import nearest
from ..._convex.terms.base import TINY, Term
from ..._convex.terms.distances import SquaredDistance
from ..._models.pyramid import blur
from ..._models.regularizers import Grid, Regularizer
from ..._solver.workspace import Workspace
from .defaults import DETAIL, NEIGHBORHOOD, STEERING, TENSION


@dataclass(frozen=True)
class Spline(Regularizer):
    """½ Σ (Δu)² + ½ Σ |`tension` · ∇u|²"""

    tension: float = TENSION
    rim_smoothing: float = 0.0
    """The distance over which the known pixels are averaged before they are continued."""
    patches: float = 0.0
    """The share of the correction by similar patches that is added to the fill."""

    name = "spline"
    label = "Smooth (spline)"
    suits = "Smooth"
    side_effect = "Edges and fibres fade within a hole"

    def operators(self, grid: Grid) -> list[Operator]:
        return [Steered(Gradient(grid.spacing), None, self.tension)]

    def penalty(self, weight: Values, grid: Grid, span: float) -> Term:
        return SquaredDistance(0.0, weight)

    def stiffness(self, frequency: float) -> float:
        """The factor by which K scales a wave of so many radians a pixel."""
        return frequency * hypot(frequency, self.tension)


@dataclass(frozen=True)
class SteeredSpline(Spline):
    """½ Σ (T : ∇²u)² + ½ Σ |`tension` · T∇u|², where T = I − `steering` · J / tr J for the
    structure tensor J of the spline's result

    So it is solved twice: first with T = I, and then with `steered_by` that result.
    """

    steering: float = STEERING
    steering_scale: float = NEIGHBORHOOD

    name = "steered"
    label = "Continue edges and fibres (steered spline)"
    suits = "Edges and fibres"
    side_effect = "Takes two solves"

    @property
    def passes(self) -> int:
        """How often T is measured. Strong steering leans on it more, so it is measured again."""
        return (self.steering > 0) + (self.steering > STEERING)

    def steered_by(self, work: Workspace, image: Array, spacing: Spacing) -> Operator:
        """K, with the T of an image's edges and fibres."""
        inverse_spacing = tuple(1 / h for h in spacing)
        products = work.apply(_slope_products, blur(work, image, DETAIL, spacing), inverse_spacing)
        structure = blur(work, products, self.steering_scale, spacing)
        tensor = work.apply(_steering, structure, len(spacing), self.steering)
        return Steered(Gradient(spacing), tensor, self.tension)


SPLINES: dict[str, type[Regularizer]] = {kind.name: kind for kind in (SteeredSpline, Spline)}


def _slope_products(u: Array, inverse_spacing: tuple[float, ...]) -> Array:
    """∂ᵢu ∂ⱼu up to a factor, by central differences."""
    ndim = len(inverse_spacing)
    slopes = [(nearest(u, a, 1) - nearest(u, a, -1)) * inverse_spacing[a] for a in range(-ndim, 0)]
    return np.stack([slopes[a] * slopes[b] for a, b in tensor_pairs(ndim)])


def _steering(structure: Array, ndim: int, steering: float) -> Array:
    """T = I − steering · J / tr J."""
    share = steering / np.maximum(structure[:ndim].sum(axis=0), TINY)
    diagonal = [1.0 - share * entry for entry in structure[:ndim]]
    return np.stack(diagonal + [0.0 - share * entry for entry in structure[ndim:]])
