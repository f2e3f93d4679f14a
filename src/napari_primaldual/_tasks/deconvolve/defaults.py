"""The empirical constants of `deconvolve` and `zoom`.

Unless one says otherwise, it was tuned on the images under "Restoration" and "Volumes" in
docs/benchmarks.md: crops of five real fields under two blurs, the hollow bars, and a real stack.
"""

import numpy as np

# The automatic model, which `estimate` puts together.

BLUR, CURVATURE = 0.7, 0.4
"""Of the band-limited regulariser, in the image's pixels."""
PRIOR_STRENGTH = 1.6
"""A prior exp(−|∇u| / s) asks for a weight of variance / s. This is the factor that does best."""
LEAST_NOISE = 0.005
"""As a share of the contrast. A PSF is never exact, even where the image has no noise."""
UNDERSAMPLING_POWER = 0.75
"""Where an image is undersampled, much of what looks like noise is the specimen. So the weight
falls as the number of new pixels in each old one, to this power."""
IMPULSE_WEIGHT = 0.05
"""For TV under impulse noise. No benchmark measures it."""

# The margin and the operator. These bound time and memory, and were not tuned for quality.

SMALL_VOLUME, MOST_ENLARGEMENT = 2**19, 3
"""A volume gets a margin of the PSF's full reach if it then has at most so many voxels, and is at
most so many times larger."""
MARGIN_SHARE = 0.03
"""Otherwise the margin is at most this share of each side."""
LARGEST_FUSED_BOX = 128
"""The mean of a block of more pixels than this is taken by FFT."""
BORDER_ITERATIONS = 100
"""Of the rough solution from which the Fourier form takes what the camera did not see."""

# When to stop.

TOL = 1e-4
LARGE_STACK = 2**18
"""From the default tolerance up, a stack of more voxels than this stops early on purpose.

On 28 x 128² voxels of nuclei under a wide-field PSF, convergence took eight times as long, and the
result was no nearer to the truth.
"""
EARLY_NOTE = (
    "A large stack takes many times longer to settle, so bright spots may not yet have their full "
    "height. A lower tolerance goes on to convergence."
)
_EARLY_RESIDUAL_FACTOR = 8e-4


def early_residual_factor(gain: float) -> float:
    """Such a stack stops once its residuals times this are within `tol`.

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
