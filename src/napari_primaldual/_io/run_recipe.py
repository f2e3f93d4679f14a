"""Runs a recipe from file to file."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._chunking.ome_zarr import Destination
from .._chunking.partial_output import tidy
from .._convex.arrays import Array, DType, Spacing
from .._estimation.classifier import Classifier
from .._execution.descriptions import describe_output
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._execution.results import TaskResult
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.dtypes import narrowed_labels
from .._inputs.options import Keywords
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import as_sliceable, rearrange
from .._psf.from_file import completed
from .._solver.report import Progress, Report
from .._storage import temporary
from .._storage.sources import files_read_by
from .._tasks.registry import MEASURE, Task
from .._tasks.segment.transfer import DescribedPath
from .earlier_results import standing_of
from .formats.png import check_fits_png
from .formats.zarr_write import write_zarr
from .image_file import Picture
from .mask_files import as_mask
from .motion_files import MotionFiles
from .origin import Origin, files_behind, origin_of, place_of, stamp_of
from .overrides import overridden, solved_spacing
from .parts import Part, in_order_of, only_channels
from .psf_files import psf_for
from .read import read_pictures, stem
from .recipes import Recipe
from .tables import Tables, has_tables, measurable
from .write import beside, check_output, drafted, ending, fill_draft


@dataclass(frozen=True)
class Handling:
    """How files are run and written. None of this changes what is computed."""

    keywords: Keywords = field(default_factory=dict)
    """Such as the backend and the memory limit."""
    overwrite: bool = False
    keep_type: bool = False
    all_outputs: bool = False
    tables: bool = False
    """Also measure dotted objects. Split ones are always measured."""
    skip_finished: bool = False
    """Keep a result that is up to date, and replace one that is not."""
    spared: Sequence[Path] = ()
    """Further files that no output may replace, such as the recipe's."""
    frame_interval: float | None = None
    """In seconds. It is written in the place of what a file says of its frames."""
    progress: Callable[[Progress], object] = lambda _: None
    say: Callable[[str], object] = lambda _: None
    """Is told what was written."""
    note: Callable[[str], object] = lambda _: None
    """Is told what had to be assumed."""


@dataclass(frozen=True)
class _Work:
    """One image to solve, and where its results go."""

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


def process(
    recipe: Recipe, source: Path, target: Path, handling: Handling, part: Part | None = None
) -> list[Report]:
    """A report for each image of the source that was solved. Several get numbered targets."""
    given = recipe
    ending(target)
    check_classifier(recipe)
    files = further_files(recipe, source)
    inputs = [*input_files(recipe, source), *handling.spared]
    axes = recipe.parameters.get("axes") or ""

    def read(path: Path) -> list[Picture]:
        found = read_pictures(path, axes)
        return part.among(found) if part else found

    pictures = [_timed(one, handling.frame_interval) for one in read(source)]
    further = {
        name: paired(read(path), path, source, pictures, handling) for name, path in files.items()
    }
    stamp, place = stamp_of(source, pictures), place_of(part.source if part else source, target)
    works = []
    for i, picture in enumerate(pictures):
        main = beside(target, str(i + 1)) if len(pictures) > 1 else target
        others = {name: found[i] for name, found in further.items()}
        if part and part.channels:
            recipe, picture = _with_settled_axes(given, picture)
        chosen = part.channel_numbers(picture) if part else []
        as_filed = recipe.parameters.get("axes") in (None, picture.description.axes)
        if "psf" in others and as_filed:
            others["psf"] = psf_for(others["psf"], picture, chosen, handling.note)
        picture = only_channels(picture, chosen)
        origin = origin_of(recipe, picture, others, handling.keep_type, stamp=stamp, place=place)
        image = {"image": picture.description.name or str(i + 1)} if len(pictures) > 1 else {}
        names = part.names if part else {"file": source.name, **image}
        tables = Tables(main, names) if has_tables(recipe, handling.tables) else None
        motion = MotionFiles.of(recipe, main, names, others, handling.tables)
        complete = motion.exist() and (tables is None or tables.are_current())
        paths = _to_write(recipe, main, origin, handling, complete)
        overwrite = handling.overwrite
        overwrite |= handling.skip_finished and any(path.exists() for path in paths.values())
        for path in paths.values():
            check_output(path, inputs, overwrite)
        if paths and tables:
            tables.check(inputs, handling.overwrite, renew=handling.skip_finished)
        if paths:
            motion.check(inputs, handling.overwrite, renew=handling.skip_finished)
            works.append(
                _Work(
                    picture,
                    others,
                    files,
                    main,
                    paths,
                    str(origin),
                    inputs,
                    overwrite,
                    tables,
                    motion,
                    part.dtype if part else picture.data.dtype,
                )
            )
    reports = []
    for i, work in enumerate(works):
        reports.append(_solve(recipe, work, as_part(handling, i, len(works))))
        name = work.picture.description.name if len(pictures) > 1 else None
        written = next(iter(work.paths.values()))
        handling.say(f"Wrote {written}{f', which is {name}' if name else ''}. {reports[-1]}")
    return reports


def _with_settled_axes(recipe: Recipe, picture: Picture) -> tuple[Recipe, Picture]:
    """The recipe's axes are those of the file, so they are settled before channels are chosen."""
    if axes := recipe.parameters.get("axes"):
        picture = overridden(picture, replace(recipe, parameters={"axes": axes}), lambda _: None)
    parameters = {name: value for name, value in recipe.parameters.items() if name != "axes"}
    return replace(recipe, parameters=parameters), picture


def further_files(recipe: Recipe, source: Path) -> dict[str, Path]:
    """The file of each further input that goes with this source."""
    return {k: Path(str(path).replace("{stem}", stem(source))) for k, path in recipe.inputs.items()}


def input_files(recipe: Recipe, source: Path) -> list[Path]:
    """All that is read to run the recipe on this source."""
    named = [source, *further_files(recipe, source).values()]
    return [*recipe.named_files.values(), *(f for path in named for f in files_behind(path))]


def check_classifier(recipe: Recipe) -> None:
    """Refuse a recipe whose classifier is missing or damaged, before any image is read."""
    if path := recipe.named_files.get("classifier"):
        Classifier.load(path)


def as_part(handling: Handling, index: int, count: int) -> Handling:
    """The handling of one of `count` equal parts, whose progress is that of the whole."""

    def progress(within: Progress) -> None:
        handling.progress(Progress((index + within.fraction) / count, within.check))

    return replace(handling, progress=progress)


def _timed(picture: Picture, interval: float | None) -> Picture:
    if interval is None:
        return picture
    return picture.changed(sizes={**picture.description.sizes, "T": interval}, frame_times=())


def paired(
    found: list[Picture], path: Path, source: Path, pictures: Sequence[Picture], handling: Handling
) -> list[Picture]:
    """Of those `found` at `path`, the one that goes with each picture: its own, or one for all."""
    if len(found) == 1 < len(pictures):
        handling.note(f"{path.name} holds one image, which was used for all {len(pictures)}.")
        return found * len(pictures)
    if len(found) != len(pictures):
        raise ValueError(
            f"{path} holds {len(found)} images, but {source} holds {len(pictures)}. "
            "Give a file with one for each, or with a single one for all."
        )
    return in_order_of([one.description.name for one in pictures], found)


def _to_write(
    recipe: Recipe, target: Path, origin: Origin, handling: Handling, complete: bool
) -> dict[int, Path]:
    """The files that are yet to be made, by the number of their output.

    A result is not `complete` if a table or the like is missing beside it.
    """
    paths = dict(enumerate(_files_for(recipe, target, handling)))
    for path in paths.values():
        tidy(path)
    if handling.overwrite or not handling.skip_finished:
        return paths
    found = {i: standing_of(path, recipe, origin) for i, path in paths.items() if path.exists()}
    if found.get(0) == "unproven":
        handling.note(
            f"{target.name} was kept, but it does not record all that it was made from. "
            "Delete it if the settings or the images have changed."
        )
    elif found.get(0) == "stale":
        handling.note(f"{target.name} is made again, as the settings or the images have changed.")
    elif 0 in found and not complete:
        del found[0]  # The tables need more than the file keeps.
    return {i: path for i, path in paths.items() if found.get(i, "stale") == "stale"}


def _files_for(recipe: Recipe, target: Path, handling: Handling) -> list[Path]:
    """The file of each output that is written. An OME-Zarr holds the further ones within it."""
    kind = target.suffix.lower()
    if not handling.all_outputs or kind == ".zarr":
        return [target]
    tiff = target.with_suffix(".tif") if kind == ".png" else target
    return [
        target,
        *(beside(tiff, name) for name in recipe.task.outputs_for(recipe.parameters)[1:]),
    ]


def _solve(recipe: Recipe, work: _Work, handling: Handling) -> Report:
    """Run the recipe on one picture, and write the result."""
    task, kind = recipe.task, work.target.suffix.lower()
    picture = overridden(work.picture, recipe, handling.note)
    given = picture.description
    keywords = {**recipe.parameters, **handling.keywords, "axes": given.axes}
    keywords["spacing"] = keywords.get("spacing") or solved_spacing(given)
    if isinstance(model := keywords.get("psf"), Mapping) and "psf" not in work.others:
        keywords["psf"] = completed(model, given, keywords.get("factor", 1), handling.note)
    if "psf" in work.others and not keywords.get("psf_spacing"):
        keywords["psf_spacing"] = _psf_spacing(work, keywords["spacing"], handling.note)
    if keywords.get("classifier") is not None:
        keywords["classifier"] = DescribedPath.of(keywords["classifier"], given)
    measured = work.others.get(MEASURE)
    if measured:
        measured = measurable(measured, picture)
    for name, other in work.others.items():
        painted = task.name == "inpaint" and keywords.get("labels") is None
        if painted and not _are_planes(other, work.picture, given):
            other = as_mask(other, work.further_files[name], handling.note)
        keywords[name] = lined_up(name, other, work.picture, given)
    dtype = _kept_type(task, work.input_type) if handling.keep_type or kind == ".png" else None

    def check(job: Job) -> None:
        if kind == ".png":
            check_fits_png(job.outputs[0].lengths, np.dtype(dtype or job.outputs[0].dtype))

    def write_motion_files(result: TaskResult) -> None:
        for path in work.motion.write(result, given, keywords):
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
        result, _ = task.call(picture.data, keywords, color)
        if work.tables:
            handling.say(work.tables.save(work.tables.measure(result, picture, measured)))
        write_motion_files(result)
        return result.report
    with ExitStack() as held:
        # Held from the start, so that a second run is refused at once. The main file is let go
        # last, since it is the sign that the work is finished.
        drafts = {
            i: held.enter_context(drafted(path, work.inputs, work.overwrite))
            for i, path in work.paths.items()
        }
        result, main = task.call(picture.data, keywords, color)
        outputs = task.outputs_for(recipe.parameters)
        on_disk = files_read_by(*(getattr(result, name) for name in outputs))
        held.callback(temporary.remove_holding, on_disk)
        write_motion_files(result)
        table = work.tables.measure(result, picture, measured) if work.tables else None
        arrays = [main, *(getattr(result, name) for name in outputs[1:])]
        if task.outputs[0] == "labels":  # ImageJ neither calibrates nor colours wider integers.
            arrays[0] = narrowed_labels(as_sliceable(main))
        job = observer.job
        stored = as_recipe(task.name, {**job.arguments, **result.report.parameters})
        for i, draft in drafts.items():
            written = Picture(arrays[i], describe_output(job, job.outputs[i], given))
            stored_as = None if i else dtype
            fill_draft(draft, ending(work.paths[i]), written, stored_as, stored, None, work.made_by)
        if kind == ".zarr":
            for output, array in zip(job.outputs[1:], arrays[1:], strict=True):
                within = Picture(array, describe_output(job, output, given))
                write_zarr(drafts[0] / output.name, within, array.dtype, stored, work.made_by)
    if work.tables and table is not None:
        handling.say(work.tables.save(table))
    return result.report


def _psf_spacing(work: _Work, spacing: object, say: Callable[[str], object]) -> Spacing | None:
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


def _kept_type(task: Task, dtype: DType) -> DType | None:
    """The input's type as it can be written, or None where the result is no image."""
    if task.outputs[0] != "image":
        return None
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(dtype).newbyteorder("=")


def _painted(channels: Array) -> Array:
    """The brightest channel at each pixel, and zero where there is an alpha and it is zero."""
    if len(channels) not in (2, 4):
        return channels.max(0)
    brightest = channels[:3].max(0)
    return np.where(channels[-1] > 0, brightest, brightest.dtype.type(0))


def _are_planes(other: Picture, stored: Picture, solved: Description) -> bool:
    """Whether both files take for colours what the recipe says is something else."""
    axes = stored.description.axes
    alike = (other.description.axes, other.data.shape) == (axes, stored.data.shape)
    return alike and "C" in axes and "C" not in solved.axes


def lined_up(name: str, other: Picture, stored: Picture, solved: Description) -> Array:
    """A further array, with its axes in the order that the main file, `stored`, has them in."""
    data, own, axes = as_sliceable(other.data), other.description.axes, stored.description.axes
    if (
        name in ("mask", "regions", "seeds", "dots")
        and other.description.kind == "rgb"
        and not _are_planes(other, stored, solved)
    ):
        # Painted in colour, perhaps over transparency.
        data, own = _painted(np.moveaxis(data, own.index("C"), 0)), own.replace("C", "")
    if name == "psf":
        axes = "C" + spatial(axes)
        if "C" in own and set(own) < set(axes):  # Its channels must not pass for planes.
            return rearrange(data, own, axes)
    order = "".join(a for a in axes if a in own)
    return rearrange(data, own, order) if len(order) == len(own) else data
