"""The energy of `deconvolve` and `zoom`: data(A u) + weight · R(u), for u at or above a floor.

A blurs by the PSF, and for `zoom` then takes the mean of each block of pixels. The floor is G. The
data term is dualised, as one more block of F and K.
"""

from dataclasses import replace
from math import prod

import numpy as np

from ..._convex.arrays import Array, Field, Spacing, Values
from ..._convex.device import fft_of
from ..._convex.fields import is_field
from ..._convex.operators.base import Identity
from ..._convex.operators.convolution import transfer
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Bounded, Term, Zero
from ..._convex.terms.spectral import SpectralDistance
from ..._inputs.stack import Place
from ..._models.data_terms import DataTerm
from ..._models.normalization import IntensityRange
from ..._models.options import Model
from ..._models.problem import build_problem, local_weights, with_block, with_holes
from ..._models.regularizers import Regularizer
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from . import defaults
from .imaging import Imaging, Observation


def solve_deconvolution(
    work: Workspace,
    place: Place,
    image: Field,
    model: Model,
    imaging: Imaging,
    spacing: Spacing,
) -> WindowFn:
    """Minimise the energy for one image, in which NaN is missing."""
    data_term, regularizer = model.data_term, model.regularizer
    intensities = data_term.checked_range(IntensityRange.of(work, image, place), place)
    work.n_missing = intensities.n_missing
    unit = data_term.weight_unit(intensities)
    weight = model.weight / unit

    observation = Observation(image, intensities, imaging)
    start = observation.first_guess(work, spacing)
    noise_scale = data_term.noise_scale(work, start, intensities, spacing)
    weights = local_weights(work, regularizer, weight, noise_scale)
    del noise_scale
    floor: Term = Zero()
    if imaging.floor is not None:
        floor = Bounded(Zero(), (imaging.floor - intensities.zero) / intensities.span)

    dual_scale = max(weight, defaults.LEAST_DUAL_SCALE)
    without_data = build_problem(
        work,
        floor,
        start,
        regularizer,
        weights.regularizer,
        spacing,
        dual_scale=dual_scale,
        span=intensities.span,
    )
    # The weight that a Gaussian data term would need for about the same result.
    gaussian_weight = weight * data_term.variance(intensities.unit_mean)
    data_gain = defaults.data_gain(gaussian_weight)
    without_data = replace(
        without_data,
        energy_unit=unit * intensities.span,
        bulk=intensities.bulk,
        spare_start=True,
        balance=defaults.balance(weight, data_gain),
        result=replace(without_data.result, box=observation.box),
    )
    hole_width = observation.hole_width(work, spacing)
    without_data = with_holes(without_data, regularizer, hole_width, spacing)
    data_norm = data_gain * without_data.norm
    data = _data_block(work, observation, data_term, weights.data, data_norm)
    problem = with_block(without_data, regularizer, data, data_norm)
    if imaging.fourier:
        briefly = Settings(Stopping(0, defaults.BORDER_ITERATIONS), backend=work.backend)
        rough = work.prepare(problem, share=0.2, settings=briefly)
        spectral = _spectral_distance(observation, regularizer.image(rough))
        problem = _in_fourier_form(without_data, regularizer, spectral, floor)
    settings, seen = work.settings, observation.seen
    large_stack = work.ndim > 2 and prod(seen.shape) > defaults.LARGE_STACK
    if large_stack and settings.stopping.tol >= defaults.TOL:
        settings = settings.stopping_early(defaults.early_residual_factor(data_gain))
    x = work.minimize(problem, settings=settings).x
    return lambda window: intensities.from_unit(regularizer.image(window.part_of(seen).read(x)))


def _data_block(
    work: Workspace, observation: Observation, data_term: DataTerm, weight: Values, norm: float
) -> Block:
    """weight · data(A u), stated for gain · A with this norm.

    That gives its dual variable a step of its own. Subsampling is left to the term's weights.
    """
    k, gain = observation.operator(norm)
    worth = gain**-data_term.degree

    def scaled(window: Window) -> tuple[Array, Array]:
        target, counted = observation.read(window)
        if is_field(weight):
            counted *= window.read(weight)
        return gain * target, worth * counted

    target, counted = work.build(scaled, observation.seen.space)
    # In the margin both A u and the target are zero, so it needs no weight of its own.
    subsampled = prod(observation.imaging.factors) > 1
    even = not (subsampled or observation.intensities.n_missing or is_field(weight))
    return Block(data_term.sampled_distance(target, worth if even else counted), k)


def _spectral_distance(observation: Observation, rough: Array) -> Term:
    """½‖A u − g‖² for a periodic A, whose prox is a division of spectra.

    That needs an image with nothing missing. So what the camera did not see is taken from the blur
    of a rough solution.
    """
    fft, shape = fft_of(rough), rough.shape
    target, counted = observation.read(Window.whole(shape))
    response = fft.fftn(fft.irfftn(transfer(observation.imaging.blur, shape, rough), shape))
    whole = np.where(counted > 0, target, fft.ifftn(response * fft.fftn(rough)).real)
    return SpectralDistance(response, fft.fftn(whole, norm="ortho"))


def _in_fourier_form(
    without_data: Saddle, regularizer: Regularizer, data: Term, floor: Term
) -> Saddle:
    """The problem with the data term as G, and the floor dualised in its place."""
    problem = with_block(without_data, regularizer, Block(floor, Identity()), 1.0)
    return replace(problem, g=regularizer.term_of_image(data))
