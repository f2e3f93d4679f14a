"""Where a layer lies in the world, and where one that is made from it must lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine


@dataclass(frozen=True, eq=False)
class Placement:
    """Its fields are keywords of every kind of layer."""

    scale: Any
    translate: Any
    rotate: Any
    shear: Any
    affine: Any
    units: tuple[Any, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Any) -> "Placement":
        numbers = (
            layer.scale,
            layer.translate,
            layer.rotate,
            layer.shear,
            layer.affine.affine_matrix,
        )
        scale, translate, rotate, shear, affine = (np.array(value, float) for value in numbers)
        return cls(
            scale, translate, rotate, shear, affine, tuple(layer.units), tuple(layer.axis_labels)
        )

    @property
    def _physical(self) -> Any:
        return CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear)

    def regridded(self, corner: Sequence[float], steps: Sequence[float]) -> "Placement":
        """Of an array whose pixel i lies at this one's corner + i · steps."""
        return replace(self, scale=self.scale * steps, translate=np.array(self._physical(corner)))

    def last(self, count: int) -> "Placement":
        """Of an array with only the last axes."""
        if count == len(self.scale):
            return self
        part = self._physical.set_slice(list(range(len(self.scale) - count, len(self.scale))))
        affine = self.affine[-count - 1 :, -count - 1 :]
        return Placement(
            part.scale,
            part.translate,
            part.rotate,
            part.shear,
            affine,
            self.units[-count:],
            self.axis_labels[-count:],
        )

    def covers(self, other: "Placement") -> bool:
        """Whether pixels of the same index lie on each other, along the axes that both have."""
        count = min(len(self.scale), len(other.scale))
        mine, theirs = (
            p.affine @ p._physical.affine_matrix for p in (self.last(count), other.last(count))
        )
        return np.allclose(mine, theirs, rtol=1e-6, atol=1e-4 * abs(self.scale).min())
