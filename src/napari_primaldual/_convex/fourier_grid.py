"""Real FFTs in two halves, piece by piece, into memory that is used again.

The first half transforms each plane, and the second each column along the first axis. What is done
to a spectrum can then be done to a few columns while they are in the cache, between their
transforms there and back. Pieces are independent, so threads can share them. A GPU does best with
few large calls, so there the first half is the whole transform.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import prod
from typing import TypeAlias, cast

import numpy as np

from .arrays import Array, Shape
from .device import fft_of, is_on_device

_PIECE_PIXELS = 2**17
"""About so many are transformed at a time, so that the temporaries stay in the cache."""

ForEach: TypeAlias = Callable[[Callable[[slice], None], Iterable[slice]], None]
"""Calls a function for each piece, in any order."""


def in_turn(function: Callable[[slice], None], pieces: Iterable[slice]) -> None:
    for piece in pieces:
        function(piece)


def transfer(kernel: Array, shape: Shape, like: Array) -> Array:
    """The spectrum of a kernel whose centre, at index length // 2, is moved to the origin."""
    fft = fft_of(like)
    if is_on_device(cast(object, like)):
        return fft.rfftn(_wrapped(kernel, shape, like))
    first, *others = ((np.arange(n) - n // 2) % m for n, m in zip(kernel.shape, shape, strict=True))
    spectrum = FourierGrid(shape).empty(like)
    spectrum[...] = 0
    for planes in _pieces(len(kernel), prod(shape[1:])):
        spread = np.zeros((len(kernel[planes]), *shape[1:]), like.dtype)
        np.add.at(spread, np.ix_(np.arange(len(spread)), *others), kernel[planes])
        across = fft.rfftn(spread, axes=tuple(range(1, len(shape))))
        for place, plane in zip(first[planes].tolist(), across, strict=True):
            spectrum[place] += plane
    return fft.fftn(spectrum, axes=(0,), overwrite_x=True)


def _wrapped(kernel: Array, shape: Shape, like: Array) -> Array:
    """The kernel around the origin of a periodic grid. Only the kernel itself is sent to a GPU."""
    folded = np.zeros(np.minimum(kernel.shape, shape), like.dtype)
    places = (np.arange(n) % m for n, m in zip(kernel.shape, shape, strict=True))
    np.add.at(folded, np.ix_(*places), kernel)
    grid = np.zeros_like(like, shape=shape)
    grid[tuple(map(slice, folded.shape))] = np.asarray(folded, like=like)
    return np.roll(grid, tuple(-(n // 2) for n in kernel.shape), tuple(range(len(shape))))


def _pieces(count: int, pixels: int) -> list[slice]:
    """Runs of `count` items of so many pixels each."""
    step = max(1, _PIECE_PIXELS // pixels)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


@dataclass(frozen=True)
class FourierGrid:
    """The periodic grid of an FFT. Smaller arrays lie in its first corner, with zeros around."""

    shape: Shape
    for_each: ForEach = in_turn

    def empty(self, like: Array) -> Array:
        """Memory for a spectrum."""
        dtype = np.result_type(like.dtype, np.complex64)
        return np.empty_like(like, dtype, shape=(*self.shape[:-1], self.shape[-1] // 2 + 1))

    def from_planes(self, x: Array, spectrum: Array, box: tuple[slice, ...] | None = None) -> None:
        """Transform each plane of x into `spectrum`. Outside `box`, x counts as zero."""
        fft = fft_of(x)
        first, *others = box or [slice(0, n) for n in x.shape]
        source, target = x[(first, *others)], spectrum[first]
        spectrum[: first.start] = 0
        spectrum[first.stop :] = 0

        def transform(planes: slice) -> None:
            values = source[planes]
            if values.shape[1:] != self.shape[1:]:
                values = np.zeros_like(x, shape=(len(values), *self.shape[1:]))
                values[(slice(None), *others)] = source[planes]
            target[planes] = fft.rfftn(values, axes=self._plane_axes)

        self.for_each(transform, _pieces(len(source), prod(self.shape[1:])))

    def to_planes(self, spectrum: Array, x: Array, box: tuple[slice, ...] | None = None) -> None:
        """The inverse, which spoils `spectrum`. Outside `box`, x is set to zero."""
        fft = fft_of(x)
        first, *others = box or [slice(0, n) for n in x.shape]
        source, target = spectrum[first], x[first]
        x[: first.start] = 0
        x[first.stop :] = 0
        kept = (slice(None), *others)
        *complex_axes, last = self._plane_axes

        def transform(planes: slice) -> None:
            rows = source[planes]
            if complex_axes:  # In place, which SciPy's irfftn is not. Unused rows go no further.
                rows = fft.ifftn(rows, axes=complex_axes, overwrite_x=True)[kept[:-1]]
            if box:
                target[planes] = 0
            values = fft.irfftn(rows, self.shape[-1:], axes=(last,))
            target[planes][kept] = values[..., kept[-1]]

        self.for_each(transform, _pieces(len(source), prod(self.shape[1:])))

    def transform_columns(self, columns: Array, back: bool = False) -> None:
        """The second half of the transform, or the first half of its inverse, in place."""
        fft = fft_of(columns)
        result = (fft.ifftn if back else fft.fftn)(columns, axes=(0,), overwrite_x=True)
        if not np.may_share_memory(result, columns):
            columns[...] = result

    def for_columns(self, function: Callable[..., None], *spectra: Array) -> None:
        """Call `function` with the same few columns of each spectrum, for all columns."""
        tables = [spectrum.reshape(len(spectrum), -1) for spectrum in spectra]
        length, count = tables[0].shape
        self.for_each(
            lambda columns: function(*(table[:, columns] for table in tables)),
            _pieces(count, 2 * length),
        )

    def filter(self, spectrum: Array, response: Array, back: bool = False) -> None:
        """Multiply by a response, or by its conjugate, between `from_planes` and `to_planes`."""

        def multiply(columns: Array, factor: Array) -> None:
            self.transform_columns(columns)
            columns *= factor.conj() if back else factor
            self.transform_columns(columns, back=True)

        self.for_columns(multiply, spectrum, response)

    def convolve(
        self,
        source: Array,
        read: tuple[slice, ...] | None,
        response: Array,
        back: bool,
        target: Array,
        written: tuple[slice, ...] | None,
    ) -> None:
        """The three in turn, from a box of `source` to one of `target`, which is zero around it."""
        spectrum = self.empty(source)
        self.from_planes(source, spectrum, read)
        self.filter(spectrum, response, back)
        self.to_planes(spectrum, target, written)

    @property
    def _plane_axes(self) -> tuple[int, ...]:
        return tuple(range(1, len(self.shape)))


@dataclass(frozen=True)
class WholeGrid(FourierGrid):
    """The same on a GPU, with one call for each transform."""

    _padded: dict[str, Array] = field(default_factory=dict)
    """For each box, an array that stays zero outside it."""

    def from_planes(self, x: Array, spectrum: Array, box: tuple[slice, ...] | None = None) -> None:
        spectrum[...] = self._transformed(x, box)

    def to_planes(self, spectrum: Array, x: Array, box: tuple[slice, ...] | None = None) -> None:
        values = fft_of(x).irfftn(spectrum, self.shape)
        if box:
            x[...] = 0
        _copy_box(values, x, box)

    def convolve(
        self,
        source: Array,
        read: tuple[slice, ...] | None,
        response: Array,
        back: bool,
        target: Array,
        written: tuple[slice, ...] | None,
    ) -> None:
        _copy_box(self.filtered(source, read, response, back), target, written)

    def filtered(
        self, x: Array, box: tuple[slice, ...] | None, response: Array, back: bool = False
    ) -> Array:
        """The convolution on the whole grid, as a new array."""
        spectrum = self._transformed(x, box)
        self.filter(spectrum, response, back)
        return fft_of(x).irfftn(spectrum, self.shape)

    def _transformed(self, x: Array, box: tuple[slice, ...] | None) -> Array:
        box = box or tuple(map(slice, x.shape))
        if (padded := self._padded.get(repr(box))) is None:
            padded = self._padded[repr(box)] = np.zeros_like(x, shape=self.shape)
        padded[box] = x[box]
        return fft_of(x).rfftn(padded)

    def transform_columns(self, columns: Array, back: bool = False) -> None:
        pass

    def for_columns(self, function: Callable[..., None], *spectra: Array) -> None:
        function(*spectra)


def _copy_box(values: Array, x: Array, box: tuple[slice, ...] | None) -> None:
    box = box or tuple(map(slice, x.shape))
    x[box] = values[box]


def grid_for(shape: Shape, like: Array, for_each: ForEach = in_turn) -> FourierGrid:
    """The grid for the device that an array is on."""
    return WholeGrid(shape) if is_on_device(like) else FourierGrid(shape, for_each)
