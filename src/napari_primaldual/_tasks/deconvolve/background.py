"""Finds the intensity that the specimen cannot go below, such as a camera's offset."""

import numpy as np

from ..._convex.arrays import Field, Floats
from ..._inputs.camera import Camera
from ..._solver.report import ABOVE_THE_IMAGE
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .sample import local_means


def estimate_background(tiles: Floats, camera: Camera) -> float:
    """The higher of two estimates, each of which errs on the low side, and at least zero.

    The darkest level itself would be too high: blur lifts it, and haze lifts it a long way.
    """
    means = local_means(tiles, defaults.DARK_WIDTH)
    means = means[~np.isnan(means)]
    if not means.size:
        return 0.0
    darkest, dim = np.quantile(means, [defaults.DARKEST, defaults.DIM])
    # Where much of the field is empty, the darkest level is flat, and blur has not lifted it.
    estimates = [0.0, darkest - defaults.SPREADS_BELOW * (dim - darkest)]
    # Shot noise tells how much of the darkest level is light.
    if camera.gain and camera.read_noise > defaults.LEAST_NOISE * (camera.level - camera.offset):
        light = defaults.LIGHT_SAFETY * camera.read_noise**2 / camera.gain
        estimates.append(min(camera.offset, darkest) - light)
    return float(max(estimates))


def doubts_about_background(tiles: Floats, camera: Camera, background: float) -> list[str]:
    """A note if a given background is above most of the image, which then comes out flat."""
    known = tiles[~np.isnan(tiles)]
    if not known.size or background <= (median := float(np.median(known))) + camera.sd:
        return []
    return [
        f"The background of {background:.4g} {ABOVE_THE_IMAGE}, whose median is "
        f"{median:.4g}, so all that is fainter is lost. Lower it, or leave it to be found."
    ]


def checked_background(work: Workspace, image: Field, background: float, noise: float) -> float:
    """The background that was found on a sample, or less if this image has a darker region.

    Blur cannot make anything darker than the specimen's darkest part.
    """
    width = defaults.DARK_WIDTH

    def darkest(window: Window) -> float:
        outer = window.grown(width)
        values = outer.read(image)
        if not np.fmin.reduce(values, None) < background - noise:
            return np.inf
        means = local_means(np.where(np.isinf(values), np.nan, values), width)
        return float(np.fmin.reduce(means[window.within(outer)], None, initial=np.inf))

    least = min(work.collect(darkest, work.space_of(image)))
    return background if least > background - noise else min(max(least - noise, 0.0), background)
