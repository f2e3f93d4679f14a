"""The term whose prox is a division of spectra."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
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
