"""What the tasks return."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._inputs.stack import Floats
from .._solver.report import Report


@dataclass(frozen=True, eq=False)
class Result:
    """Converts to an array as its first field."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(getattr(self, fields(self)[0].name), dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class ImageResult(Result):
    """A restored image, in the units of the input. `np.asarray` of it is `image`."""

    image: Floats
    report: Report
