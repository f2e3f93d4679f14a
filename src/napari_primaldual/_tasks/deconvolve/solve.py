"""Deconvolves one frame or channel: looks at its pixels, picks the step rule, and solves."""

from dataclasses import replace
from math import prod

import numpy as np

from ..._convex.arrays import Array, Field, Shape, Spacing
from ..._convex.problem import Saddle
from ..._inputs.stack import Place
from ..._models.normalization import IntensityRange
from ..._models.options import Model
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from . import defaults
from .background import checked_background
from .imaging import Imaging, Observation
from .light import with_true_light
from .problem import Deconvolution, can_precondition
from .unmeasured import Unpadded, has_padding, is_saturated


def takes_fourier_steps(model: Model, imaging: Imaging, algorithm: str) -> bool:
    """Whether the preconditioned rule is used, which "auto" does wherever it can."""
    free = algorithm == "auto" and not imaging.fourier
    return free and can_precondition(model.regularizer, imaging)


def stops_early(shape: Shape, tol: float) -> bool:
    """Whether a result of this shape is a large stack, of which no more than usual is asked."""
    return len(shape) > 2 and prod(shape) > defaults.LARGE_STACK and tol >= defaults.TOL


def corrects_light(model: Model, imaging: Imaging) -> bool:
    """Whether a Richardson-Lucy step follows Fourier steps that stop early."""
    return imaging.floor is not None and model.data_term.has_variance


def observe(
    work: Workspace, place: Place, image: Field, model: Model, imaging: Imaging
) -> Observation:
    """The image with its padding and its saturation known, and a floor that it allows."""
    intensities = IntensityRange.of(work, image, place)
    work.n_missing = intensities.n_missing
    if imaging.blurs and intensities.low <= 0 <= intensities.high and has_padding(work, image):
        image = Unpadded(image)
        intensities = IntensityRange.of(work, image, place)
        work.notes.append(
            "Regions of zeros were taken for padding, as deskewing or stitching leaves it. They "
            "counted as missing, and are zero in the result."
        )
    saturation = None
    if imaging.blurs and is_saturated(work, image, intensities.high):
        saturation = intensities.high
        work.notes.append(
            f"Pixels at {saturation:g} are saturated, and were taken to be at least so bright. "
            "Their light in the result is an estimate."
        )
    if imaging.floor and imaging.floor_noise is not None:
        floor = checked_background(work, image, imaging.floor, imaging.floor_noise)
        if floor < imaging.floor:
            work.notes.append("Where an image is darker than that background, it was lowered.")
        imaging = replace(imaging, floor=floor)
    return Observation(
        image, model.data_term.checked_range(intensities, place), imaging, saturation
    )


def _problem_and_settings(
    work: Workspace, observation: Observation, model: Model, spacing: Spacing
) -> tuple[Saddle, Settings]:
    energy = Deconvolution.of(work, observation, model, spacing)
    settings = work.settings
    early = stops_early(observation.seen.shape, settings.stopping.tol)
    if takes_fourier_steps(model, observation.imaging, settings.algorithm):
        if early:
            clipped = observation.saturation is not None
            count = defaults.SATURATED_ITERATIONS if clipped else defaults.LARGE_STACK_ITERATIONS
            settings = settings.stopping_after(count)
        return energy.preconditioned(spacing), settings
    if early:
        settings = settings.stopping_early(defaults.early_residual_factor(energy.data_gain))
    if not observation.imaging.fourier:
        return energy.plain(), settings
    briefly = Settings(Stopping(0, defaults.BORDER_ITERATIONS), backend=work.backend)
    rough = work.prepare(energy.plain(), share=0.2, settings=briefly)
    return energy.in_fourier_form(rough), settings


def solve_deconvolution(
    work: Workspace, place: Place, image: Field, model: Model, imaging: Imaging, spacing: Spacing
) -> WindowFn:
    """Minimise the energy for one image, in which NaN is missing."""
    observation = observe(work, place, image, model, imaging)
    measured = observation.image
    observation = replace(observation, image=work.portable(measured))
    problem, settings = _problem_and_settings(work, observation, model, spacing)
    x = work.minimize(problem, settings=settings).x
    seen, intensities = observation.seen, observation.intensities
    regularizer, imaging = model.regularizer, observation.imaging

    def specimen(window: Window) -> Array:
        if settings.stopping.enough and corrects_light(model, imaging):
            return with_true_light(x, window, observation)
        return regularizer.image(window.read(x))

    def result(window: Window) -> Array:
        values = intensities.from_unit(specimen(window.part_of(seen)))
        if imaging.floor is not None:
            np.maximum(values, imaging.floor, out=values)
        return values

    make = work.portable_result(result)
    if not isinstance(measured, Unpadded) or prod(imaging.factors) > 1:
        return make

    def with_padding(window: Window) -> Array:
        values = make(window)
        values[measured.padding(window)] = 0
        return values

    return with_padding
