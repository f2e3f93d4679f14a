"""A captured request and its answer. Nothing here touches Qt or a layer, so any thread may."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

from .._chunking import ome_zarr, partial_output
from .._chunking.plan import default_budget
from .._chunking.scheduler import connected
from .._chunking.scratch_arrays import remove_with
from .._execution.hooks import JobObserver
from .._execution.job import Job
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Stack
from .._solver.parallel import Callback
from .._solver.report import Report
from .._tasks.registry import Task
from .layers.inputs import Source

_LAZY_BYTES = 2**29
"""A larger result of a lazy layer stays on disk, as does any over a quarter of memory."""


@dataclass(frozen=True)
class Request:
    task: Task
    source: Source
    keywords: Mapping[str, Any]
    """Those that a recipe holds."""
    arrays: Mapping[str, Any] = field(default_factory=dict)
    code: Mapping[str, str] = field(default_factory=dict)
    """For each of `arrays`, the Python that gives it."""
    running: Mapping[str, Any] = field(default_factory=dict)
    """The backend, memory, scheduler and so on."""
    shown: Mapping[str, Any] = field(default_factory=dict)
    """What to show of the result, and how."""
    revision: Any = None
    """It differs whenever the arrays do."""


@dataclass(frozen=True)
class Answer:
    request: Request
    given: Stack
    outputs: Mapping[str, Stack]
    report: Report
    recipe: Mapping[str, Any]
    corner: Mapping[str, float] = field(default_factory=dict)
    """Where the first pixel lies, in pixels of the source's finest level."""
    steps: Mapping[str, float] = field(default_factory=dict)
    pyramids: Mapping[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, data: Any, job: Job, result: Any, main: Any) -> "Answer":
        arrays = [main, *(getattr(result, output.name) for output in job.outputs[1:])]
        outputs = {
            o.name: Stack(a, "".join(o.lengths), ())
            for o, a in zip(job.outputs, arrays, strict=True)
        }
        steps = job.steps_of_result(dict.fromkeys("ZYX", 1.0))
        recipe = as_recipe(job.name, {**job.arguments, **result.report.parameters})
        corner = {a: (step - 1) / 2 for a, step in steps.items()}
        return cls(
            request,
            Stack(data, request.source.axes, ()),
            outputs,
            result.report,
            recipe,
            corner,
            steps,
        )


def solve(request: Request, callback: Callback) -> Answer:
    """The whole result. A large one is written to disk, and comes back as lazy pyramids."""
    source, running = request.source, dict(request.running)
    data, address, out = source.data(), running.pop("scheduler", None), running.get("out")
    size = 4 * prod(data.shape) * _growth(request)
    lazy = not hasattr(source.channels[0][0], "flags")
    folder = None
    if not out and size > min(
        (running.get("memory") or default_budget()) / 4, _LAZY_BYTES if lazy else size
    ):
        folder = partial_output.temporary_folder()
        remove_with(Request, folder)
        out = folder / "result.ome.zarr"
    if out:
        running["out"] = ome_zarr.Destination(Path(out).expanduser(), source.sizes)
    observer = JobObserver(callback)
    try:
        with connected(address):
            keywords = {**request.keywords, **request.arrays, **running, "callback": observer}
            result, main = request.task.call(data, keywords, source.colour and not out)
    except BaseException:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    answer = Answer.of(request, data, observer.job, result, main)
    if not out:
        return answer
    root = running["out"].path
    pyramids = {
        name: ome_zarr.lazy_levels(root / name if i else root, stack.axes)
        for i, (name, stack) in enumerate(answer.outputs.items())
    }
    return replace(answer, pyramids=pyramids)


def _growth(request: Request) -> int:
    """About how many values the result has for each one of the input."""
    ndim, factor = len(request.source.spacing), request.keywords.get("factor", 1)
    finer = prod(factor) if isinstance(factor, tuple) else factor**ndim
    return int(finer * (1 + ndim if "flow" in request.task.outputs else len(request.task.outputs)))
