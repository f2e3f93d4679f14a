"""Runs a recipe from file to file: reads the sources, and finds what is yet to be solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._chunking.partial_output import tidy
from .._estimation.classifier import Classifier
from .._solver.report import Report
from .._tasks.registry import GUIDE
from .earlier_results import MADE_AGAIN, standing_of
from .further_images import paired
from .handling import Handling, as_part
from .image_file import Picture
from .motion_files import MotionFiles, drop_flow_table
from .origin import Origin, files_behind, origin_of, place_of, stamp_of
from .overrides import overridden
from .parts import Part, only_channels
from .psf_files import psf_for
from .read import read_pictures, stem
from .recipes import Recipe
from .solve_picture import Work, solve
from .tables import Tables, drop_tables, has_tables
from .write import beside, check_output, ending


@dataclass(frozen=True)
class _Sources:
    """All that is read to run a recipe on one file."""

    path: Path
    pictures: Sequence[Picture]
    further: Mapping[str, Sequence[Picture]]
    """For each further input, the image that goes with each of `pictures`."""
    spared: Sequence[Path]
    """The files that must stay as they are."""
    stamp: str | None
    place: str

    @classmethod
    def read(
        cls, recipe: Recipe, source: Path, target: Path, handling: Handling, part: Part | None
    ) -> "_Sources":
        def read(path: Path) -> list[Picture]:
            found = read_pictures(path, recipe.parameters.get("axes") or "")
            return part.among(found) if part else found

        spared = [*input_files(recipe, source), *handling.spared]
        pictures = [_timed(one, handling.frame_interval) for one in read(source)]
        further = {
            name: paired(read(path), path, source, pictures, handling)
            for name, path in further_files(recipe, source).items()
        }
        place = place_of(part.source if part else source, target)
        return cls(source, pictures, further, spared, stamp_of(source, pictures), place)


def process(
    recipe: Recipe, source: Path, target: Path, handling: Handling, part: Part | None = None
) -> list[Report]:
    """A report for each image of the source that was solved. Several get numbered targets.

    All outputs are checked before the first image is solved.
    """
    ending(target)
    check_classifier(recipe)
    sources = _Sources.read(recipe, source, target, handling, part)
    works = [
        work
        for index in range(len(sources.pictures))
        if (work := _work(recipe, sources, index, target, handling, part))
    ]
    reports = []
    for i, work in enumerate(works):
        replaces_result = 0 in work.paths and work.target.exists()
        reports.append(solve(work, as_part(handling, i, len(works))))
        if replaces_result and not work.tables:  # They would pass for those of the new result.
            drop_tables([work.target])
        if replaces_result and not work.motion.table:
            drop_flow_table(work.target)
        name = work.picture.description.name if len(sources.pictures) > 1 else None
        written = next(iter(work.paths.values()))
        handling.say(f"Wrote {written}{f', which is {name}' if name else ''}. {reports[-1]}")
    return reports


def _work(
    recipe: Recipe,
    sources: _Sources,
    index: int,
    target: Path,
    handling: Handling,
    part: Part | None,
) -> Work | None:
    """That on one image of the source, or None if its results are up to date."""
    picture, several = sources.pictures[index], len(sources.pictures) > 1
    main = beside(target, str(index + 1)) if several else target
    others = {name: found[index] for name, found in sources.further.items()}
    if part and part.channels:
        recipe, picture = _with_settled_axes(recipe, picture)
    if part and GUIDE in others:  # Labels have no channels to choose from.
        others[GUIDE] = only_channels(others[GUIDE], part.channel_numbers(others[GUIDE]))
    chosen = part.channel_numbers(picture) if part and GUIDE not in others else []
    if "psf" in others and recipe.parameters.get("axes") in (None, picture.description.axes):
        others["psf"] = psf_for(others["psf"], picture, chosen, handling.note)
    picture = only_channels(picture, chosen)
    origin = origin_of(
        recipe, picture, others, handling.keep_type, stamp=sources.stamp, place=sources.place
    )
    image = {"image": picture.description.name or str(index + 1)} if several else {}
    names = part.names if part else {"file": sources.path.name, **image}
    tables = Tables(main, names) if has_tables(recipe, handling.tables) else None
    motion = MotionFiles.of(recipe, main, names, others, handling.tables)
    complete = motion.exist() and (tables is None or tables.are_current())
    if not (paths := _to_write(recipe, main, origin, handling, complete)):
        return None
    overwrite = handling.overwrite
    overwrite |= handling.skip_finished and any(path.exists() for path in paths.values())
    for path in paths.values():
        check_output(path, sources.spared, overwrite)
    if tables:
        tables.check(sources.spared, handling.overwrite, renew=handling.skip_finished)
    motion.check(sources.spared, handling.overwrite, renew=handling.skip_finished)
    return Work(
        recipe=recipe,
        picture=picture,
        others=others,
        further_files=further_files(recipe, sources.path),
        target=main,
        paths=paths,
        made_by=str(replace(origin, recipe=handling.recipe_digest)),
        inputs=sources.spared,
        overwrite=overwrite,
        tables=tables,
        motion=motion,
        input_type=part.dtype if part else picture.data.dtype,
    )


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


def _timed(picture: Picture, interval: float | None) -> Picture:
    if interval is None:
        return picture
    return picture.changed(sizes={**picture.description.sizes, "T": interval}, frame_times=())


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
        handling.note(f"{target.name} {MADE_AGAIN}")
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
