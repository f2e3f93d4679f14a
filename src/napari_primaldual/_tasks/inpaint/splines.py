"""The regularisers that only `inpaint` has. They keep the known pixels, and remove no noise."""

from dataclasses import dataclass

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
    """½ Σ (Δu)² + ½ Σ |0.7 ∇u|²"""

    name = "spline"
    label = "Smooth (spline)"
    suits = "Smooth"
    side_effect = "Edges and fibres fade within a hole"

    def operators(self, grid: Grid) -> list[Operator]:
        return [Steered(Gradient(grid.spacing), None, TENSION)]

    def penalty(self, weight: Values, grid: Grid, span: float) -> Term:
        return SquaredDistance(0.0, weight)


@dataclass(frozen=True)
class SteeredSpline(Spline):
    """½ Σ (T : ∇²u)² + ½ Σ |0.7 T∇u|², where T = I − 0.9 J / tr J for the structure tensor J of
    the spline's result

    So it is solved twice: first with T = I, and then with `steered_by` that result.
    """

    name = "steered"
    label = "Continue edges and fibres (steered spline)"
    suits = "Edges and fibres"
    side_effect = "Takes two solves"

    def steered_by(self, work: Workspace, image: Array, spacing: Spacing) -> Operator:
        """K, with the T of an image's edges and fibres."""
        inverse_spacing = tuple(1 / h for h in spacing)
        products = work.apply(_slope_products, blur(work, image, DETAIL, spacing), inverse_spacing)
        structure = blur(work, products, NEIGHBORHOOD, spacing)
        return Steered(Gradient(spacing), work.apply(_steering, structure, len(spacing)), TENSION)


SPLINES: dict[str, type[Regularizer]] = {kind.name: kind for kind in (SteeredSpline, Spline)}


def _slope_products(u: Array, inverse_spacing: tuple[float, ...]) -> Array:
    """∂ᵢu ∂ⱼu up to a factor, by central differences."""
    ndim = len(inverse_spacing)
    slopes = [(nearest(u, a, 1) - nearest(u, a, -1)) * inverse_spacing[a] for a in range(-ndim, 0)]
    return np.stack([slopes[a] * slopes[b] for a, b in tensor_pairs(ndim)])


def _steering(structure: Array, ndim: int) -> Array:
    """T = I − STEERING · J / tr J."""
    share = STEERING / np.maximum(structure[:ndim].sum(axis=0), TINY)
    diagonal = [1.0 - share * entry for entry in structure[:ndim]]
    return np.stack(diagonal + [0.0 - share * entry for entry in structure[ndim:]])
