"""The regularisers R(u). Each is one class, and one entry in `REGULARIZERS`.

The options, and through them the widgets, the flags and the recipes, read that table. So does
`tools/doc_tables.py`, which takes the first paragraph of each docstring as the formula.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import lru_cache
from math import hypot, sqrt
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from .._convex.arrays import Array, DType, Shape, Spacing, Values
from .._convex.operators.base import Chain, Operator, Scaled, WideOperator, bound
from .._convex.operators.gradient import Gradient
from .._convex.operators.second_order import InverseBlur, SymmetrizedGradient, hessian
from .._convex.operators.wavelets import Curvelets, MultiscaleTransform, Wavelets
from .._convex.terms.base import Term
from .._convex.terms.norms import GroupNorm, HuberNorm
from .._convex.tgv import OfImage, OfSlopes, OnImage, WideOfImage
from .._solver.workspace import Workspace


@dataclass(frozen=True)
class Grid:
    """Where an image is sampled. Axes of `shape` before the spatial ones are coupled channels."""

    shape: Shape
    spacing: Spacing
    dtype: DType

    @property
    def ndim(self) -> int:
        return len(self.spacing)


@dataclass(frozen=True)
class Regularizer(ABC):
    """R(u) = Σ |K u|, summed over the pixels and over some operators K.

    A subclass gives the texts and `operators`. Its fields are keywords of the public calls, from
    among `huber`, `blur` and `curvature`, and their defaults are the usual values.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    """What a widget calls it."""
    suits: ClassVar[str]
    """The kind of specimen that it is for."""
    side_effect: ClassVar[str]
    on_pixel_grid: ClassVar[bool] = True
    """K u has a vector at each pixel. So it can be chunked, and take a weight for each pixel."""
    keeps_range: ClassVar[bool] = False
    """Clipping u never raises R, so a result stays within the range of the data."""
    order: ClassVar[int] = 1
    """That of the lowest derivative that R charges for, which sets how slowly a hole fills."""

    @abstractmethod
    def operators(self, grid: Grid) -> list[Operator]:
        """Each K. It gives a vector at each pixel, along a new first axis.

        It acts on the solver's x, which is u unless R has unknowns of its own.
        """

    @property
    def typical_weight(self) -> float:
        """About the best weight, in standard deviations of white noise.

        Searches start here, and deconvolution scales its weight by it. These values were tuned on
        the denoising fields of docs/benchmarks.md.
        """
        return 0.9

    def penalty(self, weight: Values, grid: Grid, span: float) -> Term:
        """weight · Σ|·|, for u in units of `span`. Coupled channels share one length."""
        axes = 1 + len(grid.shape) - grid.ndim
        if huber := getattr(self, "huber", None):
            return HuberNorm(weight, axes, alpha=huber / span)
        return GroupNorm(weight, axes)

    def norm(self, operators: list[Operator], grid: Grid) -> float:
        """A bound on the norm of the operators, stacked."""
        return hypot(*map(bound, operators))

    def dual_shapes(self, operators: list[Operator], grid: Grid) -> list[Shape]:
        """The shape of each K x."""
        return [(count, *grid.shape) for count in _components(self, grid.ndim)]

    def floats_per_pixel(self, ndim: int) -> int:
        """What a solve holds beside the data: x, x̄, the anchor and the dual variables."""
        return 3 + sum(_components(self, ndim))

    @property
    def unchunkable_reason(self) -> str:
        if self.on_pixel_grid:
            return ""
        return f"regularizer={self.name!r} ties each pixel to all others, so cannot be chunked."

    @classmethod
    def option_names(cls) -> list[str]:
        """The keywords that it takes."""
        return [field.name for field in fields(cls)]

    # Where R has unknowns of its own, x holds more than the image.

    def unknown_shape(self, grid: Grid) -> Shape:
        return grid.shape

    def start(self, work: Workspace, image: Array) -> Array:
        """The x from which a solve starts."""
        return image

    def image(self, x: Array) -> Array:
        """The u within x."""
        return x

    def term_of_image(self, term: Term) -> Term:
        """A function of u, as one of x."""
        return term

    def operator_of_image(self, k: Operator, ndim: int) -> Operator:
        """An operator on u, as one on x."""
        return k


@lru_cache(64)
def _components(regularizer: Regularizer, ndim: int) -> tuple[int, ...]:
    """The length of the vector that each operator gives at a pixel."""
    grid = Grid((1,) * ndim, (1.0,) * ndim, np.dtype(float))
    x = np.zeros(regularizer.unknown_shape(grid))
    shapes = [k.forward(x).shape for k in regularizer.operators(grid)]
    if any(shape[1:] != grid.shape for shape in shapes):
        raise TypeError(
            f"Each operator of {regularizer.name!r} must give a vector at each pixel, along one "
            "new first axis, as Gradient does."
        )
    return tuple(shape[0] for shape in shapes)


@dataclass(frozen=True)
class TV(Regularizer):
    """Σ |∇u|"""

    name = "tv"
    label = "Flat, with sharp edges (TV)"
    suits = "Flat regions with sharp edges"
    side_effect = "Slopes turn into steps"
    keeps_range = True

    def operators(self, grid: Grid) -> list[Operator]:
        return [Gradient(grid.spacing)]


@dataclass(frozen=True)
class Huber(TV):
    """Σ h(|∇u|), with h(t) = t² / 2α up to α = `huber`, and t − α/2 beyond"""

    huber: float | None = None
    """None is measured from the noise."""

    name = "huber"
    label = "Gently shaded (Huber)"
    suits = "Gently shaded regions with sharp edges"
    side_effect = "Weak noise stays"


@dataclass(frozen=True)
class Hessian(Regularizer):
    """Σ |E∇u|"""

    huber: float | None = None

    name = "hessian"
    label = "Smooth (Hessian)"
    suits = "Smooth, or filaments and spots"
    side_effect = "Edges soften"
    order = 2

    def operators(self, grid: Grid) -> list[Operator]:
        return [hessian(grid.spacing)]

    @property
    def typical_weight(self) -> float:
        return 0.4


@dataclass(frozen=True)
class Bandlimited(Regularizer):
    """Σ |∇(u − `blur`²/2 · Δu)| + `curvature` · Σ |E∇u|

    u − blur²/2 · Δu undoes a Gaussian blur of that width to second order, so the penalty falls on
    the specimen as it was before the optics blurred it.
    """

    huber: float | None = None
    blur: float = 1.2
    curvature: float = 1.0

    name = "bandlimited"
    label = "Blurred by the optics (band-limited)"
    suits = "Fluorescence, blurred by the optics"
    side_effect = "Very sharp edges soften"

    def operators(self, grid: Grid) -> list[Operator]:
        gradient = Gradient(grid.spacing)
        edges: Operator = gradient
        if self.blur:
            edges = Chain(gradient, InverseBlur(gradient, self.blur**2 / 2))
        if not self.curvature:
            return [edges]
        return [edges, Scaled(hessian(grid.spacing), self.curvature)]

    @property
    def typical_weight(self) -> float:
        """That of TV, over how much more R charges for white noise."""
        return super().typical_weight / (1 + 0.8 * self.blur**2 + 1.7 * self.curvature)


@dataclass(frozen=True)
class TGV(Regularizer):
    """The least Σ |∇u − v| + `curvature` · Σ |Ev| over vector fields v

    The unknown is x = (u, v).
    """

    curvature: float = 2.0

    name = "tgv"
    label = "Shaded, with sharp edges (TGV)"
    suits = "Shaded, with sharp edges"
    side_effect = "Slower"
    order = 2

    def operators(self, grid: Grid) -> list[Operator]:
        first_order = OfImage(Gradient(grid.spacing), grid.ndim, less_slopes=True)
        second_order = OfSlopes(Scaled(SymmetrizedGradient(grid.spacing), self.curvature))
        return [first_order, second_order]

    @property
    def typical_weight(self) -> float:
        return 0.8

    def norm(self, operators: list[Operator], grid: Grid) -> float:
        """A bound on the norm of K = [[∇, −I], [0, curvature · E]], given that ‖E‖ ≤ ‖∇‖."""
        gradient_squared = Gradient(grid.spacing).norm ** 2
        at_curvature_one = gradient_squared + (1 + sqrt(1 + 4 * gradient_squared)) / 2
        excess = max(self.curvature**2 - 1, 0) * gradient_squared
        return sqrt(at_curvature_one + excess)

    def floats_per_pixel(self, ndim: int) -> int:
        """x, x̄ and the anchor each have 1 + ndim components."""
        return 3 * (1 + ndim) + sum(_components(self, ndim))

    def unknown_shape(self, grid: Grid) -> Shape:
        return (1 + grid.ndim, *grid.shape)

    def start(self, work: Workspace, image: Array) -> Array:
        """The image, with no slopes."""
        widths = [(0, work.ndim)] + [(0, 0)] * len(image.shape)
        space, image = work.space_of(image), work.portable(image)
        return work.build_portable(lambda w: np.pad(w.read(image)[None], widths), space)

    def image(self, x: Array) -> Array:
        return x[0]

    def term_of_image(self, term: Term) -> Term:
        return OnImage(term)

    def operator_of_image(self, k: Operator, ndim: int) -> Operator:
        return WideOfImage(k, ndim) if isinstance(k, WideOperator) else OfImage(k, ndim)


@dataclass(frozen=True)
class _Multiscale(Regularizer):
    """The summed sizes of the coefficients of a transform, which knows no voxel size."""

    on_pixel_grid = False

    @property
    def typical_weight(self) -> float:
        return 0.5

    def dual_shapes(self, operators: list[Operator], grid: Grid) -> list[Shape]:
        return [k.dual_shape for k in operators if isinstance(k, MultiscaleTransform)]


@dataclass(frozen=True)
class Wavelet(_Multiscale):
    """The summed sizes of the stationary db2 wavelet coefficients"""

    name = "wavelet"
    label = "Textured (wavelets)"
    suits = "Textured"
    side_effect = "Slow; cannot be chunked"

    def operators(self, grid: Grid) -> list[Operator]:
        return [Wavelets(grid.shape, grid.dtype)]

    def penalty(self, weight: Values, grid: Grid, span: float) -> Term:
        """Each coefficient counts by itself."""
        return GroupNorm(weight, 0)

    def floats_per_pixel(self, ndim: int) -> int:
        return 3 + 28 * 2**ndim


@dataclass(frozen=True)
class Curvelet(_Multiscale):
    """The summed sizes of the uniform discrete curvelet coefficients"""

    name = "curvelet"
    label = "Fibrous (curvelets)"
    suits = "Long fibres, or has many lost lines"
    side_effect = "Slowest; cannot be chunked"

    def operators(self, grid: Grid) -> list[Operator]:
        return [Curvelets(grid.shape, grid.dtype)]

    def floats_per_pixel(self, ndim: int) -> int:
        return 3 + 20 * 2**ndim


_OFFERED = (Bandlimited, TV, Huber, TGV, Hessian, Wavelet, Curvelet)
REGULARIZERS: dict[str, type[Regularizer]] = {kind.name: kind for kind in _OFFERED}
RegularizerName: TypeAlias = Literal[
    "auto", "bandlimited", "tv", "huber", "tgv", "hessian", "wavelet", "curvelet"
]
"""For type checkers, which cannot read the table."""
