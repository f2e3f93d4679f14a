"""Small records of finished work, from which a run that was cut short goes on."""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from .._convex.arrays import Field
from .._solver.report import Check, Outcome
from .._solver.window import Window
from .._storage.systems import move
from .plan import Plan

FORMAT = 3
"""Format 2 adds the anchor of the stopping rule. Format 3 adds checksums of the pixels that are
finished, and holds fields as plain files. All are still read."""


def save(path: Path, record: Mapping[str, object]) -> None:
    """Replace a record at one stroke, so that it is never found half written."""
    draft = path.with_suffix(f".{uuid4().hex}.draft")
    draft.write_text(json.dumps({"format": FORMAT, **record}, default=vars))
    move(draft, path)


def load(path: Path) -> dict[str, Any] | None:
    """A record as JSON gives it, or None if there is none yet, or if a power cut damaged it."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not (isinstance(record, dict) and isinstance(record.get("format"), int)):
        return None
    if record["format"] > FORMAT:
        raise ValueError(
            f"{path} is a checkpoint of a newer napari-primaldual. Upgrade to go on from it."
        )
    return record


def first_plan(folder: Path, plan: Plan) -> Plan:
    """The chunks of the run that began this work. Free memory may have changed since."""
    record = load(folder / "plan.json")
    if record is None:
        save(folder / "plan.json", {"tile": plan.tile, "halo": plan.halo})
        return plan
    return replace(plan, tile=tuple(record["tile"]), halo=tuple(record["halo"]))


def checks_from(records: Sequence[dict[str, Any]]) -> tuple[Check, ...]:
    """The checks that were saved as these records."""
    return tuple(Check(**record) for record in records)


def outcomes_from(record: Mapping[str, Any]) -> list[Outcome]:
    """The solves of a finished problem."""
    outcomes = []
    for algorithm, backend, reason, checks in record["outcomes"]:
        if record["format"] == 1 and reason == "converged":
            reason = "early"  # That rule did not look at the distance to the minimiser.
        outcomes.append(Outcome(algorithm, backend, reason, checks_from(checks)))
    return outcomes


def checksum(fields: Iterable[Field], window: Window) -> int:
    """Tells whether a checkpoint was made from this input."""
    total = 0
    for field in fields:
        total = zlib.crc32(np.ascontiguousarray(window.read(field)).data, total)
    return total
