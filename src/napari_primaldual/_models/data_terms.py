"""The data terms. Each kind of noise is one class, and one entry in `DATA_TERMS`.

The options read that table, and `tools/doc_tables.py` takes the first paragraph of each docstring
as the formula.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from .._convex.arrays import Array, Spacing, Values
from .._convex.terms.base import ScalarTerm, Term
from .._convex.terms.distances import (
    AbsoluteDistance,
    PoissonDistance,
    SampledPoissonDistance,
    SquaredDistance,
    SummedDistance,
)
from .._inputs.camera import Camera, relative_variance, variance_line
from .._inputs.stack import Place
from .._solver.workspace import Workspace
from .normalization import IntensityRange, describe
from .pyramid import blur

_PILOT_BLUR = 1.5
"""The local intensity, which gives the local noise, is the image blurred by so many pixels. It is
part of the stated energy."""


@dataclass(frozen=True)
class DataTerm(ABC):
    """How far an image u is from the measurement g, under one kind of noise."""

    name: ClassVar[str]
    label: ClassVar[str]
    """What a widget calls it."""
    suits: ClassVar[str]
    """Where such an image comes from."""
    degree: ClassVar[int] = 1
    """Scaling u and g by s scales the term by s to this power."""
    has_variance: ClassVar[bool] = True
    """The noise has one that can be measured, and from which a weight follows."""

    @abstractmethod
    def distance(self, target: Array, weight: Values) -> ScalarTerm:
        """The term for g = `target`, where each pixel counts `weight` times."""

    def sampled_distance(self, target: Array, weight: Values) -> Term:
        """The same as an F, whose dual variable is zero wherever the weight is.

        The weights then subsample the operator, and the bound on its norm may count on that.
        """
        return self.distance(target, weight)

    @property
    def keyword(self) -> str | Camera:
        """The value of `noise` that asks for this term."""
        return self.name

    def over_frames(
        self, mean: Array, count: Values, sorted_frames: Callable[[], Array]
    ) -> ScalarTerm:
        """The sum of the term over `count` frames of one scene, up to a constant."""
        return self.distance(mean, count)

    def checked_range(self, intensities: IntensityRange, place: Place) -> IntensityRange:
        """The range in which an image is solved, or an error if the term cannot take the image."""
        return intensities

    def weight_unit(self, intensities: IntensityRange) -> float:
        """The caller's weight that is a weight of one in the unit range."""
        return float(intensities.span ** (self.degree - 1))

    def variance(self, level: float) -> float:
        """Near this intensity, the term is about the Gaussian one over this number."""
        return 1.0

    def noise_scale(
        self, work: Workspace, image: Array, intensities: IntensityRange, spacing: Spacing
    ) -> Values:
        """The factor by which the weight follows the noise, for an image in the unit range."""
        return 1.0


@dataclass(frozen=True)
class Gaussian(DataTerm):
    """½ Σ (u − g)²"""

    name = "gaussian"
    label = "Even (Gaussian)"
    suits = "Processing that left even noise"
    degree = 2

    def distance(self, target: Array, weight: Values) -> ScalarTerm:
        return SquaredDistance(target, weight)


@dataclass(frozen=True)
class CameraNoise(Gaussian):
    """The Gaussian term, with the weight times (v / v₀)^¼ where the camera's variance is v.

    A full variance stabilisation would take the square root. The fourth root does better, because
    bright regions also hold more contrast.
    """

    camera: Camera

    @property
    def keyword(self) -> Camera:
        return self.camera

    def noise_scale(
        self, work: Workspace, image: Array, intensities: IntensityRange, spacing: Spacing
    ) -> Values:
        if not self.camera.gain:
            return 1.0
        pilot = blur(work, image, _PILOT_BLUR, spacing)
        line = variance_line(self.camera, intensities.zero, intensities.span)
        return work.apply(_fourth_root_of_variance, pilot, line)


def _fourth_root_of_variance(intensity: Array, line: tuple[float, float, float]) -> Array:
    return np.sqrt(np.sqrt(relative_variance(intensity, *line)))


@dataclass(frozen=True)
class Poisson(DataTerm):
    """Σ u − g log u, less its value at u = g"""

    name = "poisson"
    label = "Photon counts (Poisson)"
    suits = "Photon counting, with no offset or gain"

    def distance(self, target: Array, weight: Values) -> ScalarTerm:
        return PoissonDistance(target, weight)

    def sampled_distance(self, target: Array, weight: Values) -> Term:
        return SampledPoissonDistance(target, weight)

    def checked_range(self, intensities: IntensityRange, place: Place) -> IntensityRange:
        """Counts can be scaled, but not shifted."""
        if intensities.low < 0:
            raise ValueError(
                f"noise='poisson' needs counts of 0 or more, but the image goes down to "
                f"{intensities.low:g}{describe(place)}. Use noise='auto', which allows for an "
                "offset."
            )
        return replace(intensities, zero=0.0)

    def variance(self, level: float) -> float:
        return level or 1.0


@dataclass(frozen=True)
class Impulse(DataTerm):
    """Σ |u − g|"""

    name = "impulse"
    label = "Hot or dead pixels"
    suits = "A sensor with hot or dead pixels"
    has_variance = False

    def distance(self, target: Array, weight: Values) -> ScalarTerm:
        return AbsoluteDistance(target, weight)

    def over_frames(
        self, mean: Array, count: Values, sorted_frames: Callable[[], Array]
    ) -> ScalarTerm:
        """Here the mean does not stand for the frames."""
        return SummedDistance(sorted_frames(), count)


DATA_TERMS: dict[str, type[DataTerm]] = {kind.name: kind for kind in (Gaussian, Poisson, Impulse)}
NoiseName: TypeAlias = Literal["auto", "gaussian", "poisson", "impulse"]
"""For type checkers, which cannot read the table."""
NoiseKeyword: TypeAlias = NoiseName | Camera | Sequence[Camera]


def data_term_for(noise: str | Camera) -> DataTerm | None:
    """The term that a value of `noise` names, or None for "auto"."""
    if isinstance(noise, Camera):
        return CameraNoise(noise)
    return None if noise == "auto" else DATA_TERMS[noise]()
