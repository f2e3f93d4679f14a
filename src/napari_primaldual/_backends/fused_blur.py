"""A blur on a GPU, whose results the kernels read where the FFTs left them."""

from dataclasses import dataclass

import numpy as np

from .._convex.arrays import Array
from .._convex.fourier_grid import WholeGrid
from .._convex.operators.base import Operator
from .._convex.operators.convolution import Convolution
from .._convex.stencil import Table, local, pick, position
from .tracing.binding import Handed

_Box = tuple[tuple[float, float], ...]
"""Its start and its end along each axis. As floats they are bound at run time."""


class FusedBlur:
    """Takes the place of an `Outside`, with half the launches."""

    def __init__(self, k: Convolution, y: Array) -> None:
        self._y, self._seen = y, k.seen(y.shape)
        self._grid = grid = WholeGrid(k.fft_shape(y.shape))
        self._response = k.kept_response(grid.shape, y)
        self._conjugate = self._response.conj()
        self._image, self._back = (Handed(grid.shape, y.dtype) for _ in range(2))
        seen = tuple((float(part.start), float(part.stop)) for part in self._seen)
        self.applied = _Corners(self._image.as_table(), self._back.as_table(), seen)
        self.apply_forward(y)  # The primal kernel is handed both results, though it reads one.

    def apply_forward(self, x: Array) -> None:
        self._image.hold(self._grid.filtered(x, None, self._response))

    def apply_adjoint(self) -> None:
        self._back.hold(self._grid.filtered(self._y, self._seen, self._conjugate))


@local
@dataclass(frozen=True, eq=False)
class _Corners(Operator):
    """Stands in for the blur. K x and Kᵀy lie in the first corner of the FFT's grid."""

    image: Table
    back: Table
    seen: _Box

    def forward(self, x: Array) -> Array:
        places = self._places(x)
        value = pick(self.image, places)
        for place, (start, end) in zip(places, self.seen, strict=True):
            value = np.where((place >= start) & (place < end), value, 0.0)
        return value

    def adjoint(self, y: Array) -> Array:
        return pick(self.back, self._places(y))

    def _places(self, like: Array) -> list[Array]:
        return [position(like, axis) for axis in range(-len(self.seen), 0)]
