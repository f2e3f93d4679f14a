"""A captured request and its answer. Nothing here touches Qt or a layer, so any thread may."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Protocol

from napari.utils.colormaps import Colormap

from .._backends.cpu.limits import default_budget
from .._chunking import ome_zarr
from .._chunking.partial_output import check_not_input
from .._chunking.scheduler import connected
from .._convex.arrays import Sliceable
from .._execution.descriptions import describe_output
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._execution.object_table import ObjectTable
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Stack
from .._io.image_file import Picture
from .._solver.parallel import Callback
from .._solver.report import Report
from .._storage import temporary
from .._tasks.registry import Task
from .layers.belief import with_proportions, with_sizes
from .layers.inputs import Source

_LAZY_BYTES = 2**29
"""A larger result of a lazy layer stays on disk, as does any over a quarter of memory."""


@dataclass(frozen=True)
class ArrowStyle:
    spacing: int = 12
    """In pixels, from one arrow to the next."""
    length: float = 3.0
    """In multiples of the motion."""


@dataclass(frozen=True)
class Display:
    """What to show of a result, and how. None of it changes what is solved."""

    removed: bool = False
    """Add the input minus the result."""
    components: bool = False
    """Add the flow along each axis."""
    illumination: bool = False
    derivatives: bool = False
    """Add the direction in degrees, the divergence and the curl."""
    confidence: bool = False
    arrows: ArrowStyle = ArrowStyle()
    colormap: Colormap | None = None
    """That of the strokes, for the labels that grow from them."""


@dataclass(frozen=True)
class Lineage:
    """Where the pixels of some layers came from."""

    maker: "Request | None" = None
    """None for the pixels of a file."""
    channels: tuple[int, ...] = ()
    """Which channels of that result or file they are, unless they are all of them."""
    roots: frozenset[object] = frozenset()
    """The images, in files or in layers, that the first step was run on."""
    untraced: str = ""
    """The name of the layer, if it is a result but no one run is known to have made it."""


@dataclass(frozen=True)
class Measured:
    """The image in which objects are measured, where that is not the one that is segmented."""

    source: Source
    lineage: Lineage


@dataclass(frozen=True)
class Request:
    """What a widget's controls and layers said at one moment."""

    task: Task
    source: Source
    keywords: Keywords
    """Those that a recipe holds."""
    arrays: Mapping[str, Sliceable] = field(default_factory=dict)
    """The further inputs, such as a mask, by keyword."""
    code: Mapping[str, str] = field(default_factory=dict)
    """For each of `arrays`, the Python that gives it."""
    running: Keywords = field(default_factory=dict)
    """The backend, memory, scheduler and so on."""
    display: Display = Display()
    revision: object = None
    """Its `repr` differs whenever the arrays do."""
    psf: Description | None = None
    """That of a measured PSF, where its voxel size comes from its layer and is no setting."""
    psf_channels: Picture | None = None
    """All the channels of that PSF, from which each file of a batch takes its own."""
    remark: str = ""
    """What the user should know of how the layers were taken."""
    lineage: Lineage = Lineage()
    lineages: Mapping[str, Lineage] = field(default_factory=dict)
    """Those of the `arrays` that lie over the source."""
    measured: Measured | None = None

    @property
    def own_spacing(self) -> bool:
        """Whether `spacing` is a setting, and not just what is known of the layer."""
        return bool(self.keywords["spacing"] != self.source.spacing)

    @property
    def description(self) -> Description:
        """The source's, with the voxel size that the settings give."""
        own = self.source.description
        return self.under_spacing(own) if self.own_spacing else own

    def under_spacing(self, description: Description) -> Description:
        """As in a recipe, `spacing` is in micrometres unless its least side is one."""
        space, spacing = spatial(description.axes), self.keywords["spacing"]
        sides = spacing if isinstance(spacing, tuple) else (spacing,) * len(space)
        if len(sides) != len(space):  # The task will say so.
            return description
        override = with_proportions if min(sides) == 1 else with_sizes
        return override(description, dict(zip(space, sides, strict=True)))


class Reported(Protocol):
    """The result of any task."""

    @property
    def report(self) -> Report: ...


@dataclass(frozen=True)
class Answer:
    """The arrays that a request gave, and where they lie on its source."""

    request: Request
    given: Stack
    """The pixels that were solved."""
    outputs: Mapping[str, Stack]
    report: Report
    recipe: Mapping[str, object]
    corner: Mapping[str, float] = field(default_factory=dict)
    """Where the first pixel lies, in pixels of the source's finest level."""
    spacing: Mapping[str, float] = field(default_factory=dict)
    """The sides of a pixel, in the same unit. Along an axis that is left out, it is one."""
    pyramids: Mapping[str, Sequence[Sliceable]] = field(default_factory=dict)
    """The levels of each output that is on disk, the finest first."""
    descriptions: Mapping[str, Description] = field(default_factory=dict)
    """That of each output. A preview has none."""
    table: ObjectTable | None = None
    """That of the objects, after a run that finds some."""
    result: Reported | None = None
    """As the call gave it."""

    @classmethod
    def of(
        cls, request: Request, data: Sliceable, job: Job, result: Reported, main: Sliceable
    ) -> "Answer":
        """From what `Task.call` gave for `data`, and the job that it carried out."""
        arrays = [main, *(getattr(result, output.name) for output in job.outputs[1:])]
        outputs = {
            output.name: Stack(array, "".join(output.lengths), ())
            for output, array in zip(job.outputs, arrays, strict=True)
        }
        spacing = job.steps_of_result(dict.fromkeys("ZYX", 1.0))
        return cls(
            request=request,
            given=Stack(data, request.source.axes, ()),
            outputs=outputs,
            report=result.report,
            recipe=as_recipe(job.name, {**job.arguments, **result.report.parameters}),
            corner={a: job.corner.get(a, 0) + (side - 1) / 2 for a, side in spacing.items()},
            spacing=spacing,
            result=result,
        )


def solve(request: Request, callback: Callback) -> Answer:
    """The whole result. A large one is written to disk, and comes back as lazy pyramids."""
    source = request.source
    data = source.data()
    running = dict(request.running)
    address = running.pop("scheduler", None)
    out = running.get("out")
    folder = None
    if not out and _belongs_on_disk(request):
        folder = temporary.new_folder()
        out = folder / "result.ome.zarr"
    if out:
        if (record := source.belief.record) and record.path:  # It may have been read whole.
            check_not_input(Path(out).expanduser(), [Path(record.path)])
        running["out"] = ome_zarr.Destination(Path(out).expanduser(), request.description)
    observer = JobObserver(callback)
    try:
        with connected(address):
            keywords = {**request.keywords, **request.arrays, **running, "callback": observer}
            result, main = request.task.call(data, keywords, source.color)
    except BaseException:
        if folder:
            temporary.remove(folder)
        raise
    answer = Answer.of(request, data, observer.job, result, main)
    described = {
        output.name: describe_output(
            observer.job, output, request.description, result.report.stop_reason
        )
        for output in observer.job.outputs
    }
    answer = replace(answer, descriptions=described)
    if not out:
        return answer
    return _with_pyramids(answer, running["out"].path)


def _with_pyramids(answer: Answer, root: Path) -> Answer:
    """The main output is stored at `root`, and each further one in a folder within it."""
    pyramids = {}
    for i, (name, stack) in enumerate(answer.outputs.items()):
        folder = root if i == 0 else root / name
        pyramids[name] = ome_zarr.lazy_levels(folder, stack.axes)
    return replace(answer, pyramids=pyramids)


def _belongs_on_disk(request: Request) -> bool:
    """Whether the result, as float32, is too large to be kept in memory."""
    size = 4 * prod(request.source.data().shape) * _growth(request)
    budget = request.running.get("memory") or default_budget()
    lazy = not hasattr(request.source.channels[0][0], "flags")
    return size > budget / 4 or (lazy and size > _LAZY_BYTES)


def _growth(request: Request) -> int:
    """About how many values the result has for each one of the input."""
    ndim = len(request.source.spacing)
    factor = request.keywords.get("factor", 1)
    finer = prod(factor) if isinstance(factor, tuple) else factor**ndim
    if "flow" in request.task.outputs:
        return int(finer * (1 + ndim))
    return int(finer * len(request.task.outputs))
