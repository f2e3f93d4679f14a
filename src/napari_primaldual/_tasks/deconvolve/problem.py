"""The energy of `deconvolve` and `zoom`: data(A u) + weight · R(u), for u at or above a floor.

A blurs by the PSF, and for `zoom` then takes the mean of each block of pixels. The data term is
dualised, as the last block of F and K. The floor is G, or one more block where the primal step is
solved in Fourier space.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod, sqrt

import numpy as np

from ..._convex.arrays import Array, Spacing, Values
from ..._convex.device import fft_of
from ..._convex.fields import is_field
from ..._convex.fourier_grid import transfer
from ..._convex.operators.base import Identity, Scaled
from ..._convex.preconditioner import border_norm
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Bounded, Term, Zero
from ..._convex.terms.bounds import Censored, Floor
from ..._convex.terms.spectral import SpectralDistance
from ..._models.options import Model
from ..._models.problem import build_problem, local_weights, with_block, with_holes
from ..._models.regularizers import Grid, Regularizer
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .imaging import Imaging, Observation


def can_precondition(regularizer: Regularizer, imaging: Imaging) -> bool:
    """Whether A and R's operators are all convolutions of the image, as Fourier space needs."""
    ndim = len(imaging.factors)
    grid = Grid((1,) * ndim, (1.0,) * ndim, np.dtype(float))
    of_image = regularizer.on_pixel_grid and regularizer.unknown_shape(grid) == grid.shape
    return of_image and imaging.psf is not None and prod(imaging.factors) == 1


@dataclass(frozen=True)
class Deconvolution:
    """The energy for one image, in the unit range, and the three ways to hand it to the solver."""

    work: Workspace
    observation: Observation
    model: Model
    without_data: Saddle
    """weight · R(u) alone."""
    data_weight: Values
    floor: float | None

    @classmethod
    def of(
        cls, work: Workspace, observation: Observation, model: Model, spacing: Spacing
    ) -> "Deconvolution":
        data_term, regularizer = model.data_term, model.regularizer
        intensities, floor = observation.intensities, observation.imaging.floor
        unit = data_term.weight_unit(intensities)
        weight = model.weight / unit
        start = observation.first_guess(work, spacing)
        noise_scale = data_term.noise_scale(work, start, intensities, spacing)
        weights = local_weights(work, regularizer, weight, noise_scale)
        problem = build_problem(
            work,
            Zero(),
            start,
            regularizer,
            weights.regularizer,
            spacing,
            dual_scale=max(weight, defaults.LEAST_DUAL_SCALE),
            span=intensities.span,
        )
        problem = replace(
            problem,
            energy_unit=unit * intensities.span,
            bulk=intensities.bulk,
            spare_start=True,
            result=replace(problem.result, box=observation.box),
        )
        problem = with_holes(problem, regularizer, observation.hole_width(work, spacing), spacing)
        if floor is not None:
            floor = (floor - intensities.zero) / intensities.span
        return cls(work, observation, model, problem, weights.data, floor)

    @property
    def variance(self) -> float:
        """The data term is about the Gaussian one over this number."""
        return self.model.data_term.variance(self.observation.intensities.unit_mean)

    @property
    def data_gain(self) -> float:
        """The norm to which `plain` scales A, over that of R's operators."""
        return defaults.data_gain(self.without_data.dual_scale * self.variance)

    def preconditioned(self, spacing: Spacing) -> Saddle:
        """With every term dualised, and each operator scaled by the root of its dual step."""
        problem, regularizer = self.without_data, self.model.regularizer
        intensities = self.observation.intensities
        steps = defaults.dual_steps(
            weight=problem.dual_scale,
            variance=self.variance if self.model.data_term.has_variance else None,
            contrast=self.observation.imaging.contrast / intensities.span,
            above_floor=intensities.unit_mean - (self.floor or 0.0),
            ndim=problem.ndim,
        )
        if self.floor is not None:
            gain = sqrt(steps.floor / steps.regularizer)
            floor = Block(Floor(gain * self.floor), Scaled(Identity(), gain))
            problem = with_block(problem, regularizer, floor, gain)
        gain = sqrt(steps.data / steps.regularizer)
        return replace(
            with_block(problem, regularizer, self._data_block(gain), gain),
            preconditioned=True,
            norm=_border_norm(regularizer, spacing),
            balance=1 / steps.regularizer,
            keep_balance=True,
            relaxation=defaults.VOLUME_RELAXATION if problem.ndim > 2 else None,
        )

    def plain(self) -> Saddle:
        """With the floor as G."""
        problem, regularizer = self._balanced(), self.model.regularizer
        norm = self.data_gain * problem.norm
        problem = replace(problem, g=regularizer.term_of_image(self._floor_term()))
        return with_block(problem, regularizer, self._data_block(norm), norm)

    def in_fourier_form(self, rough: Array) -> Saddle:
        """With ½‖A u − g‖² as G, for a periodic A, and the floor dualised in its place.

        That needs an image with nothing missing. So what the camera did not see is taken from the
        blur of the x of a rough solution.
        """
        observation, regularizer = self.observation, self.model.regularizer

        def spectra(window: Window) -> tuple[Array, Array]:
            u = regularizer.image(window.read(rough))
            fft, (target, counted) = fft_of(u), observation.read(window)
            response = fft.fftn(fft.irfftn(transfer(observation.imaging.blur, u.shape, u), u.shape))
            whole = np.where(counted > 0, target, fft.ifftn(response * fft.fftn(u)).real)
            return response, fft.fftn(whole, norm="ortho")

        data = SpectralDistance(*self.work.build_portable(spectra, observation.seen.space))
        floor = Block(self._floor_term(), Identity())
        problem = with_block(self._balanced(), regularizer, floor, 1.0)
        return replace(problem, g=regularizer.term_of_image(data))

    def _balanced(self) -> Saddle:
        balance = defaults.balance(self.without_data.dual_scale, self.data_gain)
        return replace(self.without_data, balance=balance)

    def _floor_term(self) -> Term:
        return Zero() if self.floor is None else Bounded(Zero(), self.floor)

    def _data_block(self, norm: float) -> Block:
        """data(A u), stated for gain · A with this norm.

        That gives its dual variable a step of its own. Subsampling is left to the term's weights.
        """
        observation, data_term, weight = self.observation, self.model.data_term, self.data_weight
        k, gain = observation.operator(norm)
        worth = gain**-data_term.degree
        subsampled = prod(observation.imaging.factors) > 1
        # In the margin both A u and the target are zero, so it needs no weight of its own.
        even = not (subsampled or observation.intensities.n_missing or is_field(weight))

        def scaled(window: Window) -> tuple[Array, ...]:
            target, counted = observation.read(window)
            target *= gain
            if is_field(weight):
                counted *= window.read(weight)
            return (target,) if even else (target, worth * counted)

        target, *counted = self.work.build_portable(scaled, observation.seen.space)
        distance = data_term.sampled_distance(target, worth if even else counted[0])
        if observation.saturation is not None:
            ceiling = np.array([observation.ceiling(target.dtype)], target.dtype)
            ceiling *= gain  # Rounded as the target is.
            distance = Censored(distance, target, float(ceiling[0]))
        return Block(distance, k)


@lru_cache(64)
def _border_norm(regularizer: Regularizer, spacing: Spacing) -> float:
    grid = Grid((1,) * len(spacing), spacing, np.dtype(float))
    return border_norm(regularizer.operators(grid), grid.ndim)
