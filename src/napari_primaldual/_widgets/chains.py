"""A request, together with those that made its layers, as the steps of a recipe."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from .._inputs.options import Keywords
from .._io.recipes import Recipe
from .._io.workflows import INPUT, Step, Workflow, free_name
from .._tasks.registry import MEASURE
from .for_files import settings_of
from .request import Request

_OF_THE_FILE = ("axes", "spacing")
RecipeFn = Callable[[Request, Keywords, str], Recipe]
"""Stores the further arrays of a request under a step's name, and gives its recipe."""


def first_request(request: Request) -> Request:
    """The one that was run on the file's own pixels."""
    return first_request(maker) if (maker := request.lineage.maker) else request


def is_chain(request: Request) -> bool:
    """Whether one task on all of a file is not enough to repeat it.

    Restoring one channel is repeated on each. What is segmented in one channel is only there.
    """
    some_channels = request.lineage.channels and request.task.name == "segment"
    return bool(request.lineage.maker or request.measured or some_channels)


def workflow_of(request: Request, first: Keywords, recipe_of: RecipeFn) -> Workflow:
    """`first` are the parameters of the `first_request`, as they hold for the files in question."""
    root, steps = first_request(request), list[Step]()
    names: dict[int, str] = {}

    def name_of(one: Request | None) -> str:
        if one is None:
            return INPUT
        if id(one) not in names:
            image, takes = name_of(one.lineage.maker), {}
            if one.measured:
                takes[MEASURE] = name_of(one.measured.lineage.maker)
                _check_same_image(one, root)
            parameters = first if one is root else _later_settings(one)
            if image == INPUT:
                parameters = {**parameters, **{k: first[k] for k in _OF_THE_FILE if k in first}}
            names[id(one)] = name = free_name(one.task.suffix, steps)
            recipe = recipe_of(one, parameters, name)
            steps.append(Step(name, recipe, image, takes, one.lineage.channels))
        return names[id(one)]

    name_of(request)
    return Workflow(steps)


def _later_settings(request: Request) -> Keywords:
    """An earlier result brings its own voxel size, also for a PSF."""
    settings = settings_of(request)
    if isinstance(psf := settings.get("psf"), Mapping):
        settings["psf"] = {name: value for name, value in psf.items() if name != "voxel"}
    return settings


def _check_same_image(request: Request, root: Request) -> None:
    assert request.measured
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
