"""Where a layer lies in the world, and where one that is made from it must lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from ..._convex.arrays import Floats


@dataclass(frozen=True, eq=False)
class Placement:
    """Its fields are keywords of every kind of layer."""

    scale: Floats
    translate: Floats
    rotate: Floats
    shear: Floats
    affine: Floats
    units: tuple[object, ...]
    """pint's units, as napari gives and takes them."""
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer) -> "Placement":
        return cls(
            scale=np.array(layer.scale, float),
            translate=np.array(layer.translate, float),
            rotate=np.array(layer.rotate, float),
            shear=np.array(layer.shear, float),
            affine=np.array(layer.affine.affine_matrix, float),
            units=tuple(layer.units),
            axis_labels=tuple(layer.axis_labels),
        )

    @property
    def _physical(self) -> CompositeAffine:
        """From pixels to physical space, which is all of the transform but `affine`."""
        return CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear)

    @property
    def matrix(self) -> Floats:
        """From pixels to the world, with a last coordinate of one."""
        return self.affine @ self._physical.affine_matrix

    def regridded(self, corner: Sequence[float], spacing: Sequence[float]) -> "Placement":
        """Of an array whose pixel i lies at this one's corner + i · spacing."""
        return replace(self, scale=self.scale * spacing, translate=np.array(self._physical(corner)))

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
        # Within a ten-thousandth of a pixel, which allows for rounding and nothing else.
        mine, theirs = self.last(count).matrix, other.last(count).matrix
        return np.allclose(mine, theirs, rtol=1e-6, atol=1e-4 * abs(self.scale).min())
