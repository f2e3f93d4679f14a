"""Runs a recipe from file to file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._chunking.ome_zarr import Destination
from .._convex.arrays import Array, DType, Sliceable
from .._execution.descriptions import describe_output
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._inputs.axes import resolve_axes, spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import as_sliceable, rearrange
from .._solver.report import Progress, Report
from .._tasks.registry import Task
from .formats.png import check_fits_png
from .image_file import Picture
from .read import read_pictures, stem
from .recipes import Recipe
from .write import beside, check_output, ending, write_picture


@dataclass(frozen=True)
class Handling:
    """How files are run and written. None of this changes what is computed."""

    keywords: Keywords = field(default_factory=dict)
    """Such as the backend and the memory limit."""
    overwrite: bool = False
    keep_type: bool = False
    all_outputs: bool = False
    skip_finished: bool = False
    progress: Callable[[Progress], object] = lambda _: None
    say: Callable[[str], object] = lambda _: None


def process(recipe: Recipe, source: Path, target: Path, handling: Handling) -> list[Report]:
    """A report for each image of the source that was solved. Several get numbered targets."""
    ending(target)
    files = {
        k: Path(str(path).replace("{stem}", stem(source))) for k, path in recipe.inputs.items()
    }
    sources = [source, *files.values()]
    pictures = read_pictures(source)
    targets = [target]
    if len(pictures) > 1:
        targets = [beside(target, str(i + 1)) for i in range(len(pictures))]
    wanted = [
        i
        for i, path in enumerate(targets)
        if handling.overwrite or not (handling.skip_finished and path.exists())
    ]
    for i in wanted:
        for path in _files_for(recipe, targets[i], handling):
            check_output(path, sources, handling.overwrite or handling.skip_finished)
    others = {name: read_pictures(path) for name, path in files.items()} if wanted else {}
    reports = []
    for i in wanted:
        # A further file has an image for each of the source's, or its first holds for all.
        arrays = {
            name: found[i if len(found) == len(pictures) else 0] for name, found in others.items()
        }
        reports.append(_solve(recipe, pictures[i], arrays, targets[i], handling))
        handling.say(f"Wrote {targets[i]}. {reports[-1]}")
    return reports


def _files_for(recipe: Recipe, target: Path, handling: Handling) -> list[Path]:
    """The file of each output that is written. An OME-Zarr holds the further ones within it."""
    kind = target.suffix.lower()
    if not handling.all_outputs or kind == ".zarr":
        return [target]
    tiff = target.with_suffix(".tif") if kind == ".png" else target
    return [target, *(beside(tiff, name) for name in recipe.task.outputs[1:])]


def _solve(
    recipe: Recipe,
    picture: Picture,
    others: Mapping[str, Picture],
    target: Path,
    handling: Handling,
) -> Report:
    """Run the recipe on one picture and the further inputs `others`, and write the result."""
    task = recipe.task
    kind = target.suffix.lower()
    stored_axes = picture.description.axes
    picture = _with_resolved_axes(picture, recipe, handling.say)
    keywords = {**recipe.parameters, **handling.keywords, "axes": picture.description.axes}
    keywords |= _spacings(keywords, picture, others.get("psf"))
    keywords |= {name: _lined_up(name, other, stored_axes) for name, other in others.items()}
    dtype = _kept_type(task, picture) if handling.keep_type or kind == ".png" else None

    def check(job: Job) -> None:
        if kind == ".png":
            check_fits_png(job.outputs[0].lengths, np.dtype(dtype or job.outputs[0].dtype))

    observer = JobObserver(handling.progress, check)
    keywords["callback"] = observer
    if kind == ".zarr":  # The task writes it, chunk by chunk.
        keywords["out"] = Destination(target, picture.description, dtype)
        keywords["overwrite"] = handling.overwrite
        result, _ = task.call(picture.data, keywords)
        return result.report
    result, main = task.call(picture.data, keywords, picture.description.kind == "rgb")
    arrays = [main, *(getattr(result, name) for name in task.outputs[1:])]
    stored = as_recipe(task.name, {**observer.job.arguments, **result.report.parameters})
    _write(observer.job, arrays, picture, _files_for(recipe, target, handling), dtype, stored)
    return result.report


def _spacings(keywords: Keywords, picture: Picture, psf: Picture | None) -> dict[str, object]:
    """`spacing` and `psf_spacing`, from the files where `keywords` leaves them open."""
    spacing = keywords.get("spacing") or picture.description.spacing
    found: dict[str, object] = {"spacing": spacing}
    # The PSF's file gives micrometres, so the image's spacing must be that of its file too.
    from_file = picture.description.spacing if spacing == picture.description.spacing else None
    if (
        psf
        and psf.description.spacing
        and from_file
        and len(psf.description.spacing) == len(from_file)
    ):
        found["psf_spacing"] = keywords.get("psf_spacing") or psf.description.spacing
    return found


def _kept_type(task: Task, picture: Picture) -> DType | None:
    """The input's type as it can be written, or None where the result is no image."""
    if task.outputs[0] != "image":
        return None
    if picture.data.dtype.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(picture.data.dtype).newbyteorder("=")


def _write(
    job: Job,
    arrays: Sequence[Sliceable],
    source: Picture,
    paths: Sequence[Path],
    dtype: DType | None,
    recipe: Mapping[str, object],
) -> None:
    """Write the first outputs, one to each path. Only the main one is converted to `dtype`."""
    # The main file comes last, since it is the sign that the work is finished.
    for i, path in reversed(list(enumerate(paths))):
        description = describe_output(job, job.outputs[i], source.description)
        picture = Picture(arrays[i], description)
        write_picture(path, picture, dtype if i == 0 else None, recipe)


def _with_resolved_axes(picture: Picture, recipe: Recipe, say: Callable[[str], object]) -> Picture:
    """The picture with the axes that the recipe gives, or that its task needs."""
    axes = recipe.parameters.get("axes")
    if axes:
        axes = resolve_axes(axes, tuple(picture.data.shape), series=recipe.task.series)
    elif (
        recipe.task.series
        and "T" not in picture.description.axes
        and set(picture.description.axes) >= set("ZYX")
    ):
        axes = picture.description.axes.replace("Z", "T")
        say("The file has no time axis, so its planes were taken as frames.")
    else:
        for note in picture.description.guesses:
            say(note)
        axes = picture.description.axes
    same = {a for a, b in zip(axes, picture.description.axes, strict=True) if a == b}
    sizes = {a: size for a, size in picture.description.sizes.items() if a in same}
    spacing = recipe.parameters.get("spacing")
    if isinstance(spacing, tuple) and len(spacing) == len(spatial(axes)) and "X" in sizes:
        # A spacing has no unit, so it keeps the file's pixel width and corrects the rest.
        asked = dict(zip(spatial(axes), spacing, strict=True))
        sizes |= {a: sizes["X"] * step / asked["X"] for a, step in asked.items()}
    kind = picture.description.kind if "C" in same else "intensity"
    return Picture(picture.data, replace(picture.description, axes=axes, sizes=sizes, kind=kind))


def _painted(channels: Array) -> Array:
    """The brightest channel at each pixel, and zero where there is an alpha and it is zero."""
    if len(channels) not in (2, 4):
        return channels.max(0)
    brightest = channels[:3].max(0)
    return np.where(channels[-1] > 0, brightest, brightest.dtype.type(0))


def _lined_up(name: str, other: Picture, axes: str) -> Array:
    """A further array, with its axes in the order of the main file's."""
    data = as_sliceable(other.data)
    if (
        name in ("mask", "seeds") and other.description.kind == "rgb"
    ):  # Painted in colour, perhaps over transparency.
        data = _painted(np.moveaxis(data, other.description.axes.index("C"), 0))
        other = Picture(data, Description(axes=other.description.axes.replace("C", "")))
    if name == "psf":
        axes = "C" + spatial(axes)
    order = "".join(a for a in axes if a in other.description.axes)
    return (
        rearrange(data, other.description.axes, order)
        if len(order) == len(other.description.axes)
        else data
    )
