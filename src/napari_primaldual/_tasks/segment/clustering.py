"""Finds the means of classes without strokes, and says if the image seems to have no classes."""

from typing import NamedTuple, cast

import numpy as np
from scipy import ndimage
from scipy.cluster import vq

from ..._convex.arrays import Array, Floats
from ..._estimation.frame_tiles import window_at
from ..._estimation.tiles import tile_places, tile_sides
from ..._inputs.stack import Place, Stack
from ..._solver.report import NO_CLASSES
from . import defaults
from .class_costs import MeanCosts
from .features import Scaling, plain_workspace
from .frame_scalings import Scalings
from .k_means import k_means
from .problem import Potts
from .seeds import subsample
from .shading import Shading

_DOUBT = (
    f"{NO_CLASSES}, as in a field that holds only background. What was found may be noise. Look "
    "at it, and paint strokes if it is wrong."
)


class Clusters(NamedTuple):
    model: MeanCosts
    """The darkest class is the first."""
    doubts: tuple[str, ...]


def cluster(image: Stack, scalings: Scalings, count: int, potts: Potts) -> Clusters:
    """From k-means, and then by turns from a segmentation of the sample."""
    solved_axes = image.space
    spacing = image.spacing_along(solved_axes)
    work = plain_workspace(len(solved_axes))
    sides = tile_sides(image, solved_axes, defaults.SAMPLE_TILE_PIXELS)
    places = tile_places(image, 0, sides, defaults.CLUSTERING_PIXELS)
    shading = Shading.of(image, scalings.at(0), count)

    def flattened(place: Place) -> Array:
        frame = cast("slice", place["T"]).start
        pixels = image.read({**place, "C": slice(None)}, "C" + solved_axes)
        unit = scalings.at(frame).unit(work, pixels, spacing)
        return unit - shading.within(window_at(place, image)) if shading else unit

    tiles = np.concatenate([flattened(place) for place in places], -1)
    samples = tiles.reshape(len(tiles), -1).astype(float)
    some = samples.T[subsample(np.ones(samples.shape[1], bool), defaults.K_MEANS_PIXELS)]
    centers = k_means(some, count)
    model = MeanCosts.of(samples, vq.vq(samples.T, centers)[0], centers)
    simple = Potts(potts.weight, "simple")
    for _ in range(defaults.ALTERNATIONS):
        costs = model.costs(work, tiles, spacing)
        classes = simple.shares(work, costs, 1.0, spacing).argmax(0).ravel()
        model = _with_a_background(MeanCosts.of(samples, classes, model.means), classes)
    model = MeanCosts(tuple(sorted(model.means, key=sum)), model.spread, shading)
    flat = _have_no_contrast(model, scalings.at(0)) or all(map(_is_bell_shaped, tiles))
    return Clusters(model, (_DOUBT,) * flat)


def _with_a_background(model: MeanCosts, classes: Array) -> MeanCosts:
    """Move an empty darkest class above the others, since the darkest is taken for the background.

    That happens in a field with few objects or none, where k-means splits the background's noise.
    """
    means = np.array(model.means)
    darkest, brightest = means.sum(1).argmin(), means.sum(1).argmax()
    if darkest in classes:
        return model
    means[darkest] = means[brightest] + defaults.EMPTY_CLASS * model.spread / means.shape[1] ** 0.5
    return MeanCosts(tuple(map(tuple, means.tolist())), model.spread)


def _have_no_contrast(model: MeanCosts, scaling: Scaling) -> bool:
    """As in an empty field that was denoised, where the little that is left may have any shape."""
    levels = np.array(scaling.zeros) + np.array(model.means) * np.array(scaling.spans)
    return bool(np.all(np.ptp(levels, axis=0) < defaults.LEAST_CONTRAST * np.abs(levels).max(0)))


def _is_bell_shaped(channel: Floats) -> bool:
    """Once blurred, objects give the histogram a tail or a second peak, and noise does not."""
    values = ndimage.gaussian_filter(channel.astype(float), defaults.BELL_BLUR).ravel()
    if not (sd := values.std()):
        return True
    scores = (values - values.mean()) / sd
    skew, kurtosis = np.mean(scores**3), np.mean(scores**4) - 3
    return bool(abs(skew) < defaults.BELL_SKEW and abs(kurtosis) < defaults.BELL_KURTOSIS)
