"""Solves one image of a file, and writes its results."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._chunking.ome_zarr import Destination
from .._convex.arrays import Array, DType, Sliceable, Spacing
from .._execution.descriptions import describe_output
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._execution.results import TaskResult
from .._inputs.description import Description
from .._inputs.dtypes import narrowed_labels
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import as_sliceable
from .._psf.from_file import completed
from .._solver.report import Report
from .._storage import temporary
from .._storage.sources import files_read_by
from .._tasks.registry import MEASURE, Task
from .._tasks.segment.transfer import DescribedPath
from .formats.png import check_fits_png
from .formats.zarr_write import write_zarr
from .further_images import are_planes, lined_up
from .handling import Handling
from .image_file import Picture
from .mask_files import as_mask
from .motion_files import MotionFiles
from .overrides import overridden, solved_spacing
from .recipes import Recipe
from .tables import Tables, measurable
from .write import drafted, ending, fill_draft


@dataclass(frozen=True)
class Work:
    """One image to solve, and where its results go."""

    recipe: Recipe
    picture: Picture
    others: Mapping[str, Picture]
    """The further inputs."""
    further_files: Mapping[str, Path]
    target: Path
    """The file of the main output."""
    paths: Mapping[int, Path]
    """The files to write, by the number of their output."""
    made_by: str
    inputs: Sequence[Path]
    """The files that must stay as they are."""
    overwrite: bool
    tables: Tables | None
    motion: MotionFiles
    input_type: DType
    """In a workflow, that of the first step's input."""


def solve(work: Work, handling: Handling) -> Report:
    """Run the recipe on one picture, and write the result."""
    recipe, task, kind = work.recipe, work.recipe.task, work.target.suffix.lower()
    picture = overridden(work.picture, recipe, handling.note)
    given = picture.description
    keywords = _keywords(work, given, handling)
    measured = work.others.get(MEASURE)
    if measured:
        measured = measurable(measured, picture, handling.note)
    keywords |= _further_arrays(work, given, handling)
    dtype = _kept_type(task, work.input_type) if handling.keep_type or kind == ".png" else None

    def check(job: Job) -> None:
        if kind == ".png":
            check_fits_png(job.outputs[0].lengths, np.dtype(dtype or job.outputs[0].dtype))

    def write_motion_files(result: TaskResult) -> None:
        job = observer.job
        made = describe_output(job, job.outputs[0], given, result.report.stop_reason)
        for path in work.motion.write(result, given, made, keywords):
            handling.say(f"Wrote {path}.")

    observer = JobObserver(handling.progress, check)
    keywords["callback"] = observer
    color = given.kind == "rgb" and "C" in given.axes
    count = picture.data.shape[given.axes.index("C")] if color else 0
    if alpha := count in (2, 4):
        handling.note(
            f"The file marks channel {count} as alpha (opacity), so it was not processed. "
            "If it is a measurement, save the image with separate channels, and not as RGB."
        )
    # The task writes an OME-Zarr chunk by chunk, unless alpha has yet to be put back on its result.
    if kind == ".zarr" and not (alpha and task.outputs[0] == "image"):
        keywords["out"] = Destination(work.target, given, dtype, work.made_by)
        keywords["overwrite"] = work.overwrite
        result, stored_image = task.call(picture.data, keywords, color)
        if work.tables:
            work.tables.save(work.tables.measure(result, picture, measured), handling)
        write_motion_files(result)
        _note_clipping(stored_image, dtype, handling.note)
        return result.report
    with ExitStack() as held:
        # Held from the start, so that a second run is refused at once. The main file is let go
        # last, since it is the sign that the work is finished.
        drafts = {
            i: held.enter_context(drafted(path, work.inputs, work.overwrite))
            for i, path in work.paths.items()
        }
        result, main = task.call(picture.data, keywords, color)
        outputs = [getattr(result, name) for name in task.outputs_for(recipe.parameters)]
        held.callback(temporary.remove_holding, files_read_by(*outputs))
        write_motion_files(result)
        table = work.tables.measure(result, picture, measured) if work.tables else None
        if task.outputs[0] == "labels":  # ImageJ neither calibrates nor colours wider integers.
            main = narrowed_labels(as_sliceable(main))
        if 0 in drafts:
            _note_clipping(main, dtype, handling.note)
        job = observer.job
        pictures = [
            Picture(array, describe_output(job, output, given, result.report.stop_reason))
            for output, array in zip(job.outputs, [main, *outputs[1:]], strict=False)
        ]
        stored = as_recipe(task.name, {**job.arguments, **result.report.parameters})
        for i, draft in drafts.items():
            stored_as = None if i else dtype
            fill_draft(
                draft, ending(work.paths[i]), pictures[i], stored_as, stored, None, work.made_by
            )
        if kind == ".zarr":
            for output, within in zip(job.outputs[1:], pictures[1:], strict=True):
                write_zarr(drafts[0] / output.name, within, within.data.dtype, stored, work.made_by)
    if work.tables and table is not None:
        work.tables.save(table, handling)
    return result.report


def _keywords(work: Work, given: Description, handling: Handling) -> dict[str, object]:
    """The recipe's, completed by what the files say."""
    keywords = {**work.recipe.parameters, **handling.keywords, "axes": given.axes}
    keywords["spacing"] = keywords.get("spacing") or solved_spacing(given)
    if isinstance(model := keywords.get("psf"), Mapping) and "psf" not in work.others:
        factor = keywords.get("factor", 1)
        keywords["psf"] = completed(model, given, factor, handling.say, handling.note)
    if "psf" in work.others and not keywords.get("psf_spacing"):
        keywords["psf_spacing"] = _psf_spacing(work, keywords["spacing"], handling.note)
    if keywords.get("classifier") is not None:
        keywords["classifier"] = DescribedPath.of(keywords["classifier"], given)
    return keywords


def _further_arrays(work: Work, given: Description, handling: Handling) -> dict[str, Array]:
    painted = work.recipe.task.name == "inpaint" and work.recipe.parameters.get("labels") is None
    arrays = {}
    for name, other in work.others.items():
        if painted and not are_planes(other, work.picture, given):
            other = as_mask(other, work.further_files[name], handling.note)
        arrays[name] = lined_up(name, other, work.picture, given)
    return arrays


def _psf_spacing(work: Work, spacing: object, say: Callable[[str], object]) -> Spacing | None:
    """That of the PSF's file, where it and the image's `spacing` are the files' micrometres."""
    image, psf = (
        replace(one.description, proportions={}).spacing
        for one in (work.picture, work.others["psf"])
    )
    if psf and image and spacing == image and len(psf) == len(image):
        return psf
    if psf and psf != image:
        say(
            "The PSF was taken to have the image's voxel size, whatever its file says. "
            "Give --spacing and --psf-spacing if they differ."
        )
    return None


def _note_clipping(image: Sliceable, dtype: DType | None, say: Callable[[str], object]) -> None:
    """`image` may have that type already, and then it can only be seen to touch its limit."""
    if dtype is None or dtype.kind not in "iu":
        return
    limit, values = np.iinfo(dtype).max, as_sliceable(image)
    if count := int((values >= limit if values.dtype == dtype else values > limit + 0.5).sum()):
        say(
            f"In {count} of its pixels the result was limited to {limit}, the most that {dtype} "
            "holds, so sums may be too low. To measure, write a TIFF or an OME-Zarr without "
            "--keep-type."
        )


def _kept_type(task: Task, dtype: DType) -> DType | None:
    """The input's type as it can be written, or None where the result is no image."""
    if task.outputs[0] != "image":
        return None
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(dtype).newbyteorder("=")
