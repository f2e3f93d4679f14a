"""Settles the grid, the PSF and the model of `deconvolve` or `zoom`, and states the job."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._backends.halo import fourier_step_reach
from ..._convex.arrays import Field, Floats, ImageLike, Shape, Spacing
from ..._convex.operators.convolution import Convolution
from ..._execution.job import Job, Output, Shared
from ..._inputs.axes import spatial
from ..._inputs.options import Keywords
from ..._inputs.stack import Part, Stack
from ..._models.options import Model, ModelOptions, PerChannel, merged, per_channel
from ..._psf.distilled import own_spacing
from ..._psf.per_channel import kernels_for
from ..._solver.algorithms import Trait
from ..._solver.workspace import WindowFn, Workspace
from .defaults import EARLY_NOTE, LARGE_STACK_ITERATIONS, SATURATED_ITERATIONS
from .estimate import estimate_model
from .imaging import Imaging
from .solve import corrects_light, solve_deconvolution, stops_early, takes_fourier_steps

_Number = TypeVar("_Number", int, float)
Form: TypeAlias = Literal["dual", "fourier"]
PsfLike: TypeAlias = ImageLike | Keywords
"""An array, the sigma of a Gaussian, or a model with its numbers."""


@dataclass(frozen=True, kw_only=True)
class ImagingOptions:
    """The keywords that say how the image came about."""

    psf: PsfLike | None
    factor: int | Sequence[int] = 1
    spacing: float | Sequence[float] | None
    psf_spacing: float | Sequence[float] | None
    recenter: bool
    nonnegative: bool
    background: PerChannel
    form: Form = "dual"


class _FineGrid(NamedTuple):
    """The grid of the result."""

    lengths: dict[str, int]
    """Of all its axes."""
    solved_axes: str
    factors: Shape
    spacing: Spacing

    @property
    def shape(self) -> Shape:
        return tuple(self.lengths.get(a, 1) for a in self.solved_axes)


def deconvolution_job(
    stack: Stack, options: ImagingOptions, model_options: ModelOptions, shared: Shared
) -> Job:
    carried = own_spacing(options.psf, options.spacing, stack.axes)
    options = replace(options, psf_spacing=options.psf_spacing or carried)
    grid, channels = _fine_grid(stack, options.factor), stack.length("C")
    notes: list[str] = []
    psfs = _psfs(stack, options, grid, notes)
    floors: tuple[float | None, ...] = per_channel("background", options.background, channels)
    models, imagings = [], []
    for c, asked in enumerate(model_options.by_channel(channels)):
        imaging = Imaging(psfs[c], grid.factors, floors[c], options.form == "fourier")
        model, imaging = estimate_model(
            stack, c, asked, imaging, options.nonnegative, grid.solved_axes, grid.spacing, notes
        )
        models.append(replace(model, weight=model_options.strength * model.weight))
        imagings.append(imaging)
    nonnegative = options.nonnegative and all(imaging.floor is not None for imaging in imagings)
    if not nonnegative:
        imagings = [replace(imaging, floor=None) for imaging in imagings]

    def solve(work: Workspace, place: dict[str, int], image: Field) -> WindowFn:
        c = place.get("C", 0)
        return solve_deconvolution(work, place, image, models[c], imagings[c], grid.spacing)

    pairs = list(zip(models, imagings, strict=True))
    halos = [_least_halo(i, grid.shape, takes_fourier_steps(m, i, "auto")) for m, i in pairs]
    notes += _background_notes(imagings)
    unchunkable_reason = models[0].regularizer.unchunkable_reason
    if options.form == "fourier":
        unchunkable_reason = "form='fourier' cannot be chunked."
    is_image = options.psf is not None and not isinstance(options.psf, Mapping)
    psf_text = "The point spread function was given as an image." if is_image else ""
    return Job(
        name="deconvolve",
        parameters={
            **merged([model.keywords for model in models]),
            "axes": stack.axes,
            "spacing": stack.spacing if options.psf_spacing is None else options.spacing,
            "nonnegative": nonnegative,
            **merged([{"background": _background(options, i)} for i in imagings]),
            "psf_spacing": options.psf_spacing,
            "recenter": options.recenter,
        },
        stack=stack,
        solved_axes=grid.solved_axes,
        indices=stack.indices("".join(a for a in stack.axes if a in "TC")),
        read=lambda place: [Part(stack, place, grid.solved_axes)],
        solve=solve,
        outputs=[Output("image", grid.lengths, stack.dtype, grid.solved_axes)],
        floats_per_pixel=max(_floats_per_pixel(*pair, grid.shape) for pair in pairs),
        reach=tuple(np.max(halos, axis=0).tolist()),
        unchunkable_reason=unchunkable_reason,
        obstacles=dict.fromkeys(Trait, "a blur or a zoom"),
        notes=list(dict.fromkeys(notes)),
        early_note=EARLY_NOTE,
        procedure=" ".join(filter(None, [psf_text, _early_stop(pairs, grid.shape, shared)])),
        arguments={"psf": options.psf} if isinstance(options.psf, Mapping) else {},
        fingerprint=repr([zlib.crc32(np.asarray(psf, float).tobytes()) for psf in psfs]),
    )


def _early_stop(channels: Sequence[tuple[Model, Imaging]], shape: Shape, shared: Shared) -> str:
    if not stops_early(shape, shared["tol"]):
        return ""
    if not all(takes_fourier_steps(*pair, shared["algorithm"]) for pair in channels):
        return "The iteration was stopped before convergence, at a relaxed tolerance."
    steps = min(LARGE_STACK_ITERATIONS, shared["max_iter"])
    saturated = min(SATURATED_ITERATIONS, shared["max_iter"])
    text = (
        f"The iteration was stopped before convergence, after at most {steps} preconditioned "
        f"steps ({saturated} if pixels were saturated)"
    )
    if any(corrects_light(*pair) for pair in channels):
        text += ", and one Richardson-Lucy step followed"
    return f"{text}."


def _background(options: ImagingOptions, imaging: Imaging) -> PerChannel:
    return options.background if imaging.floor is None else imaging.floor


def _fine_grid(stack: Stack, factor: int | Sequence[int]) -> _FineGrid:
    space = spatial(stack.axes)
    by_axis = dict(zip(space, _each_axis("factor", factor, space), strict=True))
    lengths = {a: stack.length(a) * by_axis.get(a, 1) for a in stack.axes}
    solved_axes = "".join(a for a in space if lengths[a] > 1).rjust(2, "_")
    factors = tuple(by_axis.get(a, 1) for a in solved_axes)
    sides = np.divide(stack.spacing_along(solved_axes), factors)
    return _FineGrid(lengths, solved_axes, factors, tuple((sides / sides.min()).tolist()))


def _psfs(
    stack: Stack, options: ImagingOptions, grid: _FineGrid, notes: list[str]
) -> Sequence[Floats | None]:
    """The PSF of each channel on the result's grid, or None where pixels are only averaged."""
    space, ratio = spatial(stack.axes), None
    if options.psf_spacing is not None:
        if options.spacing is None:
            raise ValueError("psf_spacing needs the image's spacing too, in the same unit.")
        sides = _each_axis("spacing", options.spacing, space)
        fine = np.divide(sides, _each_axis("factor", options.factor, space))
        ratio = (fine / _each_axis("psf_spacing", options.psf_spacing, space)).tolist()
    if options.psf is None and max(grid.factors) > 1:
        return [None] * stack.length("C")
    psf = np.ones(1) if options.psf is None else options.psf
    return kernels_for(psf, stack, grid.solved_axes, grid.shape, ratio, options.recenter, notes)


def _least_halo(imaging: Imaging, shape: Shape, fourier_steps: bool) -> Shape:
    """What one iteration needs. An axis whose borders share their margin is never cut."""
    if not imaging.needs_fft:
        return tuple(4 * factor for factor in imaging.factors)
    reach = Convolution(imaging.blur, imaging.margin(shape)).reach
    # There and back, and as much again for measuring.
    halo = 4 * np.add(reach, imaging.factors)
    if fourier_steps:
        halo = np.add(*fourier_step_reach(imaging.blur, reach))
    return tuple(np.minimum(halo, shape).tolist())


def _floats_per_pixel(model: Model, imaging: Imaging, shape: Shape) -> float:
    """For each pixel of the result. The unknown has a margin, and its FFT may be longer still."""
    margin = imaging.margin(shape)
    # The image, the result, the data term's target, weight and dual variable, and A u.
    fields = 6 + model.regularizer.floats_per_pixel(len(shape))
    space = tuple(n + sum(widths) for n, widths in zip(shape, margin, strict=True))
    floats = fields * prod(space)
    if imaging.needs_fft:  # The spectra, of which Fourier steps need one more than the fields show.
        floats += 3 * prod(Convolution(imaging.blur, margin).fft_shape(space))
    return floats / prod(shape)


def _background_notes(imagings: Sequence[Imaging]) -> list[str]:
    floors = [i.floor or 0.0 for i in imagings if i.floor_noise is not None]
    if not any(floors):
        return []
    levels = ", ".join(f"{floor:.4g}" for floor in floors)
    return [f"The result does not go below a background of {levels}, found in the image."]


def _each_axis(name: str, value: _Number | Sequence[_Number], space: str) -> tuple[_Number, ...]:
    """A value for each spatial axis, from one for all or one for each."""
    values = tuple(value) if isinstance(value, Sequence) else (value,) * len(space)
    if len(values) != len(space):
        raise ValueError(
            f"{name} must be one value, or one for each spatial axis ({', '.join(space)}), "
            f"but got {value!r}."
        )
    return values
