"""The term whose prox is a division of spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Values
from ..device import fft_of
from .base import Term


@dataclass(frozen=True, eq=False)
class SpectralDistance(Term):
    """½ ‖response · F x − target‖², where F is the unitary FFT of a real x.

    With the spectrum of a kernel as response, this is the distance to a periodic blur. With a mask
    it is the distance to some Fourier samples.
    """

    response: Array
    target: Array

    def value(self, x: Array) -> Values:
        return 0.5 * abs(self.response * fft_of(x).fftn(x, norm="ortho") - self.target) ** 2

    def prox(self, x: Array, step: float) -> Array:
        return self.prox_at(step)(x)

    def prox_at(self, step: float) -> Callable[[Array], Array]:
        """x ↦ F⁻¹ [(F x + step · conj(response) · target) / (1 + step · |response|²)]."""
        power, back_projection = self._normal
        offset, divisor = step * back_projection, 1 + step * power

        def prox(x: Array) -> Array:
            fft = fft_of(x)
            spectrum = fft.rfftn(x, norm="ortho")
            spectrum += offset
            spectrum /= divisor
            return fft.irfftn(spectrum, x.shape, norm="ortho")

        return prox

    @cached_property
    def _normal(self) -> tuple[Array, Array]:
        """The normal equations for a real x, whose spectrum at −k is the conjugate of that at k."""
        axes = tuple(range(self.target.ndim))
        half = self.target.shape[-1] // 2 + 1

        def hermitian(spectrum: Array) -> Array:
            opposite = np.roll(np.flip(spectrum, axes), 1, axes)
            return 0.5 * (spectrum + opposite.conj())[..., :half]

        return hermitian(abs(self.response) ** 2), hermitian(self.response.conj() * self.target)
