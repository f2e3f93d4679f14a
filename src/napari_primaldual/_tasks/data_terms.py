"""The data term of each kind of noise, summed over the frames that show one scene."""

import numpy as np

from .._convex.distances import AbsoluteDistance, PoissonDistance, SquaredDistance, SummedDistance
from .._convex.terms import ScalarTerm
from .._inputs.stack import Floats
from .holes import fill_holes

_DISTANCES = {"gaussian": SquaredDistance, "impulse": AbsoluteDistance, "poisson": PoissonDistance}


def data_term(noise: str, frames: Floats, gaps: bool, ndim: int) -> tuple[ScalarTerm, Floats]:
    """The term, and an image to start from. With `gaps`, NaN in `frames` is missing.

    Summed over frames, the Gaussian and Poisson terms equal that of the frames' mean times their
    number, up to a constant. `frames` may be changed.
    """
    count = (~np.isnan(frames)).sum(0, frames.dtype) if gaps else float(len(frames))
    if len(frames) == 1:
        mean = frames[0]
    else:
        with np.errstate(invalid="ignore"):
            mean = (np.nansum(frames, 0) if gaps else frames.sum(0)) / count
    if gaps:
        fill_holes(mean, ndim)
    if noise == "impulse" and len(frames) > 1:
        frames[np.isnan(frames)] = np.inf
        frames.sort(0)
        return SummedDistance(frames, count), mean
    return _DISTANCES[noise](mean, count), mean
