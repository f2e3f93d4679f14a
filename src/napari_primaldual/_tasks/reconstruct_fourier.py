"""Recovery from Fourier samples: the minimiser of ½‖mask · (F u − samples)‖² + weight · R(u)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from .._convex.arrays import Array, Field, ImageLike
from .._convex.device import fft_of, is_on_device
from .._convex.terms.spectral import SpectralDistance
from .._execution.execute import execute
from .._execution.job import Job, Shared, like, task
from .._execution.results import ImageResult
from .._inputs.shared_options import SPACING, STRENGTH, WEIGHT
from .._inputs.stack import Part, Stack, as_array, in_memory
from .._models.options import BLUR, CURVATURE, REGULARIZER, ModelOptions, regularizer_keywords
from .._models.problem import build_problem, obstacles_of_regularizer
from .._models.regularizers import REGULARIZERS, Huber, RegularizerName, Wavelet
from .._solver.workspace import WindowFn, Workspace

_WEIGHT = 1e-3
"""As a share of the intensity range: small enough for the samples to be all but kept."""
_BALANCE = 0.03
"""√(τ / σ) times the weight. No benchmark measures this or the weight."""
_LEAST_DUAL_SCALE = 1e-6
"""Keeps the steps finite where the weight is zero."""
# Huber's corner would have to be measured from noise, which this task knows nothing of.
_CHOICES = {name: kind.label for name, kind in REGULARIZERS.items() if kind is not Huber}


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
    samples: ImageLike,
    mask: ImageLike,
    *,
    regularizer: RegularizerName = "wavelet",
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

    Returns
    -------
    ImageResult
        `image` is real, and has the shape of `mask`.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_primaldual as npd
    >>> image = npd.sample("movie")[0, 90:138, 48:96]
    >>> measured = np.zeros(image.shape, bool)
    >>> measured[::3] = measured[:4] = measured[-3:] = True  # Under half of the rows.
    >>> samples = np.fft.fftn(image) * measured
    >>> found = npd.reconstruct_fourier(samples, measured, regularizer="tv").image
    >>> bool(np.std(found - image) < np.std(np.fft.ifftn(samples).real - image))
    True
    """
    spectrum, measured = _spectrum(samples, mask)
    rough = _zero_filled(spectrum)
    stack = Stack.of(rough, "ZYX"[-rough.ndim :], spacing, name="samples")
    span = float(np.ptp(rough)) or 1.0
    (asked,) = ModelOptions(regularizer=regularizer, blur=blur, curvature=curvature).by_channel(1)
    chosen = asked.regularizer(Wavelet())
    weight = strength * (_WEIGHT * span if weight is None else weight)

    def solve(work: Workspace, place: dict[str, int], part: Field) -> WindowFn:
        target = work.portable(spectrum / span)
        data = SpectralDistance(measured.astype(rough.dtype), target)
        start = work.build_portable(lambda window: _zero_filled(window.read(target)), rough.shape)
        dual_scale = max(weight / span, _LEAST_DUAL_SCALE)
        problem = build_problem(
            work, data, start, chosen, weight / span, stack.spacing, dual_scale=dual_scale
        )
        x = work.minimize(replace(problem, balance=_BALANCE / dual_scale, energy_unit=span**2)).x
        return work.portable_result(lambda window: span * chosen.image(window.read(x)))

    parameters = {k: v for k, v in regularizer_keywords(chosen, weight).items() if k != "huber"}
    notes = []
    if not measured.flat[0]:
        notes.append("The mean was not sampled, so the result's offset is arbitrary.")
    job = Job(
        name="reconstruct_fourier",
        parameters=parameters | {"spacing": stack.spacing},
        stack=stack,
        solved_axes=stack.axes,
        indices=[{}],
        read=lambda place: [Part(stack, place, stack.axes)],
        solve=solve,
        outputs=[like(stack, "image", stack.axes)],
        floats_per_pixel=16 + 2 * chosen.floats_per_pixel(rough.ndim),  # The 16 are spectra.
        unchunkable_reason="Each Fourier sample depends on every pixel, so this cannot be chunked.",
        obstacles=obstacles_of_regularizer(chosen),
        notes=notes,
        on_device=is_on_device(samples),
    )
    return execute(job, shared, ImageResult)


def _zero_filled(spectrum: Array) -> Array:
    """The image of a unitary spectrum, in which what was not measured is zero."""
    return fft_of(spectrum).ifftn(spectrum, norm="ortho").real.copy()


def _spectrum(samples: ImageLike, mask: ImageLike) -> tuple[Array, Array]:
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
