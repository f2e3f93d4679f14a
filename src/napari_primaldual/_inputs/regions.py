"""Regions that were painted on some frames of a series, or on all, or once for all."""

from dataclasses import dataclass

import numpy as np

from .._convex.arrays import Array, DType, ImageLike, Index, Shape
from .aligned_arrays import companion
from .stack import Part, Stack


@dataclass(frozen=True)
class PaintedFrames:
    """A frame on which nothing is painted takes the regions of the nearest that has some."""

    stack: Stack
    painted: tuple[int, ...]
    """The frames on which something is painted."""

    @classmethod
    def of(cls, data: ImageLike, series: Stack, name: str) -> "PaintedFrames":
        stack = companion(data, series, name)
        frames = range(stack.length("T"))
        painted = tuple(t for t in frames if stack.view({"T": t}, stack.axes).any())
        if not painted:
            raise ValueError(
                f"{name} is empty. Paint the region that is to be measured, or leave {name} unset."
            )
        return cls(stack, painted)

    def field_at(self, t: int, axes: str, space: Shape) -> "_Regions":
        """The regions that hold in a frame, as a field of shape (1, *space)."""
        nearest = self.painted[abs(np.subtract(self.painted, t)).argmin()]
        part = Part(self.stack, {"T": nearest}, "C" + axes, floats=False)
        return _Regions(part, (1, *space))


@dataclass(frozen=True)
class _Regions:
    """What is painted on any channel, repeated along the axes that it lacks."""

    part: Part
    shape: Shape

    @property
    def dtype(self) -> DType:
        return self.part.dtype

    def __getitem__(self, index: Index) -> Array:
        painted = self.part[index].max(axis=0, keepdims=True)
        return np.broadcast_to(painted, np.broadcast_to(0, self.shape)[index].shape)
