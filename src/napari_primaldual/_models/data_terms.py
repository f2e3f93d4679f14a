"""The data term of each kind of noise, summed over the frames that show one scene."""

from collections.abc import Callable, Sequence

import numpy as np

from .._convex.arrays import Array
from .._convex.terms.base import ScalarTerm
from .._convex.terms.distances import (
    AbsoluteDistance,
    PoissonDistance,
    SquaredDistance,
    SummedDistance,
)
from .._inputs.camera import Camera, relative_variance, variance_line
from .._inputs.stack import Place
from .._solver.window import Window
from .._solver.workspace import Workspace
from .normalization import IntensityRange, describe
from .pyramid import blur, fill_holes

DISTANCES: dict[str, Callable[..., ScalarTerm]] = {
    "gaussian": SquaredDistance,
    "impulse": AbsoluteDistance,
    "poisson": PoissonDistance,
}
_PILOT_BLUR = 1.5
"""The local intensity, which gives the local noise, is the image blurred by so many pixels."""


def kind_of(noise: str | Camera) -> str:
    return "gaussian" if isinstance(noise, Camera) else noise


def check_counts(low: float, place: Place) -> None:
    if low < 0:
        raise ValueError(
            f"noise='poisson' needs counts of 0 or more, but the image goes down to "
            f"{low:g}{describe(place)}. Use noise='auto', which allows for an offset."
        )


def data_term(
    work: Workspace, kind: str, frames: Array, levels: IntensityRange, spacing: Sequence[float]
) -> tuple[ScalarTerm, Array]:
    """The term in unit levels, and an image to start from. NaN in `frames` is missing.

    Summed over frames, the Gaussian and Poisson terms equal that of the frames' mean times their
    number, up to a constant.
    """
    space, number = work.space_of(frames), frames.shape[0]

    def mean_of(window: Window) -> Array:
        values = levels.to_unit(window.read(frames))
        if number == 1:
            return values[0]
        with np.errstate(invalid="ignore"):
            return np.nansum(values, 0) / count_of(window)

    def count_of(window: Window) -> Array:
        return np.isfinite(window.read(frames)).sum(0, frames.dtype)

    def sorted_of(window: Window) -> Array:
        values = levels.to_unit(window.read(frames))
        return np.sort(np.where(np.isnan(values), np.inf, values), 0)

    mean, count = work.build(mean_of, space), float(number)
    if levels.n_missing:
        mean, count = fill_holes(work, mean, spacing), work.build(count_of, space)
    if kind == "impulse" and number > 1:
        return SummedDistance(work.build(sorted_of, space), count), mean
    return DISTANCES[kind](mean, count), mean


def noise_scale(
    work: Workspace, image: Array, camera: Camera, levels: IntensityRange, spacing: Sequence[float]
) -> Array:
    """The factor by which the weight follows the noise, at each pixel of an image in unit levels.

    A full variance stabilisation would make it the local standard deviation over the typical
    one. Its root does better, because bright regions also hold more contrast.
    """
    if not camera.gain:
        return 1.0
    pilot = blur(work, image, _PILOT_BLUR, spacing)
    return work.apply(_fourth_root, pilot, variance_line(camera, levels.zero, levels.span))


def _fourth_root(intensity: Array, camera: tuple[float, float, float]) -> Array:
    return np.sqrt(np.sqrt(relative_variance(intensity, *camera)))


def times(field: Array, factor: float) -> Array:
    return factor * field
