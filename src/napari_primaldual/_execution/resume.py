"""Decides which of an earlier run's work may be kept: only what is there, and is of this run."""

import hashlib
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._chunking import checkpoint
from .._convex.arrays import Field
from .._inputs.options import Keywords
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Part, Stack
from .._solver.report import Outcome
from .._solver.workspace import Workspace
from .._storage.errors import MissingChunkError
from .._storage.systems import delete
from .job import Job, Shared

_FIRST_VERSION = "0.1.0"
"""Stands in each identity for the package's version, so that an upgrade loses no work."""
_FORMAT_1_MAX_ITER = {"deconvolve": 2000, "zoom": 2000}
"""The defaults under which checkpoints of format 1 were made, where they have risen since."""


class Solved(NamedTuple):
    """How one independent problem went."""

    outcomes: list[Outcome]
    n_missing: int
    notes: Sequence[str] = ()


def identities(job: Job, shared: Shared, parameters: Keywords) -> list[str]:
    """The digest of what this run computes, and then those of others whose work it may go on from.

    Checkpoints hold it, so the text behind it is part of their format.
    """

    def digest(max_iter: int) -> str:
        recipe = as_recipe(job.name, {**job.arguments, **parameters, "max_iter": max_iter})
        recipe["version"] = _FIRST_VERSION
        stored_dtype = getattr(shared["out"], "dtype", None)
        text = repr((recipe, job.outputs, shared["chunks"], shared["memory"], stored_dtype))
        return hashlib.sha256((text + job.fingerprint).encode()).hexdigest()

    limit = shared["max_iter"]
    return [digest(limit), digest(min(limit, _FORMAT_1_MAX_ITER.get(job.name, limit)))]


def solve_or_resume(
    job: Job,
    index: int,
    targets: Sequence[Stack],
    folder: Path,
    workspace: Callable[[], Workspace],
    solve: Callable[[Workspace], Solved],
) -> Solved:
    """Solve one problem, whose state is in `folder`, or take up what an earlier run did of it.

    The record beside the folder holds a checksum of the problem's input, and once the problem is
    solved also one of its pixels in `targets`.
    """
    path, place, work = folder.with_suffix(".json"), job.indices[index], workspace()
    inputs = list(filter(None, job.read(place)))
    pairs = zip(targets, job.outputs, strict=True)
    outputs = [Part(target, place, output.order, floats=False) for target, output in pairs]
    source = {"checksum": _checksum(work, inputs), "after": _chain_before(job, index, folder)}
    record = checkpoint.load(path) or {}
    solved = None
    if all(record.get(key) == value for key, value in source.items()):
        try:
            if "outcomes" not in record:
                solved = solve(work)
            elif _checksum(work, outputs) == record.get("pixels") or record["format"] < 3:
                outcomes = checkpoint.outcomes_from(record)
                return Solved(outcomes, record["missing"], record.get("notes", ()))
        except MissingChunkError:
            work = workspace()
    if solved is None:
        delete(folder)
        checkpoint.save(path, source)
        solved = solve(work)
    if all(outcome.stop_reason != "stopped" for outcome in solved.outcomes):
        finished = {"outcomes": solved.outcomes, "missing": solved.n_missing, "notes": solved.notes}
        checkpoint.save(path, {**source, **finished, "pixels": _checksum(work, outputs)})
    return solved


def _chain_before(job: Job, index: int, folder: Path) -> int | None:
    """A checksum of the results of all problems before this one, if it builds on them."""
    if not job.in_order:
        return None
    before = checkpoint.load(folder.with_name(f"part-{index - 1}.json")) or {}
    if "pixels" not in before:
        return None
    return _combined([before["after"] or 0, before["checksum"], before["pixels"]])


def _checksum(work: Workspace, fields: Sequence[Field]) -> int:
    """Of all the pixels of these fields."""
    space = work.space_of(fields[0])
    return _combined(work.collect(lambda window: checkpoint.checksum(fields, window), space))


def _combined(checksums: Sequence[int]) -> int:
    return zlib.crc32(np.array(checksums, "<u4").data)
