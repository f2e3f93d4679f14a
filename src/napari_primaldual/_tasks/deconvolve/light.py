"""Gives an unfinished result the light that the image has.

After few Fourier steps a bright spot has a ring that is below the floor, and too much light: on
beads, a quarter too much once that ring is cut off. One step of Richardson and Lucy's method hands
the light of each pixel back to the places that it came from, and so keeps every sum.
"""

import numpy as np

from ..._convex.arrays import Array, Field
from ..._convex.operators.convolution import Convolution
from ..._solver.window import Window
from . import defaults
from .imaging import Observation


def with_true_light(x: Field, window: Window, observation: Observation) -> Array:
    """One window of f + s · (1 + Aᵀ((g − f − A s) / (A s + ε))), in the unit range.

    f is the floor, and s the part of x above it. With ε, noise where there is no light to speak of
    is left where it is.
    """
    imaging, intensities = observation.imaging, observation.intensities
    assert imaging.floor is not None
    floor = (imaging.floor - intensities.zero) / intensities.span
    blur = Convolution(imaging.blur, observation.margin)
    outer = window.grown([2 * reach for reach in blur.reach])
    light = np.maximum(outer.read(x) - floor, 0)
    expected = blur.forward(light)
    missed, counted = observation.read(outer)
    unsaturated = missed < observation.ceiling(missed.dtype)
    missed -= floor
    missed -= expected
    if observation.saturation is not None:
        counted *= unsaturated | (missed > 0)
    missed *= counted
    expected += max(defaults.FAINT_LIGHT * imaging.noise / intensities.span, defaults.LEAST_LIGHT)
    missed /= expected
    del expected, counted
    light *= np.maximum(1 + blur.adjoint(missed), 0)
    return light[window.within(outer)] + floor
