"""What a task hands to `execute`, and the keywords that every task passes on to it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Protocol, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from .._backends.cuda.context import on_device_of
from .._backends.dispatch import BackendName
from .._chunking.partial_output import check_not_input
from .._convex.arrays import DType, Field, Shape
from .._convex.device import is_on_device
from .._inputs.axes import SPACE
from .._inputs.declaration import declare
from .._inputs.options import Keywords, Option
from .._inputs.shared_options import SOLVER_OPTIONS, STORAGE_OPTIONS
from .._inputs.stack import Stack
from .._solver.algorithms import Algorithm, Obstacles
from .._solver.parallel import Callback
from .._solver.workspace import WindowFn
from .._storage.sources import files_read_by
from .results import Result

_Task = TypeVar("_Task", bound=Callable[..., object])


class Shared(TypedDict, total=False):
    """The keywords of every task. `task` fills in those that the caller left out."""

    tol: float
    max_iter: int
    algorithm: Algorithm
    backend: BackendName
    chunks: int | Sequence[int] | None
    memory: int | str | None
    out: str | PathLike[str] | None
    overwrite: bool
    callback: Callback | None


def task(*options: Option, tol: float, max_iter: int) -> Callable[[_Task], _Task]:
    """Declare a public call with its own options, and give it the shared ones."""
    decorate = declare(
        *options,
        *SOLVER_OPTIONS,
        *STORAGE_OPTIONS,
        tol=tol,
        max_iter=max_iter,
        algorithm="auto",
        backend="auto",
        chunks=None,
        memory=None,
        out=None,
        overwrite=False,
        callback=None,
    )
    return cast(Callable[[_Task], _Task], lambda function: decorate(_checking_inputs(function)))


def _checking_inputs(function: Callable[..., object]) -> Callable[..., object]:
    """The call, on the GPU that its image is on, if it is on one.

    It first refuses an `out` that any of its arguments is read from.
    """
    main = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        if isinstance(out := keywords["out"], str | PathLike):
            others = (value for name, value in keywords.items() if name not in ("out", "callback"))
            check_not_input(Path(out), files_read_by(*arguments, *others))
        if main in keywords and not arguments:
            arguments = (keywords.pop(main),)
        images = [_as_device_array(image) for image in arguments[:1]]
        with on_device_of(images[0] if images else None):
            return function(*images, *arguments[1:], **keywords)

    return call


def _as_device_array(image: object) -> object:
    """The array of a result, or a list of frames as one, if that is on a GPU. Else `image`."""
    if isinstance(image, Result) and is_on_device(image._main):
        return image._main
    if not (isinstance(image, list | tuple) and all(map(is_on_device, image))):
        return image
    if len({(frame.shape, frame.device.id) for frame in image}) != 1:
        return image
    with on_device_of(image[0]):
        return np.stack(image)


class StackField(Field, Protocol):
    """A field that is read from an input."""

    @property
    def stack(self) -> Stack: ...


class Output(NamedTuple):
    """One array of a result. Its `repr` is part of the identity of a checkpoint."""

    name: str
    lengths: Mapping[str, int]
    """The length of each axis, by letter and in order."""
    dtype: DTypeLike
    order: str
    """The axes in which a solve gives it."""


@dataclass(frozen=True)
class Job:
    """A public call with nothing left open, as independent problems that are yet to be solved."""

    name: str
    parameters: Keywords
    """The task's own keywords, resolved."""
    stack: Stack
    """The main input."""
    solved_axes: str
    """The axes that are smoothed along."""
    indices: Sequence[dict[str, int]]
    """Where the independent problems are, in the input and in the outputs."""
    read: Callable[[dict[str, int]], Sequence[StackField | None]]
    """The fields of one problem, or None for one that it lacks."""
    solve: Callable[..., WindowFn]
    """Takes a workspace, a place and its parts. Gives what makes the outputs for a window."""
    outputs: Sequence[Output]
    floats_per_pixel: float
    """How many floats a solve holds for each pixel of the output."""
    reach: Shape | None = None
    """The least halo that a chunk needs, where that is more than a few pixels."""
    unchunkable_reason: str = ""
    """Why a problem cannot be cut into chunks, if it cannot."""
    obstacles: Obstacles = field(default_factory=dict)
    """Which options rule out which algorithms."""
    in_order: bool = False
    """Each problem builds on those before it: `solve` also takes each output, as a stack."""
    notes: Sequence[str] = ()
    early_note: str = ""
    """What the report adds where the solves stop early on purpose."""
    procedure: str = ""
    """What the methods of a paper must say of the solve, where the parameters do not show it."""
    solver: Keywords = field(default_factory=dict)
    """The tolerance, the limit of iterations and a chosen algorithm, which `execute` fills in."""
    arguments: Keywords = field(default_factory=dict)
    """Positional arguments that are not arrays, and so belong in the recipe."""
    learned: object = None
    """What was fitted to the whole input and is no keyword, for a preview of a part of it."""
    fingerprint: str = ""
    """Tells apart runs that differ in what neither `parameters` nor `read` shows, such as a PSF."""
    solved_in: DType | None = None
    """The float type of the solves, where that is not the stack's."""
    on_device: bool = False
    """The input is on a GPU, though `stack` does not show it."""
    corner: Mapping[str, int] = field(default_factory=dict)
    """Where the outputs start in the input, along the axes on which they are cut from it."""

    @property
    def space(self) -> Shape:
        """The shape of one problem's result."""
        return tuple(self.outputs[0].lengths.get(letter, 1) for letter in self.solved_axes)

    def steps_of_result(self, steps: Mapping[str, float]) -> dict[str, float]:
        """The steps along the result's axes, from those along the input's."""
        lengths = self.outputs[0].lengths
        finer = {
            a: lengths[a] / self.stack.length(a) for a in {*lengths} & {*SPACE} - {*self.corner}
        }
        return {a: step / finer.get(a, 1) for a, step in steps.items() if a in lengths}


def like(
    stack: Stack, name: str, order: str, without: str = "", dtype: DTypeLike | None = None
) -> Output:
    """An output with the axes of the input."""
    lengths = {a: stack.length(a) for a in stack.axes if a not in without}
    return Output(name, lengths, dtype or stack.dtype, order)
