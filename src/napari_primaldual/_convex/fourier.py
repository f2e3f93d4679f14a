"""Convolution, and the terms whose prox is a division of spectra."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .borders import fold, mirror
from .grid import Array
from .operators import Operator
from .terms import Term


def is_on_device(array: Array) -> bool:
    return type(array).__module__.partition(".")[0] == "cupy"


def on_host(array: Array) -> Array:
    return array.get() if is_on_device(array) else array


def fft_of(array: Array) -> Any:
    """The FFT library for the device that an array is on."""
    if is_on_device(array):
        import cupyx.scipy.fft

        return cupyx.scipy.fft
    import scipy.fft

    return scipy.fft


def transfer(kernel: Array, shape: tuple[int, ...], like: Array) -> Array:
    """The spectrum of a kernel whose centre, at index length // 2, is moved to the origin."""
    spread = np.zeros(shape, like.dtype)
    places = ((np.arange(n) - n // 2) % m for n, m in zip(kernel.shape, shape, strict=True))
    np.add.at(spread, np.ix_(*places), kernel)
    return fft_of(like).rfftn(np.asarray(spread, like=like))


@dataclass(frozen=True, eq=False)
class Convolution(Operator):
    """Blur by a kernel that is not negative, with no wrap-around.

    The outer `margin` of x is scenery that the camera did not see, though its light reached the
    image: K x is zero there. Whatever the kernel reaches beyond x is taken to mirror it.
    """

    kernel: Array
    margin: tuple[int, ...]
    gain: float = 1.0
    spectra: dict[Any, Array] = field(default_factory=dict, repr=False)
    whole: ClassVar = ("kernel",)

    def forward(self, x: Array) -> Array:
        widths, shape, seen = self._layout(x.shape)
        image = self._filtered(mirror(x, widths), shape, back=False)
        result = np.zeros_like(x)
        result[self._inner(x.shape)] = image[seen]
        return result

    def adjoint(self, y: Array) -> Array:
        widths, shape, seen = self._layout(y.shape)
        spread = np.zeros_like(y, shape=shape)
        spread[seen] = y[self._inner(y.shape)]
        back = self._filtered(spread, shape, back=True)
        ends = (n + before + after for n, (before, after) in zip(y.shape, widths, strict=True))
        return fold(back[tuple(map(slice, ends))], widths)

    def norm_on(self, space: tuple[int, ...]) -> float:
        """Schur's bound: the root of the largest row sum times the largest column sum."""
        small = np.minimum(space, 2 * np.add(self.kernel.shape, self.margin))
        columns = self.adjoint(np.ones(small, np.float32)).max()
        return float(np.sqrt(1.001 * self.gain * self.kernel.sum() * columns))

    @property
    def _reach(self) -> tuple[int, ...]:
        return tuple(max(n // 2, m) for n, m in zip(self.kernel.shape, self.margin, strict=True))

    def _inner(self, space: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(m, max(n - m, m)) for n, m in zip(space, self.margin, strict=True))

    def _layout(
        self, space: tuple[int, ...]
    ) -> tuple[list[tuple[int, int]], tuple[int, ...], tuple[slice, ...]]:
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

    def _filtered(self, values: Array, shape: tuple[int, ...], back: bool) -> Array:
        key, fft = (shape, values.dtype, type(values)), fft_of(values)
        response = self.spectra.get(key)
        if response is None:
            self.spectra.clear()  # Chunks come in many shapes.
            response = self.spectra[key] = transfer(self.gain * self.kernel, shape, values)
        spectrum = fft.rfftn(values, shape)
        del values
        if back:  # Conjugating twice in place saves a conjugate copy of the response.
            np.conjugate(spectrum, out=spectrum)
        spectrum *= response
        if back:
            np.conjugate(spectrum, out=spectrum)
        return fft.irfftn(spectrum, shape, overwrite_x=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.margin, self.gain)


@dataclass(frozen=True, eq=False)
class SpectralDistance(Term):
    """½ ‖response · F x − target‖², where F is the unitary FFT of a real x.

    With the spectrum of a kernel as response, this is the distance to a periodic blur. With a mask
    it is the distance to some Fourier samples.
    """

    response: Array
    target: Array

    def value(self, x: Array) -> Array:
        return 0.5 * abs(self.response * fft_of(x).fftn(x, norm="ortho") - self.target) ** 2

    def prox(self, x: Array, step: float) -> Array:
        fft, (power, pull) = fft_of(x), self._normal
        spectrum = (fft.rfftn(x, norm="ortho") + step * pull) / (1 + step * power)
        return fft.irfftn(spectrum, x.shape, norm="ortho")

    @property
    def _normal(self) -> tuple[Array, Array]:
        """The normal equations for a real x, whose spectrum at −k is the conjugate of that at k."""
        if "normal" not in vars(self):
            axes, half = tuple(range(self.target.ndim)), self.target.shape[-1] // 2 + 1
            vars(self)["normal"] = tuple(
                0.5 * (a + np.roll(np.flip(a, axes), 1, axes).conj())[..., :half]
                for a in (abs(self.response) ** 2, self.response.conj() * self.target)
            )
        return vars(self)["normal"]
