"""Regions that were painted on some frames of a series, or on all, or once for all."""

from dataclasses import dataclass, replace

import numpy as np

from ..._convex.arrays import ImageLike
from ..._inputs.aligned_arrays import companion
from ..._inputs.stack import Stack, as_sliceable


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

    def at(self, t: int) -> Stack:
        """The regions that hold in a frame, as a stack without time."""
        axes = self.stack.axes
        if "T" not in axes:
            return self.stack
        nearest = self.painted[abs(np.subtract(self.painted, t)).argmin()]
        index = tuple(nearest if a == "T" else slice(None) for a in axes)
        return replace(
            self.stack, data=as_sliceable(self.stack.data)[index], axes=axes.replace("T", "")
        )
