"""What `deconvolve` and `zoom` share: min data(A u) + w R(u), where A blurs and may subsample."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod, sqrt

import numpy as np

from ..._convex.arrays import Array, Floats, Shape
from ..._convex.device import fft_of
from ..._convex.fields import is_field
from ..._convex.operators.base import BoxSum, Identity, Operator, Scaled
from ..._convex.operators.convolution import Convolution, transfer
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Bounded, Term, Zero
from ..._convex.terms.spectral import SpectralDistance
from ..._convex.tgv import OfImage, OnImage
from ..._inputs.camera import Camera
from ..._models.data_terms import DISTANCES, check_counts, kind_of, noise_scale, times
from ..._models.normalization import IntensityRange
from ..._models.options import Model
from ..._models.pyramid import enlarged, fill_holes
from ..._models.regularizers import build_problem
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace

_GAINS, _FIRM = (0.4, 2.0), 2e-3
"""A is scaled to a multiple of the norm of R's operators. That rises between these limits as the
weight falls below this share of the range, since the data then needs more of the step."""
_BALANCE = 0.05
"""sqrt(τ / σ) times the weight."""
_RESIDUAL_SHARE = 0.002
_SMALL = 2**19
"""An image with a margin of the kernel's full reach is cheap up to so many pixels."""
_MARGIN_SHARE = 0.03
_FUSED_BOX = 128
_BORDER_ITERATIONS = 100


@dataclass(frozen=True)
class Imaging:
    """How the image came from the specimen, on whose grid the kernel is."""

    kernel: Floats | None
    factors: Shape
    """So many of the specimen's pixels make one of the image."""
    floor: float | None
    """The least intensity that the specimen can have."""
    fourier: bool = False

    def margin(self, space: Shape) -> Shape:
        """How much unseen scenery is solved for at each border."""
        if self.kernel is None:
            return (0,) * len(space)
        reach = np.array(self.blur.shape) // 2
        if prod(space + 2 * reach) > min(_SMALL, 3 * prod(space)) and len(space) > 2:
            reach = np.minimum(reach, np.ceil(_MARGIN_SHARE * np.array(space)).astype(int))
        return tuple(reach.tolist())

    @property
    def blur(self) -> Floats:
        """The kernel, and then the mean over the pixel that starts at its centre."""
        assert self.kernel is not None
        padded = np.pad(self.kernel, [(f - 1, f - 1) for f in self.factors])
        return BoxSum(self.factors).forward(padded) / prod(self.factors)


def unblur(
    work: Workspace,
    place: dict[str, int],
    image: Array,
    model: Model,
    imaging: Imaging,
    steps: tuple[float, ...],
) -> WindowFn:
    kind, prior, factors = kind_of(model.noise), model.prior, imaging.factors
    if imaging.kernel is None and prod(factors) > _FUSED_BOX:
        imaging = replace(imaging, kernel=np.ones([1] * len(factors)))
    levels = IntensityRange.of(work, image, place)
    work.n_missing = levels.n_missing
    if kind == "poisson":
        check_counts(levels.low, place)
        levels = replace(levels, zero=0.0)
    space = tuple(np.multiply(work.space_of(image), factors).tolist())
    margin = np.array(imaging.margin(space))
    domain = tuple((space + 2 * margin).tolist())
    seen = Window.clipped(margin, margin + space, domain)
    filled = fill_holes(work, levels.unit_field(work, image), np.multiply(steps, factors).tolist())

    def first_guess(filled: Array, window: Window) -> Array:
        """The image on the specimen's grid, with its slopes carried on past the border."""
        places = [
            np.arange(a, b)
            for a, b in zip(window.starts - margin, window.stops - margin, strict=True)
        ]
        nearest = [place.clip(0, n - 1) for place, n in zip(places, space, strict=True)]
        opposite = [
            (2 * e - p).clip(0, n - 1) for p, e, n in zip(places, nearest, space, strict=True)
        ]
        used = [np.r_[pair] for pair in zip(nearest, opposite, strict=True)]
        source = Window.clipped([u.min() for u in used], [u.max() + 1 for u in used], space)
        values = enlarged(backend, filled, source, factors)
        edge, inner = (
            values[np.ix_(*map(np.subtract, picks, source.starts))] for picks in (nearest, opposite)
        )
        return 2 * edge - inner

    def observed(window: Window) -> tuple[Array, Array]:
        """Each of the image's pixels at its first place on that grid, and where those are."""
        target, counted = np.zeros((2, *window.shape), image.dtype)
        if common := window.overlap(seen):
            ends = (
                -(-np.subtract(end, margin) // factors) for end in (common.starts, common.stops)
            )
            source = Window(*(tuple(end.tolist()) for end in ends), work_space)  # type: ignore[call-arg]
            first = np.multiply(source.starts, factors) + margin - window.starts
            last = np.subtract(common.stops, window.starts)
            index, values = (
                tuple(map(slice, first, last, factors)),
                levels.to_unit(source.read(image)),
            )
            target[index], counted[index] = np.nan_to_num(values), ~np.isnan(values)
        return target, counted

    work_space, backend = work.space_of(image), work.backend
    start = work.build(partial(first_guess, filled), domain)
    del filled
    unit = levels.span if kind == "gaussian" else 1.0
    weight = typical = prior.weight / unit
    if isinstance(model.noise, Camera):
        weight = noise_scale(work, start, model.noise, levels, steps)
        weight = work.apply(times, weight, typical) if is_field(weight) else typical
    g: Term = Zero()
    if imaging.floor is not None:
        g = Bounded(Zero(), (imaging.floor - levels.zero) / levels.span)

    slope = max(typical, 1e-5)
    data_gain = float(np.clip(_GAINS[0] * (_FIRM / slope) ** (1 / 3), *_GAINS))

    def data(norm: float) -> tuple[Block, float]:
        k, gain = _operator(imaging, tuple(margin.tolist()), domain, data_gain * norm)
        # The term is stated for gain · A u, which gives its dual variable a step of its own.
        worth = gain ** (-2 if kind == "gaussian" else -1)

        def scaled(window: Window) -> tuple[Array, Array]:
            target, counted = observed(window)
            return gain * target, worth * counted

        target, counted = work.build(scaled, domain)
        # In the margin both A u and the target are zero, so it needs no weight of its own.
        complete = prod(factors) == 1 and not levels.n_missing
        return Block(DISTANCES[kind](target, worth if complete else counted), k), data_gain * norm

    problem = build_problem(
        work, g, start, prior, weight, steps, slope=slope, span=levels.span, data=data
    )
    problem = replace(
        problem,
        energy_unit=unit * levels.span,
        spare_start=True,
        balance=_BALANCE / max(slope, 1e-4) * max(data_gain, 1),
        residual_factor=_RESIDUAL_SHARE * _GAINS[0] / data_gain,
    )
    if imaging.fourier:
        rough = work.minimize(
            problem, share=0.2, tol=0, max_iter=_BORDER_ITERATIONS, algorithm="auto"
        )
        work.outcomes.pop()
        problem = _in_fourier_form(
            problem, data_gain, prior.image(rough.x), imaging, *observed(Window.whole(domain))
        )
    x = work.minimize(problem).x

    def make(window: Window) -> Array:
        inner = Window.clipped(margin + window.starts, margin + window.stops, domain)
        return levels.from_unit(prior.image(inner.read(x)))

    return make


def _operator(
    imaging: Imaging, margin: Shape, domain: Shape, norm: float
) -> tuple[Operator, float]:
    """gain · A with that norm, and the gain. The subsampling is left to the term's weights."""
    size = prod(imaging.factors)
    if imaging.kernel is None:
        return Scaled(BoxSum(imaging.factors), norm / sqrt(size)), norm * sqrt(size)
    gain = norm * sqrt(size) / Convolution(imaging.blur, margin).norm_on(domain)
    return Convolution(imaging.blur, margin, gain), gain


def _in_fourier_form(
    problem: Saddle, data_gain: float, rough: Array, imaging: Imaging, target: Array, counted: Array
) -> Saddle:
    """The problem with the data term as G, whose prox is a division of spectra.

    That needs a periodic image with nothing missing. So what the camera did not see is taken from
    the blur of a rough solution.
    """
    fft, shape = fft_of(rough), rough.shape
    response = fft.fftn(fft.irfftn(transfer(imaging.blur, shape, rough), shape))
    whole = np.where(counted > 0, target, fft.ifftn(response * fft.fftn(rough)).real)
    g: Term = SpectralDistance(response, fft.fftn(whole, norm="ortho"))
    floor, k = problem.g, Identity()
    if isinstance(floor, OnImage):
        g, floor, k = OnImage(g), floor.term, OfImage(k, len(shape))  # type: ignore[assignment]
    blocks = (*problem.blocks[:-1], Block(floor, k))
    norm = sqrt(problem.norm**2 / (1 + data_gain**2) + 1)
    return replace(problem, g=g, blocks=blocks, norm=norm)
