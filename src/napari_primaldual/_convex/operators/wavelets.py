"""Wavelet and curvelet coefficients of an image of any size, weighted by their scale.

The coarsest band is left out, so brightness and slow shading cost nothing.
"""

from functools import reduce
from itertools import product

import numpy as np

from ..arrays import Array, DType, Shape, ceil_div
from ..device import fft_of
from .base import Operator
from .padding import fold, mirror

_BORDER = 16
"""Both transforms are periodic, so the image is first mirrored at least this far."""
_LEVEL_WEIGHT = 0.35
"""Each scale counts this much of the next finer one. It is part of the stated energy."""


class MultiscaleTransform(Operator):
    """A tight frame on the mirrored image, whose coefficients have the shape `dual_shape`."""

    dual_shape: Shape

    def __init__(self, space: Shape, padded: Shape) -> None:
        self.padded, self._axes = padded, tuple(range(-len(space), 0))
        self.widths = [
            ((m - n) // 2, m - n - (m - n) // 2) for n, m in zip(space, padded, strict=True)
        ]
        self._copies = float(fold(np.ones(padded, np.float32), self.widths).max())

    @property
    def norm(self) -> float:
        """Mirroring lengthens x by at most the root of the most copies of one pixel."""
        return float(self._copies**0.5)


class Wavelets(MultiscaleTransform):
    """The shift-invariant (stationary) transform, as a bank of filters applied by FFT."""

    def __init__(self, space: Shape, dtype: DType, wavelet: str = "db2") -> None:
        import pywt
        from scipy.fft import next_fast_len

        super().__init__(
            space, tuple(next_fast_len(n + 2 * _BORDER, True) if n > 1 else 1 for n in space)
        )
        self._levels = int(np.clip(np.log2(max(space)) - 2, 1, 4))
        self._taps = (np.array(pywt.Wavelet(wavelet).filter_bank[:2]) / np.sqrt(2)).tolist()
        self._complex = np.result_type(dtype, np.complex64)
        self._banks: dict[type, Array] = {}
        details = 2 ** sum(n > 1 for n in space) - 1
        self.dual_shape = (max(self._levels * details, 1), *self.padded)

    def forward(self, x: Array) -> Array:
        return self.analyze(mirror(x, self.widths))

    def adjoint(self, y: Array) -> Array:
        return fold(self.synthesize(y), self.widths)

    def analyze(self, padded: Array) -> Array:
        """The coefficients of an image that has been mirrored."""
        fft = fft_of(padded)
        return fft.irfftn(self.bank_beside(padded) * fft.rfftn(padded), self.padded, self._axes)

    def synthesize(self, y: Array, conjugates: Array | None = None) -> Array:
        """The adjoint of that. `conjugates` are those of the bank, if they are at hand."""
        fft = fft_of(y)
        spectra = fft.rfftn(y, axes=self._axes)
        spectra *= self.bank_beside(y).conj() if conjugates is None else conjugates
        return fft.irfftn(spectra.sum(axis=0), self.padded)

    def bank_beside(self, like: Array) -> Array:
        """The filters' spectra, which are made on the device that an array is on."""
        if type(like) not in self._banks:
            self._banks[type(like)] = self._bank(like)
        return self._banks[type(like)]

    def _bank(self, like: Array) -> Array:
        counts = (*self.padded[:-1], self.padded[-1] // 2 + 1)
        frequencies = np.ix_(
            *(np.arange(count, like=like) / n for count, n in zip(counts, self.padded, strict=True))
        )
        bank = np.zeros((self.dual_shape[0], *counts), self._complex, like=like)
        bands, low = iter(bank), np.ones_like(like, float, shape=1)  # CuPy ignores a shape of ().
        for level in range(self._levels):
            turns = (np.exp(-2j * np.pi * 2**level * f) for f in frequencies)
            # An axis of length one has no detail, and so only the low pass.
            pairs = [
                [_polynomial(taps, turn) for taps in self._taps[: 1 + (turn.size > 1)]]
                for turn in turns
            ]
            low, *details = (reduce(np.multiply, choice, low) for choice in product(*pairs))
            for detail in details:
                next(bands)[...] = _LEVEL_WEIGHT**level * detail
        return bank


def _polynomial(coefficients: list[float], z: Array) -> Array:
    """As `np.polyval`, with coefficients that stay on the host."""
    return reduce(lambda value, next_lower: value * z + next_lower, coefficients, np.zeros_like(z))


class Curvelets(MultiscaleTransform):
    """The uniform discrete curvelet transform, with real and imaginary parts on a first axis.

    Its library works on NumPy's arrays only.
    """

    SHORTEST_AXIS = 8

    def __init__(self, space: Shape, dtype: DType) -> None:
        try:
            from curvelets.numpy import UDCT
        except ModuleNotFoundError as error:  # conda-forge does not have it.
            raise ValueError(
                "regularizer='curvelet' needs the package curvelets. Install it with "
                "'pip install curvelets', or use 'wavelet' or 'auto'."
            ) from error

        if min(space) < self.SHORTEST_AXIS:
            raise ValueError(
                f"regularizer='curvelet' needs at least {self.SHORTEST_AXIS} pixels along each "
                f"axis, but the image has {space}. Use 'wavelet' or 'auto'."
            )
        scales = int(np.clip(np.log2(min(space)) - 2, 2, 5))
        unit = 2**scales
        super().__init__(space, tuple(ceil_div(n + 2 * _BORDER, unit) * unit for n in space))
        self._transform = UDCT(shape=self.padded, num_scales=scales)
        sizes = [
            sum(wedge.size for direction in scale for wedge in direction)
            for scale in self._transform.forward(np.zeros(self.padded, dtype))
        ]
        weights = [0.0] + [_LEVEL_WEIGHT ** (scales - 1 - scale) for scale in range(1, scales)]
        self._weights = np.repeat(weights, sizes).astype(dtype)
        self.dual_shape = (2, len(self._weights))

    def forward(self, x: Array) -> Array:
        udct = self._transform
        found = self._weights * udct.vect(udct.forward(mirror(x, self.widths)))
        return np.asarray(np.stack([found.real, found.imag]), x.dtype)

    def adjoint(self, y: Array) -> Array:
        udct, (real, imaginary) = self._transform, self._weights * y
        back = np.array(udct.backward(udct.struct(real + 1j * imaginary)), y.dtype)
        return fold(back, self.widths)
