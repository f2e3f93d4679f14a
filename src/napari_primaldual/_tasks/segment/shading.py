"""An uneven background, as a polynomial that is fitted together with the classes' means."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage
from scipy.cluster import vq

from ..._convex.arrays import Array, Floats, Shape
from ..._estimation.frame_tiles import frame_places, window_at
from ..._estimation.tiles import tile_sides
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from . import defaults
from .features import Scaling, plain_workspace
from .k_means import k_means


class _Fit(NamedTuple):
    means: Floats
    coefficients: Floats
    """Both have a column for each channel."""


@dataclass(frozen=True)
class Shading:
    """What the background adds to each channel, in the unit range."""

    axes: str
    space: Shape
    """Of the whole image."""
    coefficients: tuple[tuple[float, ...], ...]
    """For each channel, those of the products of Legendre polynomials that `_degrees` lists."""
    corner: Shape = ()
    """Where windows count from, if they are those of a part of the image."""

    @classmethod
    def of(cls, image: Stack, scaling: Scaling, n_classes: int) -> "Shading | None":
        """That of the first frame, if classes are clearly more uniform without it."""
        if max(image.shape(image.space)) == 1:
            return None
        pixels, around, basis = _sample(image, scaling)
        if len(pixels) < defaults.SHADING_PIXELS_PER_TERM * (basis.shape[1] + 1):
            return None

        def misfit(fit: _Fit) -> float:
            """Classes come from a pixel's neighbours, so nothing is gained by splitting noise."""
            shading = basis @ fit.coefficients
            classes = vq.vq(around - shading, fit.means)[0]
            return float(np.mean(np.sum((pixels - shading - fit.means[classes]) ** 2, 1)))

        # Along borders the neighbours' means are mixtures, which may take a rare class's place.
        level = np.zeros((basis.shape[1], around.shape[1]))
        plain = min((_Fit(k_means(one, n_classes), level) for one in (around, pixels)), key=misfit)
        with_level = np.column_stack([basis, np.ones(len(basis))])
        trend = np.linalg.lstsq(with_level, around)[0][:-1]
        flattened = _Fit(k_means(around - basis @ trend, n_classes), trend)
        # Classes that fill large regions are found from the first start, and spots from the second.
        best = min((_alternated(around, basis, start) for start in (plain, flattened)), key=misfit)
        gained = misfit(plain) - misfit(best)
        if gained < max(defaults.SHADING_GAIN * misfit(plain), defaults.LEAST_SPREAD**2):
            return None
        return cls(
            image.space, image.shape(image.space), tuple(map(tuple, best.coefficients.T.tolist()))
        )

    def seen_from(self, corner: Mapping[str, int]) -> "Shading":
        starts = np.add([corner.get(axis, 0) for axis in self.axes], self.corner or 0)
        return replace(self, corner=tuple(starts.tolist()))

    def within(self, window: Window) -> Array:
        """Its values, of shape (channels, *space)."""
        ends = np.add([window.starts, window.stops], self.corner or 0)
        tables = _tables(Window(tuple(ends[0]), tuple(ends[1]), self.space))
        values = np.zeros((len(self.coefficients), *(table.shape[1] for table in tables)))
        values[(slice(None), *np.transpose(_degrees(self.space)))] = self.coefficients
        for table in tables:
            values = np.tensordot(values, table, (1, 1))
        return values.astype(np.float32)


def _degrees(space: Shape) -> list[Shape]:
    """Along each axis, for each term but the constant one, which the means hold."""
    every = product(*(range(min(n, defaults.SHADING_DEGREE + 1)) for n in space))
    return [degrees for degrees in every if 0 < sum(degrees) <= defaults.SHADING_DEGREE]


def _tables(window: Window) -> list[Floats]:
    """For each axis, the polynomials at the window's pixels, with a column for each degree."""
    return [
        legvander((2 * np.arange(start, stop) + 1) / n - 1, defaults.SHADING_DEGREE)
        for start, stop, n in zip(window.starts, window.stops, window.space, strict=True)
    ]


def _sample(image: Stack, scaling: Scaling) -> tuple[Floats, Floats, Floats]:
    """Pixels from all over the first frame, their neighbours' means, and the terms there.

    Each has a row for each pixel.
    """
    axes, space = image.space, image.shape(image.space)
    work, spacing = plain_workspace(len(axes)), image.spacing_along(axes)
    sides = tile_sides(image, axes, defaults.SHADING_TILE_PIXELS)
    samples, terms = [], []
    for place in frame_places(image, 0, 0, sides, defaults.SHADING_PIXELS):
        window = window_at(place, image)
        unit = scaling.unit(work, window.read(Part(image, {"T": 0}, "C" + axes)), spacing)
        samples.append(np.reshape([unit, _neighbors_mean(unit)], (2, len(unit), -1)))
        tables = _tables(window)
        terms.append(
            [
                reduce(np.multiply.outer, (t[:, d] for t, d in zip(tables, degrees, strict=True)))
                for degrees in _degrees(space)
            ]
        )
    pixels, around = np.concatenate(samples, -1).swapaxes(1, 2).astype(float)
    basis = np.moveaxis(np.array(terms), 0, 1).reshape(-1, len(pixels)).T
    some = slice(None, None, defaults.SHADING_STRIDE)
    return pixels[some], around[some], basis[some]


def _neighbors_mean(unit: Array) -> Array:
    box = (1, *(3,) * (unit.ndim - 1))
    count = prod(box)
    return (count * ndimage.uniform_filter(unit, box, mode="mirror") - unit) / (count - 1)


def _alternated(samples: Floats, basis: Floats, fit: _Fit) -> _Fit:
    """By turns, give each pixel its nearest mean, and fit the means and the shading."""
    n_classes = len(fit.means)
    for _ in range(defaults.SHADING_ALTERNATIONS):
        classes = vq.vq(samples - basis @ fit.coefficients, fit.means)[0]
        design = np.column_stack([classes[:, None] == np.arange(n_classes), basis])
        fit = _Fit(
            *np.split(np.linalg.lstsq(design.T @ design, design.T @ samples)[0], [n_classes])
        )
    return fit
