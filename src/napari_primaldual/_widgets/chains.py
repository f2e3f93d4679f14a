"""A request, together with those that made its layers, as the steps of a recipe."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._inputs.options import Keywords
from .._io.read import read_pictures
from .._io.recipes import Recipe
from .._io.workflows import INPUT, Step, Workflow, free_name
from .._tasks.registry import GUIDE, MEASURE
from .channel_values import is_for_its_channels
from .for_files import Fitted, for_a_result, set_on_result
from .layers.wording import numbers
from .request import Lineage, Request

_OF_THE_FILE = ("axes", "spacing")
_TEACHING = ("seeds", "dots", "probabilities")
_BY_CHANNEL = ("denoise", "fuse", "inpaint", "deconvolve", "zoom")
RecipeFn = Callable[[Request, Keywords, str], Recipe]
"""Stores the further arrays of a request under a step's name, and gives its recipe."""


def _steps(request: Request) -> list[Request]:
    """Those that led to its image, in the order in which they were run, and then itself."""
    return [*_steps(maker), request] if (maker := request.lineage.maker) else [request]


def first_request(request: Request) -> Request:
    """The one that was run on the file's own pixels."""
    return _steps(request)[0]


def file_name(request: Request) -> str:
    """That of the file with which its steps began, or else the name of that layer."""
    source = first_request(request).source
    record = source.belief.record
    return Path(record.path if record else "").name or source.names[0]


def to_repeat(request: Request, last_run: Request | None) -> Request:
    """The request, or the one that made its layer if that layer is the end of the job.

    It is, when the task is already among its steps, and the user has not run the task on it again.
    """
    maker = request.lineage.maker
    if maker is None or (last_run and last_run.lineage.maker is maker):
        return request
    return maker if any(step.task is request.task for step in _steps(maker)) else request


def steps_in_words(request: Request) -> str:
    """A sentence that names the results of a chain in turn, or nothing for a single step."""
    steps = _steps(request)
    opening = f"Each image is {', then '.join(map(_done, steps))}"
    maker = request.measured.lineage.maker if request.measured else None
    if maker and not any(step is maker for step in steps):
        other = " and ".join(map(_done, _steps(maker)))
        return f"{opening}, and measured once it is {other}."
    return f"{opening}." if len(steps) > 1 else ""


def _done(request: Request) -> str:
    return "analysed for motion" if request.task.suffix == "flow" else request.task.suffix


def is_chain(request: Request) -> bool:
    """Whether one task on all of a file is not enough to repeat it.

    Restoring one channel is repeated on each. Objects and motion are found in the chosen ones,
    and a value for each channel goes to the channel that it is for.
    """
    to_each = request.task.name in _BY_CHANNEL and not is_for_its_channels(request)
    some_channels = not to_each and _channels(request)
    return bool(request.lineage.maker or request.measured or some_channels or _taken(request))


def workflow_of(request: Request, fitted: Fitted, recipe_of: RecipeFn) -> Workflow:
    """`fitted` has the parameters of the `first_request`, for the files in question."""
    root, first, steps = first_request(request), fitted.parameters, list[Step]()
    names: dict[int, str] = {}

    def name_of(one: Request | None) -> str:
        if one is None:
            return INPUT
        if id(one) not in names:
            image = name_of(one.lineage.maker)
            takes = {key: name_of(lineage.maker) for key, lineage in _taken(one).items()}
            if one.measured:
                takes[MEASURE] = name_of(one.measured.lineage.maker)
                _check_same_image(one, root)
            parameters = first if one is root else for_a_result(one, fitted.stated)
            if image == INPUT:
                parameters = {**parameters, **{k: first[k] for k in _OF_THE_FILE if k in first}}
            names[id(one)] = name = free_name(one.task.suffix, steps)
            arrays = {key: array for key, array in one.arrays.items() if key not in takes}
            recipe = recipe_of(replace(one, arrays=arrays), parameters, name)
            steps.append(Step(name, recipe, image, takes, _channels(one)))
        return names[id(one)]

    name_of(request)
    return Workflow(steps)


def caveats(request: Request) -> list[str]:
    """Where a recipe does not do to another file what was done to this one."""
    found = [text for one in _requests(request) for text in _caveats(one)]
    if request.lineage.channels and not is_chain(request):
        one_psf = "psf" in request.arrays and not request.psf_channels
        how = " with this one PSF" * one_psf
        found.append(f"Every channel of each file is {request.task.suffix}{how}.")
    return list(dict.fromkeys(found))


def lost_dots(request: Request) -> list[str]:
    """The caveat for a recipe that is `without_dots`."""
    has_dots = any("dots" in one.arrays for one in _requests(request))
    return ["The dots correct only this image, and are left out, also for its file."] * has_dots


def unknown_past(request: Request) -> str:
    """The name of a layer on the way that is a result, but does not remember its steps."""
    sources = [(one.source, one.lineage) for one in _requests(request)]
    if request.measured:
        sources.append((request.measured.source, request.measured.lineage))
    forgotten = (past.untraced for source, past in sources if not source.description.history)
    return next(filter(None, forgotten), "")


def fixed_or_lost(request: Request, saved: Workflow) -> list[str]:
    """What becomes of strokes and calibration in a saved recipe, which is the same for any file."""
    found = lost_dots(request) if is_chain(request) else []
    for step in saved.steps:
        if "seeds" in step.recipe.inputs:
            found.append(
                "The recipe holds the strokes, which fit only this image. For other files, use "
                "'Apply to a folder', which saves a recipe with what they teach."
            )
        if spacing := step.recipe.parameters.get("spacing"):
            sides = numbers(spacing if isinstance(spacing, Sequence) else [spacing], " × ")
            found.append(
                f"The recipe holds this layer's voxel size, {sides}, and uses it for every file, "
                "even one that gives another."
            )
    if "T" in first_request(request).source.belief.corrected:
        found.append(
            "A recipe cannot hold the layer's frame interval, so each file keeps its own. "
            "'Apply to a folder' does pass it on."
        )
    return list(dict.fromkeys(found))


def set_on_results(request: Request) -> set[str]:
    return {name for one in _requests(request) for name in set_on_result(one)}


def _requests(request: Request) -> Iterator[Request]:
    """It, and all that made its layers."""
    yield request
    measured = [request.measured.lineage] if request.measured else []
    for lineage in (request.lineage, *measured, *_taken(request).values()):
        if lineage.maker:
            yield from _requests(lineage.maker)


def _caveats(request: Request) -> list[str]:
    found, taken = [], _taken(request)
    if name := request.lineage.untraced:
        found.append(
            f"The recipe lacks the steps that made '{name}', so it is for files like that result. "
            "To include them, run each step on all channels at once, and not on a copy of a layer."
        )
    if request.lineage.maker and "T" in request.source.belief.corrected:
        found.append(
            f"The frame interval that was set on '{request.source.names[0]}' goes to no file. "
            "Set it on the first layer, and run the steps again."
        )
    if is_for_its_channels(request) and (channels := _channels(request)):
        found.append(
            "Some settings are for particular channels, so that step takes only these from each "
            f"file, in this order: {', '.join(map(_channel_in_words, channels))}."
        )
    for one in request.task.inputs:
        lineage = request.lineages.get(one.name)
        is_taught = one.labels and one.name in _TEACHING
        if lineage and one.name not in taken and (lineage.maker or not is_taught):
            found.append(f"The layer under '{one.label}' is used as it is, for every file.")
    return found


def _channels(request: Request) -> tuple[int | str, ...]:
    """By name where that tells them apart, since another file may hold them in another order."""
    lineage = _taken(request).get(GUIDE, request.lineage)
    numbers, maker = lineage.channels, lineage.maker
    record = first_request(request).source.belief.record
    if not ((numbers or is_for_its_channels(request)) and record and record.path):
        return numbers
    with suppress(OSError, ValueError, IndexError):
        path = Path(record.path)
        image = maker.description if maker else read_pictures(path)[record.image].description
        every = [channel.name for channel in image.channels]
        names = [every[number] for number in numbers] or every
        # Some programs put the file's name into those of its channels.
        if all(name and every.count(name) == 1 and path.name not in name for name in names):
            return tuple(map(str, names))
    return numbers


def _channel_in_words(channel: int | str) -> str:
    return channel if isinstance(channel, str) else f"channel {channel + 1}"


def _taken(request: Request) -> dict[str, Lineage]:
    """The further inputs that come from the same image, and so differ from file to file."""
    return {
        name: lineage
        for name, lineage in request.lineages.items()
        if name not in _TEACHING and lineage.roots & request.lineage.roots
        if name == GUIDE or not lineage.channels
    }


def _check_same_image(request: Request, root: Request) -> None:
    assert request.measured
    if (name := request.measured.lineage.untraced) and not root.lineage.untraced:
        raise ValueError(
            f"A recipe cannot make '{name}', which is not the result of a run. Run each step on "
            "all channels at once, and choose one of those results as 'Measure in'."
        )
    maker = request.measured.lineage.maker
    ours, theirs = root.source, first_request(maker).source if maker else request.measured.source
    paths = {one.belief.record.path if one.belief.record else "" for one in (ours, theirs)}
    if not (set(ours.names) & set(theirs.names) or (len(paths) == 1 and "" not in paths)):
        raise ValueError(
            f"'{theirs.names[0]}' and '{ours.names[0]}' are not from one file, so a recipe could "
            "not find both. Choose another layer as 'Measure in'."
        )


def without_dots(request: Request) -> Request:
    """Dots correct the objects of the one image on which they were put."""
    return replace(request, arrays={k: v for k, v in request.arrays.items() if k != "dots"})
