"""Where a job's outputs go."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from .._chunking import ome_zarr, partial_output
from .._chunking.ome_zarr import Destination
from .._chunking.plan import Plan
from .._convex.arrays import Sliceable
from .._inputs.description import Description
from .._inputs.stack import Stack
from .._storage import temporary
from .descriptions import describe_output
from .job import Job


class MemoryTargets:
    """An array for each output. `scratch` is a folder to remove at the end."""

    def __init__(self, job: Job, scratch: Path | None = None) -> None:
        self._scratch = scratch
        self.stacks = [
            Stack(
                np.empty(list(output.lengths.values()), output.dtype), "".join(output.lengths), ()
            )
            for output in job.outputs
        ]

    def finish(self, stop_reason: str) -> list[Sliceable]:
        if self._scratch:
            temporary.remove(self._scratch)
        return [stack.data for stack in self.stacks]


class DiskTargets:
    """The first output is an OME-Zarr image, and each other one an image inside it."""

    def __init__(
        self,
        job: Job,
        plan: Plan,
        folder: Path,
        out: str | PathLike[str] | None,
        recipe: Mapping[str, object],
        load: bool,
    ) -> None:
        """With `load`, the outputs end up in memory, and without it they stay lazy.

        Lazy ones in a temporary folder last as long as the process, since arrays may be derived.
        """
        self._job, self._plan, self._folder = job, plan, folder
        self._out = out if out is None or isinstance(out, Destination) else Destination(Path(out))
        self._recipe, self._load = recipe, load
        self._root = folder / partial_output.RESULT

    @cached_property
    def stacks(self) -> list[Stack]:
        """The outputs, opened for writing."""
        block = dict(zip(self._job.solved_axes, self._plan.block, strict=True))
        dtypes = [output.dtype for output in self._job.outputs]
        if self._out and self._out.dtype:
            dtypes[0] = self._out.dtype
        return [
            ome_zarr.open_image(path, output.lengths, dtype, block)
            for path, output, dtype in zip(self._paths(), self._job.outputs, dtypes, strict=True)
        ]

    def finish(self, stop_reason: str) -> list[Sliceable]:
        """Give the result its real name, if it has one, and return the outputs."""
        if self._out:
            self._describe(self._out, stop_reason)
            partial_output.publish(self._folder, self._out.path)
            self._root = self._out.path.absolute()
        else:
            for path in self._paths():
                ome_zarr.Level.opened(path, 0).check_stored()
        arrays = [
            ome_zarr.lazy_levels(path, "".join(output.lengths))[0]
            for path, output in zip(self._paths(), self._job.outputs, strict=True)
        ]
        if self._load:
            arrays = [array.compute(scheduler="threads") for array in arrays]
            temporary.remove(self._folder)
        return arrays

    def _paths(self) -> list[Path]:
        return [self._root, *(self._root / output.name for output in self._job.outputs[1:])]

    def _describe(self, out: Destination, stop_reason: str) -> None:
        """Add each output's coarser levels and metadata."""
        given = out.description or Description(axes=self._job.stack.axes)
        for path, output in zip(self._paths(), self._job.outputs, strict=True):
            description = describe_output(self._job, output, given, stop_reason)
            ome_zarr.finish_image(path, description, self._recipe, self._plan.workers, out.made_by)
