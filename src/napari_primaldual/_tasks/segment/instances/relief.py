"""A landscape in which each object is a hill: high deep inside its class, and where it is bright.

Each value depends on a bounded neighbourhood alone, so it is the same in any chunks.
"""

from math import ceil, prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...._convex.arrays import Array, Field, Floats, Shape, Spacing
from ...._solver.window import Window
from ...._solver.workspace import Workspace
from . import defaults

_BLUR_REACH = 3.0
"""In sigmas: where a Gaussian is cut off."""


class Relief(NamedTuple):
    depth: Array
    """The distance to the outline of a pixel's class, blurred."""
    brightness: Array
    """About 1 in objects, and lower where the image looks more like the background."""
    height: Array


def relief_of(
    work: Workspace,
    kinds: Array,
    image: Field,
    strokes: Field | None,
    diameter: float,
    edges: float,
    spacing: Spacing,
) -> Relief:
    """`kinds` is 0 on the background, and else the number of a class. `edges` weighs the image."""
    space = work.space_of(kinds)
    solid = work.build(lambda window: _filled(window, kinds, strokes, diameter, spacing), space)

    def distances(window: Window) -> Array:
        outer = window.grown(_in_pixels(diameter, spacing))
        return depth_within(outer.read(solid), diameter, spacing)[window.within(outer)]

    sharp_depth = work.build(distances, space)
    contrast = _Contrast.of(work, kinds, image)
    depth_blur = max(defaults.DEPTH_BLUR * diameter, defaults.LEAST_BLUR)
    image_blur = max(defaults.BRIGHTNESS_BLUR * diameter, defaults.LEAST_BLUR)
    halo = _in_pixels(_BLUR_REACH * max(depth_blur, image_blur), spacing)

    def make(window: Window) -> tuple[Array, Array, Array]:
        outer = window.grown(halo)
        inner = window.within(outer)
        depth = _blurred(outer.read(sharp_depth), depth_blur, spacing)[inner]
        brightness = _blurred(contrast.brightness(outer.read(image)), image_blur, spacing)[inner]
        brightness = np.clip(brightness, *defaults.BRIGHTNESS_RANGE)
        lift = edges * defaults.BRIGHTNESS_HEIGHT * diameter * (brightness - 1)
        return depth, brightness, depth + lift

    return Relief(*work.build(make, space))


def depth_within(kinds: Array, most: float, spacing: Spacing) -> Array:
    """The distance to another kind, up to `most`, and 0 on the background."""
    depth = np.zeros(kinds.shape, np.float32)
    for kind in _present(kinds):
        inside = kinds == kind
        if inside.all():
            depth[...] = most
        else:
            depth += np.minimum(ndimage.distance_transform_edt(inside, spacing), most)
    return depth


def _present(kinds: Array) -> list[int]:
    """The classes that some pixel has."""
    return [kind for kind in range(1, int(kinds.max()) + 1) if (kinds == kind).any()]


def _in_pixels(distance: float, spacing: Spacing) -> Shape:
    return tuple(ceil(distance / side) for side in spacing)


def _blurred(values: Array, sigma: float, spacing: Spacing) -> Array:
    return ndimage.gaussian_filter(values, np.divide(sigma, spacing), truncate=_BLUR_REACH)


def _filled(
    window: Window, kinds: Array, strokes: Field | None, diameter: float, spacing: Spacing
) -> Array:
    """The classes without small holes, such as nucleoli. A painted hole is a cut, and stays."""
    longest = _in_pixels(defaults.HOLE_EXTENT * diameter, spacing)
    outer = window.grown(longest)
    given = outer.read(kinds)
    painted = np.zeros(outer.shape, bool) if strokes is None else outer.read(strokes) != 0
    result = given.copy()
    for kind in _present(given):
        holes, count = ndimage.label(given != kind)
        is_small = np.zeros(count + 1, bool)
        for number, box in enumerate(ndimage.find_objects(holes), 1):
            is_small[number] = all(
                part.start > 0 and part.stop < length and part.stop - part.start <= most
                for part, length, most in zip(box, outer.shape, longest, strict=True)
            )
        is_small[holes[painted]] = False
        result[is_small[holes] & (given == 0)] = kind
    return result[window.within(outer)]


class _Contrast(NamedTuple):
    """The direction in which objects differ from the background, among the channels."""

    inside: Floats
    """The objects' mean in each channel."""
    weights: Floats

    @classmethod
    def of(cls, work: Workspace, kinds: Array, image: Field) -> "_Contrast":
        """From a lattice of pixels. Where the means barely differ, the weights fade out."""
        space = work.space_of(kinds)
        step = ceil(prod(space) / defaults.LATTICE_PIXELS)
        while np.gcd(step, prod(space)) > 1:  # It would stay in a few columns.
            step += 1
        lattice = np.arange(0, prod(space), step)

        def look(window: Window) -> tuple[Array, Array, Array]:
            chosen, where = window.locate(lattice)
            colors = np.moveaxis(window.read(image), 0, -1)[where].T
            return chosen, window.read(kinds)[where], colors

        found = zip(*work.collect(look, space), strict=True)
        chosen, kind, pixels = (np.concatenate(parts, -1) for parts in found)
        order = np.argsort(chosen)
        kind, pixels = kind[order], pixels[:, order].astype(float)
        known = np.isfinite(pixels).all(0)
        inside, outside = pixels[:, known & (kind > 0)], pixels[:, known & (kind == 0)]
        if not (inside.size and outside.size):
            return cls(np.zeros(len(pixels)), np.zeros(len(pixels)))
        difference = inside.mean(1) - outside.mean(1)
        variance = inside.var(1) + outside.var(1) + (defaults.LEAST_SPREAD * difference) ** 2
        weights = np.divide(difference, variance, np.zeros_like(variance), where=variance > 0)
        return cls(inside.mean(1), weights / max(weights @ difference, 1.0))

    def brightness(self, image: Array) -> Array:
        """1 at the objects' mean and 0 at the background's. What is missing counts as 1."""
        total = np.ones(image.shape[1:], np.float32)
        for channel, mean, weight in zip(image, self.inside, self.weights, strict=True):
            total += (np.where(np.isfinite(channel), channel, mean) - mean) * weight
        return total
