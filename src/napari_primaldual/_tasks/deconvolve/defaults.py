"""The empirical constants of `deconvolve` and `zoom`.

Unless one says otherwise, it was tuned on the images under "Restoration" and "Volumes" in
docs/benchmarks.md: crops of five real fields under two blurs, the hollow bars, and a real stack.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

# The automatic model, which `estimate` puts together.

BLUR, CURVATURE = 0.7, 0.4
"""Of the band-limited regulariser, in the image's pixels. On ten fields under three blurs, the best
other shape for each image gained under 0.2 dB, so the shape is not searched for."""
PRIOR_STRENGTH = 1.6
"""A prior exp(−|∇u| / s) asks for a weight of variance / s. This is the factor that does best."""
LEAST_NOISE = 0.005
"""As a share of the contrast. A PSF is never exact, even where the image has no noise."""
UNDERSAMPLING_POWER = 0.75
"""Where an image is undersampled, much of what looks like noise is the specimen. So the weight
falls as the number of new pixels in each old one, to this power."""
IMPULSE_WEIGHT = 0.05
"""For TV under impulse noise. No benchmark measures it."""

# The sample. These bound the time, or follow from the reasons given, and were not tuned.

TILE_PIXELS, SAMPLE_TILES = 128**2, 16
TILE_PLANES, TILE_VOXELS, SAMPLE_VOXELS = 32, 32 * 48**2, 2**19
LIGHT_WIDTH = 3
"""The light at a pixel is the mean over a square this wide."""
CLEAR_OF_NOISE, LIT_QUANTILE, RARE_LIGHT = 4, 0.75, 8
"""Light that is so many deviations above the median is the specimen's. What exceeds this quantile
of it so many times over is left out. The top of a spot among equals does not."""
MOST_BLANKED = 8
"""So many pixels around it are left out too, at most."""

# The background. Both estimates are meant to be too low rather than too high.

DARK_WIDTH = 8
"""Darkness is judged on the means of squares this wide."""
DARKEST, DIM, SPREADS_BELOW = 0.02, 0.3, 3
"""The background lies below the first quantile by so many times its distance from the second. On an
empty field that is 0.8 deviations of the noise below the mean, so little noise is cut off."""
LIGHT_SAFETY = 1.25
"""The gain that is measured may be too high by this factor."""

# The search for the weight. In planes it was tuned on every second field of the denoising and the
# camera data, under three blurs. In volumes it was tuned on simulated nuclei and fibres.


class Search(NamedTuple):
    first: float
    """The search starts at this multiple of the weight that noise and contrast suggest."""
    factor: float
    steps: int
    """It makes at most so many moves by that factor."""
    caution: float
    """What it finds is multiplied by this. Too low a weight costs far more than too high a one."""
    iterations: int
    """Of each trial."""


def search_in(ndim: int) -> Search:
    if ndim < 3:
        return Search(first=1.0, factor=2.0, steps=3, caution=1.0, iterations=14)
    return Search(first=0.3, factor=2.0, steps=2, caution=1.4, iterations=8)


TRIAL_PIXELS, FEWEST_TRIAL_PIXELS = 2**16, 2**11
"""The trial has about so many pixels. With fewer than the second, its estimate is mostly chance."""
BUSY_SHARE = 0.7
"""Its tiles come from this share of the sample, the busiest."""
NUDGE = 0.3
"""The noise that is added, as a share of the image's own."""
WIENER_SHARE = 0.3
"""The mild Wiener filter assumes this share of the real ratio of noise to specimen."""
RIM = 0.08
"""This share of the trial's side does not count, at each border."""

# Pixels that hold no measurement. These follow from the reasons given, and were not tuned.

FEWEST_SATURATED, PILE_UP = 3, 3
"""The highest value is a clipped one if so many pixels have it, and so many times as many as have
the next."""
ZERO_RUN = 4
"""So many zeros in a row may be padding."""
STEEP, FEWEST_EDGE_PIXELS = 3, 8
"""They are if most such runs, and at least so many, end in light that is this many times its own
change from pixel to pixel."""

# The margin and the operator. These bound time and memory, and were not tuned for quality.

SMALL_VOLUME, MOST_ENLARGEMENT = 2**19, 3
"""A volume gets a margin of the PSF's full reach if it then has at most so many voxels, and is at
most so many times larger."""
LONG_AXIS = 10
"""So does an axis that is this many times the reach. Only such an axis can be cut into chunks."""
STRAY_LIGHT, MOST_GAP = 0.02, 0.3
"""The borders of any other axis share a margin. It is as wide as all but this share of the PSF's
light reaches, and at most this share of the axis."""
LARGEST_FUSED_BOX = 128
"""The mean of a block of more pixels than this is taken by FFT."""
BORDER_ITERATIONS = 100
"""Of the rough solution from which the Fourier form takes what the camera did not see."""

# When to stop.

TOL = 1e-4
LARGE_STACK = 2**18
"""From the default tolerance up, a stack of more voxels than this stops early on purpose.

On nuclei under a wide-field PSF and on fibres under a confocal one, the iterations that
convergence takes brought the result no nearer to the truth.
"""
LARGE_STACK_ITERATIONS = 10
"""It takes so many Fourier steps. Eight lose up to 0.9 dB on sparse fibres and beads."""
SATURATED_ITERATIONS = 40
"""With twenty, a bead that was ten times too bright for the camera still had a dip in it."""
FAINT_LIGHT, LEAST_LIGHT = 0.2, 1e-5
"""Its light is then put right, where that is above so many deviations of the noise, and above this
share of the range, which is near to an FFT's rounding."""
EARLY_NOTE = (
    "A large stack takes many times longer to settle, so bright spots may not yet have their full "
    "height. A lower tolerance goes on to convergence."
)
_EARLY_RESIDUAL_FACTOR = 8e-4


def early_residual_factor(gain: float) -> float:
    """With plain steps, such a stack stops once its residuals times this are within `tol`.

    They grow with the data gain. With the default tolerance that is after 100 to 300 iterations.
    """
    return _EARLY_RESIDUAL_FACTOR / gain


# The steps. They change how soon the minimiser is reached, and not what it is.

LEAST_DUAL_SCALE = 1e-5
"""Keeps the residuals finite where the weight is zero."""
_LEAST_GAIN, _MOST_GAIN = 0.4, 2.0
_FIRM_WEIGHT = 2e-3
_BALANCE, _LEAST_WEIGHT = 0.05, 1e-4


def data_gain(weight: float) -> float:
    """The norm to which A is scaled, over that of R's operators, for a weight in the unit range.

    It rises as the weight falls below a firm one, since the data then needs more of the step.
    """
    gain = _LEAST_GAIN * (_FIRM_WEIGHT / max(weight, LEAST_DUAL_SCALE)) ** (1 / 3)
    return float(np.clip(gain, _LEAST_GAIN, _MOST_GAIN))


def balance(weight: float, gain: float) -> float:
    """The first √(τ / σ). It goes as the way that x has to travel over the dual variables' size."""
    return _BALANCE / max(weight, _LEAST_WEIGHT) * max(gain, 1)


# The Fourier steps, tuned on seven planes (dense, dim, shaken and beads) and four volumes.

_PLANE_STEPS, _VOLUME_STEPS = (0.7, 1.5), (1.05, 1.05)
"""Factors of the regulariser's step and of the floor's."""
_CONTRASTS, _LEAST_ABOVE_FLOOR = (0.01, 1.0), 0.02
VOLUME_RELAXATION = 1.7
"""With more, the first ten steps still swing about the floor."""
_DATA_STEP, _LEAST_DATA_STEP, _MOST_DATA_STEP = 0.7, 0.08, 0.3
_IMPULSE_STEP = 5.0


class DualSteps(NamedTuple):
    """σ for each block. These are also the penalties of the ADMM that the iteration is near to."""

    regularizer: float
    data: float
    floor: float


def dual_steps(
    weight: float, variance: float | None, contrast: float, above_floor: float, ndim: int
) -> DualSteps:
    """Each is about the size of its dual variable over that of its K x, in the unit range.

    `variance` is what the data term is divided by, or None for impulse noise. `above_floor` is the
    image's mean height over the floor.
    """
    regularizer, floor = _PLANE_STEPS if ndim < 3 else _VOLUME_STEPS
    regularizer *= weight / float(np.clip(contrast, *_CONTRASTS))
    floor *= weight / max(above_floor, _LEAST_ABOVE_FLOOR)
    if variance is None:
        return DualSteps(regularizer, _IMPULSE_STEP, floor)
    data = _DATA_STEP * sqrt(regularizer * variance) if ndim < 3 else _MOST_DATA_STEP
    data = float(np.clip(data, _LEAST_DATA_STEP, _MOST_DATA_STEP))
    return DualSteps(regularizer, data / variance, floor)
