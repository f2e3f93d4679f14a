"""Denoising: the minimiser of data(u) + weight · R(u)."""

from collections.abc import Sequence
from typing import Any

from .._inputs.declaration import declare
from .._inputs.options import Choice, Number
from .._inputs.shared_options import (
    AXES,
    COUPLE_CHANNELS,
    SMOOTH_TIME,
    SOLVER_OPTIONS,
    SPACING,
    STRENGTH,
    WEIGHT,
)
from .._inputs.stack import Stack
from .._solver.batch import Callback
from .._solver.iterate import Settings
from .model import resolve_models
from .results import ImageResult
from .smoothing import smooth

NOISE = Choice(
    "noise",
    "Noise",
    "What kind of noise the image has. Automatic measures it from the image.",
    {
        "auto": "Automatic",
        "gaussian": "Even (Gaussian)",
        "poisson": "Photon counts (Poisson)",
        "impulse": "Hot or dead pixels",
    },
)
REGULARIZER = Choice(
    "regularizer",
    "Specimen",
    "What the clean image is expected to look like.",
    {"auto": "Automatic", "tv": "Flat, with sharp edges (TV)", "huber": "Gently shaded (Huber)"},
)
HUBER = Number(
    "huber",
    "Smallest edge",
    "Differences between neighbours below this, in intensity units, count as shading, not edges.",
    positive=True,
    many=True,
    only_with=("regularizer", ("huber",)),
)
_OPTIONS = (AXES, STRENGTH, NOISE, REGULARIZER, HUBER, WEIGHT, SPACING, COUPLE_CHANNELS)


@declare(*_OPTIONS, SMOOTH_TIME, *SOLVER_OPTIONS)
def denoise(
    image: Any,
    *,
    noise: str = "auto",
    regularizer: str = "auto",
    huber: float | Sequence[float] | None = None,
    weight: float | Sequence[float] | None = None,
    strength: float = 1.0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    couple_channels: bool = False,
    smooth_time: float = 0.0,
    tol: float = 2e-5,
    max_iter: int = 5000,
    algorithm: str = "auto",
    backend: str = "auto",
    callback: Callback | None = None,
) -> ImageResult:
    """Remove noise from an image, a volume or a series."""
    stack = Stack.of(image, axes, spacing)
    models = resolve_models(
        stack, 1, noise=noise, regularizer=regularizer, weight=weight, strength=strength, huber=huber
    )
    settings = Settings(tol, max_iter, algorithm, backend)
    return smooth(
        stack, models, settings, callback, couple_channels=couple_channels, smooth_time=smooth_time
    )


@declare(*_OPTIONS, *SOLVER_OPTIONS)
def fuse(
    frames: Any,
    *,
    noise: str = "auto",
    regularizer: str = "auto",
    huber: float | Sequence[float] | None = None,
    weight: float | Sequence[float] | None = None,
    strength: float = 1.0,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    couple_channels: bool = False,
    tol: float = 2e-5,
    max_iter: int = 5000,
    algorithm: str = "auto",
    backend: str = "auto",
    callback: Callback | None = None,
) -> ImageResult:
    """Make one clean image from several noisy frames of a still scene."""
    stack = Stack.of(frames, axes, spacing, name="frames", series=True)
    models = resolve_models(
        stack, stack.length("T"), noise=noise, regularizer=regularizer, weight=weight, strength=strength, huber=huber
    )
    settings = Settings(tol, max_iter, algorithm, backend)
    return smooth(stack, models, settings, callback, couple_channels=couple_channels, fused=True)
