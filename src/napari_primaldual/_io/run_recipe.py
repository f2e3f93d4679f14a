"""Runs a recipe from file to file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._chunking.ome_zarr import Destination
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._inputs.axes import resolve_axes, spatial
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import as_sliceable, rearrange
from .._solver.report import Progress, Report
from .formats.png import check_fits_png
from .image_file import Picture
from .read import read_pictures, stem
from .recipes import Recipe
from .write import beside, check_output, ending, write_picture


@dataclass(frozen=True)
class Handling:
    """How files are run and written. None of this changes what is computed."""

    keywords: Mapping[str, Any] = field(default_factory=dict)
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
    sources, pictures = [source, *files.values()], read_pictures(source)
    targets = (
        [beside(target, str(i + 1)) for i in range(len(pictures))] if pictures[1:] else [target]
    )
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
        arrays = {
            name: found[i if len(found) == len(pictures) else 0] for name, found in others.items()
        }
        reports.append(_solve(recipe, pictures[i], arrays, targets[i], handling))
        handling.say(f"Wrote {targets[i]}. {reports[-1]}")
    return reports


def _files_for(recipe: Recipe, target: Path, handling: Handling) -> list[Path]:
    """An OME-Zarr result holds its further outputs within it."""
    apart = handling.all_outputs and target.suffix.lower() != ".zarr"
    tiff = target.with_suffix(".tif") if target.suffix.lower() == ".png" else target
    return [target, *(beside(tiff, name) for name in recipe.task.outputs[1:] if apart)]


def _solve(
    recipe: Recipe,
    picture: Picture,
    others: Mapping[str, Picture],
    target: Path,
    handling: Handling,
) -> Report:
    task, kind = recipe.task, target.suffix.lower()
    as_stored, picture = picture.axes, _understood(picture, recipe, handling.say)
    keywords = {**recipe.parameters, **handling.keywords, "axes": picture.axes}
    keywords["spacing"] = keywords.get("spacing") or picture.spacing
    keywords |= {name: _lined_up(name, other, as_stored) for name, other in others.items()}
    psf = others.get("psf")
    of_file = picture.spacing if keywords["spacing"] == picture.spacing else None
    if psf and psf.spacing and of_file and len(psf.spacing) == len(of_file):
        keywords["psf_spacing"] = keywords.get("psf_spacing") or psf.spacing
    given = np.dtype(np.uint8 if picture.data.dtype.kind == "b" else picture.data.dtype)
    keeps = task.outputs[0] == "image" and (handling.keep_type or kind == ".png")
    dtype = given.newbyteorder("=") if keeps else None

    def check(job: Job) -> None:
        if kind == ".png":
            check_fits_png(job.outputs[0].lengths, np.dtype(dtype or job.outputs[0].dtype))

    observer = JobObserver(handling.progress, check)
    if kind == ".zarr":
        keywords |= {
            "out": Destination(target, picture.sizes, dtype),
            "overwrite": handling.overwrite,
        }
    result, main = task.call(
        picture.data, keywords | {"callback": observer}, picture.colour and kind != ".zarr"
    )
    if kind != ".zarr":
        job = observer.job
        stored = as_recipe(task.name, {**job.arguments, **result.report.parameters})
        _write(
            job,
            [main, *(getattr(result, n) for n in task.outputs[1:])],
            picture,
            _files_for(recipe, target, handling),
            dtype,
            stored,
        )
    report: Report = result.report
    return report


def _write(
    job: Job, arrays: Sequence[Any], source: Picture, paths: Sequence[Path], dtype: Any, recipe: Any
) -> None:
    # The main file comes last, since it is the sign that the work is finished.
    for i, path in reversed(list(enumerate(paths))):
        output = job.outputs[i]
        colour = source.colour and output.name == "image"
        picture = Picture(
            arrays[i], "".join(output.lengths), job.steps_of_result(source.sizes), colour
        )
        write_picture(path, picture, None if i else dtype, recipe)


def _understood(picture: Picture, recipe: Recipe, say: Callable[[str], object]) -> Picture:
    """The picture with the axes that the recipe gives, or that its task needs."""
    axes, shape = recipe.parameters.get("axes"), tuple(picture.data.shape)
    if axes:
        axes = resolve_axes(axes, shape, series=recipe.task.series)
    elif recipe.task.series and "T" not in picture.axes and set(picture.axes) >= set("ZYX"):
        axes = picture.axes.replace("Z", "T")
        say("The file has no time axis, so its planes were taken as frames.")
    else:
        for note in picture.notes:
            say(note)
        axes = picture.axes
    same = {a for a, b in zip(axes, picture.axes, strict=True) if a == b}
    sizes = {a: size for a, size in picture.sizes.items() if a in same}
    spacing = recipe.parameters.get("spacing")
    if isinstance(spacing, tuple) and len(spacing) == len(spatial(axes)) and "X" in sizes:
        # A spacing has no unit, so it keeps the file's pixel width and corrects the rest.
        asked = dict(zip(spatial(axes), spacing, strict=True))
        sizes |= {a: sizes["X"] * step / asked["X"] for a, step in asked.items()}
    return replace(picture, axes=axes, sizes=sizes, colour=picture.colour and "C" in same)


def _lined_up(name: str, other: Picture, axes: str) -> Any:
    """A further array, with its axes in the order of the main file's."""
    data = as_sliceable(other.data)
    if name in ("mask", "seeds") and other.colour:  # Painted in colour, perhaps over transparency.
        channels = other.axes.index("C")
        data = np.moveaxis(data, channels, 0)
        data = data[:3].max(0) * (data[-1] > 0) if len(data) in (2, 4) else data.max(0)
        other = replace(other, axes=other.axes.replace("C", ""))
    if name == "psf":
        axes = "C" + spatial(axes)
    order = "".join(a for a in axes if a in other.axes)
    return rearrange(data, other.axes, order) if len(order) == len(other.axes) else data
