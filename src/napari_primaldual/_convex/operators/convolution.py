"""Convolution by FFT, of a scene that goes on past the borders of the image."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..arrays import Array, DType, Shape
from ..fourier_grid import grid_for, transfer
from .base import WideOperator

Margin = tuple[tuple[int, int], ...]
"""So many pixels before the image and after it, along each axis."""
WHOLE_AXIS = 2**20
"""A reach that no chunk's halo ends within."""
_WIDTHS_APART = 3
"""The zeros between opposite borders are this many times as wide as the kernel's peak."""
_LONG_AXIS, _CORES_APART = 512, 16
"""Along a longer axis, where it costs little, they grow to so many times its core. The haze of a
wide-field PSF otherwise ties opposite borders by up to 0.5% of the range, and a chunk has other
borders than the image."""
_BEYOND_CORE = 0.25
"""So much of a blur's light lies to either side of its core."""


def fast_length(length: int) -> int:
    """The least length from this one up whose real FFT is fast."""
    from scipy.fft import next_fast_len

    return int(next_fast_len(length, real=True))


def light_reach(kernel: Array, axis: int, share: float) -> int:
    """The distance from the centre beyond which neither side has more than this share of it."""
    others = tuple(a for a in range(kernel.ndim) if a != axis)
    profile = kernel.sum(axis=others) / kernel.sum()
    center = len(profile) // 2
    sides = (profile[:center], profile[:center:-1])
    return max(int(np.count_nonzero(np.cumsum(side) > share)) for side in sides)


def core_width(kernel: Array, axis: int) -> int:
    return 1 + light_reach(kernel, axis, _BEYOND_CORE)


def peak_widths(kernel: Array) -> Shape:
    """Along each axis, the number of pixels over which the kernel reaches half of its peak."""
    high = kernel >= kernel.max() / 2
    axes = range(kernel.ndim)
    return tuple(int(high.any(axis=tuple(a for a in axes if a != axis)).sum()) for axis in axes)


@dataclass(frozen=True, eq=False)
class Convolution(WideOperator):
    """Blur by a kernel that is not negative.

    The outer `margin` of x is scenery that the camera did not see, though its light reached the
    image: K x is zero there. Along an axis where the kernel reaches further than the margin, x is
    periodic, so that the two borders share their margins.
    """

    kernel: Array
    margin: Margin
    gain: float = 1.0
    spectra: dict[tuple[Shape, DType, type], Array] = field(default_factory=dict, repr=False)
    whole: ClassVar = ("kernel",)

    def forward_into(self, x: Array, out: Array) -> None:
        self._filter(x, None, out, self.seen(x.shape), back=False)

    def adjoint_into(self, y: Array, out: Array) -> None:
        self._filter(y, self.seen(y.shape), out, None, back=True)

    @property
    def norm(self) -> float:
        return self.gain * float(self.kernel.sum())

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Along which axes the kernel reaches past the margin."""
        sides = zip(self.kernel.shape, self.margin, strict=True)
        return tuple(n // 2 > min(widths) for n, widths in sides)

    @property
    def reach(self) -> Shape:
        sides = zip(self.periodic, self.margin, strict=True)
        return tuple(WHOLE_AXIS if periodic else max(widths) for periodic, widths in sides)

    def seen(self, space: Shape) -> tuple[slice, ...]:
        """The part of x that the camera saw."""
        sides = zip(space, self.margin, strict=True)
        return tuple(slice(min(a, n), max(n - b, min(a, n))) for n, (a, b) in sides)

    def fft_shape(self, space: Shape) -> Shape:
        """With zeros between opposite borders, so that not even an inverse filter ties them."""

        def gap(axis: int, width: int) -> int:
            affordable = (space[axis] - _LONG_AXIS) // 4
            haze = _CORES_APART * core_width(self.kernel, axis) if affordable > 0 else 0
            return max(_WIDTHS_APART * width, min(haze, affordable))

        sides = enumerate(zip(space, self.periodic, peak_widths(self.kernel), strict=True))
        return tuple(
            n if periodic else fast_length(n + gap(axis, width))
            for axis, (n, periodic, width) in sides
        )

    def response(self, shape: Shape, like: Array) -> Array:
        """The spectrum of gain · kernel. That of a symmetric kernel is real."""
        response = transfer(self.gain * self.kernel, shape, like)
        symmetric = all(n % 2 for n in self.kernel.shape) and np.allclose(
            self.kernel, np.flip(self.kernel), 0, 1e-7 * self.kernel.max()
        )
        return response.real.copy() if symmetric else response

    def kept_response(self, shape: Shape, like: Array) -> Array:
        """The same, which is worked out once, and must not be changed."""
        key = (shape, like.dtype, type(like))
        response = self.spectra.get(key)
        if response is None:
            self.spectra.clear()  # Chunks come in many shapes.
            response = self.spectra[key] = self.response(shape, like)
        return response

    def _filter(
        self,
        source: Array,
        read: tuple[slice, ...] | None,
        target: Array,
        written: tuple[slice, ...] | None,
        back: bool,
    ) -> None:
        shape = self.fft_shape(source.shape)
        response = self.kept_response(shape, source)
        grid_for(shape, source).convolve(source, read, response, back, target, written)

    def __reduce__(self) -> tuple[type["Convolution"], tuple[Array, Margin, float]]:
        """Without the spectrum, which is cheaper to work out again than to send."""
        return type(self), (self.kernel, self.margin, self.gain)
