"""What the tasks return."""

from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, Floats, Integers
from .._solver.report import Report


@dataclass(frozen=True, eq=False)
class Result:
    """Converts to an array as its first field."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(getattr(self, fields(self)[0].name), dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class ImageResult(Result):
    """A restored image, in the units of the input. `np.asarray` of it is `image`."""

    image: Floats
    report: Report


@dataclass(frozen=True, eq=False)
class FlowResult(Result):
    """Motion in pixels, with a component for each spatial axis. `np.asarray` of it is `flow`."""

    flow: Floats
    illumination: Floats
    """The smooth change in brightness that motion does not explain, in the units of the input."""
    report: Report


@dataclass(frozen=True, eq=False)
class StableResult(Result):
    """A steadied series, and the flow that each frame was read by. It converts to `image`."""

    image: Floats
    flow: Floats
    report: Report


@dataclass(frozen=True, eq=False)
class LabelsResult(Result):
    """A segmentation. `np.asarray` of it is `labels`."""

    labels: Integers
    confidence: Floats
    """From 0 to 1. It is low where the image speaks against the label, or for another as well."""
    report: Report


TaskResult: TypeAlias = ImageResult | FlowResult | StableResult | LabelsResult
