"""Convolution by FFT, with no wrap-around."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..arrays import Array, DType, Shape
from ..device import fft_of
from .base import WideOperator
from .padding import fold, mirror

_SLAB_PIXELS = 2**18
"""Planes are transformed about so many pixels at a time, which bounds the temporaries."""


def transfer(kernel: Array, shape: Shape, like: Array) -> Array:
    """The spectrum of a kernel whose centre, at index length // 2, is moved to the origin."""
    spread = np.zeros(shape, like.dtype)
    places = ((np.arange(n) - n // 2) % m for n, m in zip(kernel.shape, shape, strict=True))
    np.add.at(spread, np.ix_(*places), kernel)
    return fft_of(like).rfftn(np.asarray(spread, like=like))


def _empty_spectrum(like: Array, shape: Shape) -> Array:
    """Zeros in the shape of the real FFT of an array of `shape`."""
    dtype = np.result_type(like.dtype, np.complex64)
    return np.zeros_like(like, dtype, shape=(*shape[:-1], shape[-1] // 2 + 1))


def _slabs(first: Array, second: Array) -> Iterator[tuple[Array, Array]]:
    """The same few planes of both, for all planes of the first."""
    count = max(1, _SLAB_PIXELS * len(first) // max(first.size, 1))
    for start in range(0, len(first), count):
        planes = slice(start, min(start + count, len(first)))
        yield first[planes], second[planes]


@dataclass(frozen=True, eq=False)
class Convolution(WideOperator):
    """Blur by a kernel that is not negative, with no wrap-around.

    The outer `margin` of x is scenery that the camera did not see, though its light reached the
    image: K x is zero there. Whatever the kernel reaches beyond x is taken to mirror it.
    """

    kernel: Array
    margin: Shape
    gain: float = 1.0
    spectra: dict[tuple[Shape, DType, type], Array] = field(default_factory=dict, repr=False)
    whole: ClassVar = ("kernel",)

    # The other axes are transformed slab by slab, and the first in place. So one spectrum is all
    # the memory that is needed, and no plane is transformed that is a copy or is not used.

    def forward_into(self, x: Array, out: Array) -> None:
        (first, *widths), shape, seen = self._layout(x.shape)
        fft, axes, spectrum = fft_of(x), tuple(range(1, x.ndim)), _empty_spectrum(x, shape)
        for source, target in _slabs(x, spectrum[first[0] :]):
            target[...] = fft.rfftn(mirror(source, widths), shape[1:], axes)
        for plane, source in enumerate(np.pad(np.arange(len(x)) + first[0], first, "symmetric")):
            if plane != source:
                spectrum[plane] = spectrum[int(source)]
        spectrum = self._filtered(spectrum, shape, x, back=False)
        for target, source in _slabs(out[self._inner(x.shape)], spectrum[seen[0]]):
            target[...] = fft.irfftn(source, shape[1:], axes)[(slice(None), *seen[1:])]

    def adjoint_into(self, y: Array, out: Array) -> None:
        (first, *widths), shape, seen = self._layout(y.shape)
        fft, axes, spectrum = fft_of(y), tuple(range(1, y.ndim)), _empty_spectrum(y, shape)
        for source, target in _slabs(y[self._inner(y.shape)], spectrum[seen[0]]):
            spread = np.zeros_like(y, shape=(len(source), *shape[1:]))
            spread[(slice(None), *seen[1:])] = source
            target[...] = fft.rfftn(spread, axes=axes)
        spectrum = self._filtered(spectrum, shape, y, back=True)[: len(y) + sum(first)]
        spectrum = np.moveaxis(fold(np.moveaxis(spectrum, 0, -1), [first]), -1, 0)
        ends = (slice(n + sum(width)) for n, width in zip(y.shape[1:], widths, strict=True))
        used = (slice(None), *ends)
        for target, source in _slabs(out, spectrum):
            target[...] = fold(fft.irfftn(source, shape[1:], axes)[used], widths)

    def norm_on(self, space: Shape) -> float:
        """Schur's bound: the root of the largest row sum times the largest column sum."""
        small = np.minimum(space, 2 * np.add(self.kernel.shape, self.margin))
        columns = self.adjoint(np.ones(small, np.float32)).max()
        return float(np.sqrt(1.001 * self.gain * self.kernel.sum() * columns))

    @property
    def reach(self) -> Shape:
        return tuple(max(n // 2, m) for n, m in zip(self.kernel.shape, self.margin, strict=True))

    def _inner(self, space: Shape) -> tuple[slice, ...]:
        """The part of x that the camera saw."""
        return tuple(slice(m, max(n - m, m)) for n, m in zip(space, self.margin, strict=True))

    def _layout(self, space: Shape) -> tuple[list[tuple[int, int]], Shape, tuple[slice, ...]]:
        """How far x is mirrored, the shape of the FFT, and where in that the image lies."""
        from scipy.fft import next_fast_len

        more = [max(n // 2 - m, 0) for n, m in zip(self.kernel.shape, self.margin, strict=True)]
        shape = tuple(next_fast_len(n + 2 * w, True) for n, w in zip(space, more, strict=True))
        inner = zip(self._inner(space), more, strict=True)
        return (
            [(w, w) for w in more],
            shape,
            tuple(slice(s.start + w, s.stop + w) for s, w in inner),
        )

    def _filtered(self, spectrum: Array, shape: Shape, like: Array, back: bool) -> Array:
        """Takes and gives an array that is transformed along all axes but the first."""
        key, fft = (shape, like.dtype, type(like)), fft_of(like)
        response = self.spectra.get(key)
        if response is None:
            self.spectra.clear()  # Chunks come in many shapes.
            response = transfer(self.gain * self.kernel, shape, like)
            if all(n % 2 for n in self.kernel.shape) and np.allclose(
                self.kernel, np.flip(self.kernel), 0, 1e-12 * self.kernel.max()
            ):
                response = response.real.copy()  # That of a symmetric kernel.
            self.spectra[key] = response
        spectrum = fft.fftn(spectrum, axes=(0,), overwrite_x=True)
        for part, factor in _slabs(spectrum, response):
            part *= factor.conj() if back else factor
        return fft.ifftn(spectrum, axes=(0,), overwrite_x=True)

    def __reduce__(self) -> tuple[type["Convolution"], tuple[Array, Shape, float]]:
        """Without the spectrum, which is cheaper to work out again than to send."""
        return type(self), (self.kernel, self.margin, self.gain)
