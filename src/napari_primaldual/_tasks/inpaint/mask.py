"""An image whose missing pixels read as NaN, so that values under a mask cannot matter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._convex.arrays import DType, Floats, ImageLike, Shape, Sliceable
from ..._inputs.aligned_arrays import companion
from ..._inputs.stack import Place, Stack, as_array, in_memory
from ..._solver.window import Window
from .painted import read_painted

_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def mask_of(mask: ImageLike, image: Stack, labelled: bool) -> tuple[Stack, tuple[str, ...]]:
    """The mask with its axes, and how it was read if it is a picture in colour."""
    data = as_array(mask, "mask")
    try:
        return companion(data, image, "mask"), ()
    except ValueError:
        if labelled or tuple(data.shape) not in ((*image.shape("YX"), n) for n in (3, 4)):
            raise
    painted = read_painted(in_memory(data[:, :, :]))
    return companion(painted.marks, image, "mask"), painted.notes


@dataclass(frozen=True)
class Masked:
    """A view of `stack`. The other fields are those keywords of `inpaint`."""

    stack: Stack
    mask: Stack | None
    labels: tuple[int, ...] | None
    below: float | None
    above: float | None
    spike: float | None
    """How far a pixel may stand above or below nearly all its neighbours in the plane."""

    @property
    def shape(self) -> Shape:
        return self.stack.shape(self.stack.axes)

    @property
    def dtype(self) -> DType:
        return self.stack.dtype

    @property
    def sources(self) -> list[Sliceable]:
        """The arrays that this reads, which no output may replace."""
        return [stack.data for stack in (self.stack, self.mask) if stack]

    def marked(self, place: Place, order: str) -> NDArray[np.bool_]:
        """What the mask marks there, with length one along the axes that it lacks."""
        assert self.mask
        marks = self.mask.view(place, order)
        return marks != 0 if self.labels is None else np.isin(marks, self.labels)

    def __getitem__(self, index: tuple[slice, ...]) -> Floats:
        axes = self.stack.axes
        ends = [part.indices(n)[:2] for part, n in zip(index, self.shape, strict=True)]
        starts, stops = zip(*ends, strict=True)
        window = Window.clipped(starts, stops, self.shape)
        in_plane = [a in self.stack.space[-2:] for a in axes]
        outer = window if self.spike is None else window.grown([int(inside) for inside in in_plane])
        place = dict(zip(axes, outer.slices, strict=True))
        values = self.stack.read(place, axes)
        missing = np.isinf(values)
        if self.mask:
            missing |= self.marked(place, axes)
        if self.below is not None:
            missing |= values <= self.below
        if self.above is not None:
            missing |= values >= self.above
        if self.spike is not None and sum(in_plane) == 2:
            ring = _RING.reshape([3 if inside else 1 for inside in in_plane])
            for rank, sign in ((-2, 1), (1, -1)):  # The second highest, since spikes may pair up.
                near = ndimage.rank_filter(values, rank, footprint=ring, mode="mirror")
                missing |= sign * (values - near) > self.spike
        return np.where(missing, np.nan, values)[window.within(outer)]
