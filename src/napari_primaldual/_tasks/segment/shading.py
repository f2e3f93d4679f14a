"""An uneven background, as a polynomial that is fitted together with the classes' means."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.cluster import vq

from ..._convex.arrays import Array, Floats, Shape
from ..._estimation.frame_tiles import frame_places, window_at
from ..._estimation.tiles import tile_sides
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from . import defaults
from .features import Scaling, plain_workspace
from .k_means import k_means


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
        samples, basis = _sample(image, scaling)
        if len(samples) < defaults.SHADING_PIXELS_PER_TERM * basis.shape[1]:
            return None
        plain, distances = vq.vq(samples, k_means(samples, n_classes))
        with_level = np.column_stack([basis, np.ones(len(basis))])
        flattened = samples - with_level @ np.linalg.lstsq(with_level, samples)[0]
        # Classes that fill large regions are found from the first start, and spots from the second.
        starts = (plain, vq.vq(flattened, k_means(flattened, n_classes))[0])
        fits = (_alternated(samples, basis, start, n_classes) for start in starts)
        variance, coefficients = min(fits, key=lambda fit: fit[0])
        gained = np.mean(distances**2) - variance
        if gained < max(defaults.SHADING_GAIN * np.mean(distances**2), defaults.LEAST_SPREAD**2):
            return None
        return cls(
            image.space, image.shape(image.space), tuple(map(tuple, coefficients.T.tolist()))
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


def _sample(image: Stack, scaling: Scaling) -> tuple[Floats, Floats]:
    """Pixels from all over the first frame, and the terms there. Both have a row for each pixel."""
    axes, space = image.space, image.shape(image.space)
    work, spacing = plain_workspace(len(axes)), image.spacing_along(axes)
    sides = tile_sides(image, axes, defaults.SHADING_TILE_PIXELS)
    samples, terms = [], []
    for place in frame_places(image, 0, 0, sides, defaults.SHADING_PIXELS):
        window = window_at(place, image)
        unit = scaling.unit(work, window.read(Part(image, {"T": 0}, "C" + axes)), spacing)
        samples.append(unit.reshape(len(unit), -1))
        tables = _tables(window)
        terms.append(
            [
                reduce(np.multiply.outer, (t[:, d] for t, d in zip(tables, degrees, strict=True)))
                for degrees in _degrees(space)
            ]
        )
    pixels = np.concatenate(samples, 1).T.astype(float)
    basis = np.moveaxis(np.array(terms), 0, 1).reshape(-1, len(pixels)).T
    return pixels[:: defaults.SHADING_STRIDE], basis[:: defaults.SHADING_STRIDE]


def _alternated(
    samples: Floats, basis: Floats, classes: Array, n_classes: int
) -> tuple[float, Floats]:
    """By turns, fit means and shading, and give each pixel its nearest mean. Also the variance."""
    for _ in range(defaults.SHADING_ALTERNATIONS):
        design = np.column_stack([classes[:, None] == np.arange(n_classes), basis])
        fitted = np.linalg.lstsq(design.T @ design, design.T @ samples)[0]
        means, coefficients = np.split(fitted, [n_classes])
        classes, distances = vq.vq(samples - basis @ coefficients, means)
    return float(np.mean(distances**2)), coefficients
