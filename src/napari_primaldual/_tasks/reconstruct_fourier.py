"""Recovery from Fourier samples: the minimiser of ½‖mask · (F u − samples)‖² + weight · R(u)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from .._convex.arrays import Array
from .._convex.device import is_on_device
from .._convex.terms.spectral import SpectralDistance
from .._execution.execute import execute
from .._execution.job import Job, Shared, like, task
from .._execution.results import ImageResult
from .._inputs.shared_options import SPACING, STRENGTH, WEIGHT
from .._inputs.stack import Part, Stack, as_array, in_memory
from .._models.options import BLUR, CURVATURE, REGULARIZER, REGULARIZERS, by_channel, usual_shape
from .._models.regularizers import Prior, build_problem
from .._solver.workspace import WindowFn, Workspace

_WEIGHT = 1e-3
"""As a share of the intensity range: small enough for the samples to be all but kept."""
_BALANCE = 0.03
_CHOICES = {name: label for name, label in REGULARIZERS.items() if name not in ("auto", "huber")}


@task(
    replace(REGULARIZER, choices=_CHOICES),
    BLUR,
    CURVATURE,
    replace(WEIGHT, many=False),
    STRENGTH,
    SPACING,
    tol=1e-4,
    max_iter=2000,
)
def reconstruct_fourier(
    samples: Any,
    mask: Any,
    *,
    regularizer: str = "wavelet",
    blur: float | None = None,
    curvature: float | None = None,
    weight: float | None = None,
    strength: float = 1.0,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> ImageResult:
    """Recover a real image from part of its Fourier transform.

    The result minimises ½‖mask · (F u − samples)‖² + weight · R(u), with F unitary in the norm.

    Parameters
    ----------
    samples
        As `np.fft.fftn(image)` gives them: not shifted and not normalised. Either the whole
        array, of which only the measured entries matter, or just those, as `spectrum[mask]`.
    mask
        Not zero where a sample was measured. It has the image's shape, in 2D or 3D.
    weight
        In intensity units. None suits samples with little noise.

    Examples
    --------
    >>> import numpy as np
    >>> box = np.pad(np.ones((8, 8)), 12)
    >>> mask = np.random.default_rng(0).random(box.shape) < 0.3
    >>> mask[0, 0] = True
    >>> found = reconstruct_fourier(np.fft.fftn(box), mask, regularizer="tv").image
    >>> bool(abs(found - box).max() < 0.02)
    True
    """
    spectrum, measured = _spectrum(samples, mask)
    rough = np.fft.ifftn(spectrum, norm="ortho").real
    stack = Stack.of(rough, "ZYX"[-rough.ndim :], spacing, name="samples")
    span, axes = float(np.ptp(rough)) or 1.0, stack.axes
    (shape,) = by_channel(1, regularizer=regularizer, huber=None, blur=blur, curvature=curvature)
    prior = usual_shape(
        Prior(weight=strength * (_WEIGHT * span if weight is None else weight), **shape)
    )

    def solve(work: Workspace, place: Any, part: Array) -> WindowFn:
        start = rough / span
        g = SpectralDistance(measured.astype(rough.dtype), spectrum / span)
        slope = max(prior.weight / span, 1e-6)
        problem = build_problem(
            work, g, start, prior, prior.weight / span, stack.spacing, slope=slope
        )
        x = work.minimize(replace(problem, balance=_BALANCE / slope, energy_unit=span**2)).x
        return lambda window: span * prior.image(window.read(x))

    parameters = {k: v for k, v in vars(prior).items() if k != "huber"} | {"spacing": stack.spacing}
    job = Job(
        name="reconstruct_fourier",
        parameters=parameters,
        stack=stack,
        solved_axes=axes,
        indices=[{}],
        read=lambda place: [Part(stack, place, axes)],
        solve=solve,
        outputs=[like(stack, "image", axes)],
        floats_per_pixel=16 + 2 * prior.floats_per_pixel(rough.ndim),
        unchunkable_reason="Each Fourier sample depends on every pixel, so this cannot be chunked.",
        notes=["The mean was not sampled, so the result's offset is arbitrary."]
        * (not measured.flat[0]),
    )
    return execute(replace(job, on_device=is_on_device(samples)), shared, ImageResult)


def _spectrum(samples: Any, mask: Any) -> tuple[Array, Array]:
    """The unitary spectrum, with zeros where it was not measured, and where it was."""
    measured = np.asarray(in_memory(as_array(mask, "mask")[...])) != 0
    given = np.asarray(in_memory(samples))
    if measured.ndim not in (2, 3) or not measured.any():
        raise ValueError(
            f"mask must have 2 or 3 axes and mark some samples, but has shape {measured.shape} "
            f"and marks {measured.sum()}."
        )
    if given.dtype.kind not in "iufc" or given.shape not in (measured.shape, (measured.sum(),)):
        raise ValueError(
            f"samples must be numbers of shape {measured.shape} or ({measured.sum()},), to fit the "
            f"mask, but has shape {given.shape} and dtype {given.dtype}."
        )
    spectrum = np.zeros(measured.shape, np.result_type(given, np.complex64))
    spectrum[measured] = given[measured] if given.ndim > 1 else given
    if not np.isfinite(spectrum).all():
        raise ValueError("samples holds NaN or infinity. Leave those out of the mask.")
    return spectrum / measured.size**0.5, measured
