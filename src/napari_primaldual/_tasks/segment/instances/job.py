"""States the job of `mode="instances"`: that of the classes, with the splitting after it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, prod
from typing import cast

import numpy as np

from ...._convex.arrays import Array, Field, Integers, Shape, Spacing
from ...._estimation.tiles import tile_places, tile_sides
from ...._execution.job import Job, StackField
from ...._inputs.aligned_arrays import companion
from ...._solver.window import Cropped, Window
from ...._solver.workspace import WindowFn, Workspace
from ..features import plain_workspace
from ..learning import Learned
from ..seeds import Marks
from . import defaults
from .diameter import typical_diameter
from .options import InstanceOptions
from .regions import ball_volume
from .splitter import Splitter

_DROPPED_AXES = {"keep": "", "drop": "ZYX", "drop_xy": "YX"}
_CORRECTED = "Dots that were placed on the image parted or joined some objects."


@dataclass(frozen=True)
class _Kinds:
    """Numbers the classes from 1, and gives the background 0."""

    values: Integers
    background: int

    def __call__(self, classes: Array) -> Array:
        numbers = np.searchsorted(self.values, classes).astype(np.uint8)
        numbers += classes < self.background
        numbers[classes == self.background] = 0
        return numbers


def instances_job(classes: Job, options: InstanceOptions) -> Job:
    """`classes` is the job that `mode="classes"` has for the same call."""
    stack, solved_axes = classes.stack, classes.solved_axes
    spacing = stack.spacing_along(solved_axes)
    marks = None if options.dots is None else companion(options.dots, stack, "dots", planes=False)
    values = cast("Learned", classes.learned).values
    background = _background(classes.parameters["background"], values)
    kinds_of = _Kinds(np.array(values), background)
    diameter, min_size, size_note = _sizes(classes, options, kinds_of, spacing)
    splitter = Splitter(
        diameter=diameter,
        edges=classes.parameters["edges"],
        min_size=min_size,
        dropped_borders=tuple(a in _DROPPED_AXES[options.border] for a in solved_axes),
        spacing=spacing,
    )

    def read(place: dict[str, int]) -> list[StackField | None]:
        return [*classes.read(place), Marks(marks, place, solved_axes) if marks else None]

    def solve(work: Workspace, place: dict[str, int], *fields: Field | None) -> WindowFn:
        pixels, strokes, *_, dots = fields
        assert pixels is not None
        classified = classes.solve(work, place, *fields[:-1])
        kinds = work.build(lambda window: kinds_of(classified(window)[0]), classes.space)
        labels = splitter.labels(work, kinds, pixels, strokes, dots)

        def make(window: Window) -> tuple[Array, Array, Array]:
            found, confidence = classified(window)
            return labels(window), confidence, found

        return make

    labels, confidence = classes.outputs
    own = {"diameter": diameter, "min_size": min_size, "border": options.border}
    reach = np.maximum(np.ceil(np.divide(diameter, spacing)), classes.reach or 0)
    return replace(
        classes,
        parameters={**classes.parameters, "mode": "instances", "background": background, **own},
        read=read,
        solve=solve,
        outputs=[labels._replace(dtype=np.int32), confidence, labels._replace(name="classes")],
        floats_per_pixel=max(classes.floats_per_pixel, defaults.FLOATS_PER_PIXEL),
        reach=tuple(reach.astype(int).tolist()),
        notes=(*classes.notes, f"Class {background} is the background.", size_note),
        procedure=" ".join(filter(None, [classes.procedure, _CORRECTED if marks else ""])),
    )


def _background(given: int | None, values: Sequence[int]) -> int:
    """The lowest class, unless another is given. It never depends on the image in hand."""
    if given is not None and given not in values:
        raise ValueError(
            f"background is {given}, but the classes are {', '.join(map(str, values))}. "
            "Give the label of the strokes on the background."
        )
    return given or min(values)


def _sizes(
    classes: Job, options: InstanceOptions, kinds_of: _Kinds, spacing: Spacing
) -> tuple[float, int, str]:
    """The diameter and the least size, and a note for the report."""
    diameter, min_size = options.diameter, options.min_size
    diameter = diameter or typical_diameter(map(kinds_of, _sample(classes)), spacing)
    if diameter is None:
        return (
            defaults.USUAL_DIAMETER,
            min_size or 0,
            "No object was found in a sample of the image, so their width was taken as "
            f"{defaults.USUAL_DIAMETER:g} pixels.",
        )
    if min_size is None:
        min_size = _ball_pixels(defaults.LEAST_WIDTH * diameter, classes.space, spacing)
    note = f"Objects were taken to be about {diameter:g} pixels wide."
    if min_size > 1:
        unit = "voxels" if len(spacing) > 2 else "pixels"
        note += f" Those of fewer than {min_size} {unit} are left out."
    return diameter, min_size, note


def _ball_pixels(width: float, space: Shape, spacing: Spacing) -> int:
    """About how many pixels a ball has. A thin stack holds only a slice of it."""
    extents = np.minimum(np.divide(width, spacing), space)
    return ceil(ball_volume(0.5, len(space)) * prod(extents.tolist()))


def _sample(classes: Job) -> Iterator[Array]:
    """The classes, roughly solved, in tiles all over the image. They are solved on demand."""
    stack, solved_axes = classes.stack, classes.solved_axes
    sides = tile_sides(stack, solved_axes, defaults.SAMPLE_TILE_PIXELS)
    places = tile_places(stack, 0, sides, defaults.SAMPLE_TILES * defaults.SAMPLE_TILE_PIXELS)
    for i in np.random.default_rng(0).permutation(len(places))[: defaults.SAMPLE_TILES]:
        box = cast("dict[str, slice]", {"_": slice(0, 1), **places[i]})
        starts, stops = zip(*((box[a].start, box[a].stop) for a in solved_axes), strict=True)
        window = Window.clipped(starts, stops, classes.space)
        place = {"T": int(box["T"].start)}
        fields = [field and Cropped(field, window) for field in classes.read(place)]
        classified = classes.solve(plain_workspace(len(solved_axes)), place, *fields)
        yield classified(Window.whole(window.shape))[0]
