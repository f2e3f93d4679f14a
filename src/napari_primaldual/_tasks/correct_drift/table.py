"""The shifts of a result as a table."""

import numpy as np

from ..._convex.arrays import Floats
from ..._execution.csv_file import Cell
from ..._execution.results import DriftResult
from ..._inputs.axes import spatial
from ..._inputs.description import Description
from .transforms import planes


def frame_times(description: Description, count: int) -> Floats | None:
    """The seconds since the first frame, if they are known."""
    if len(description.frame_times) == count:
        return np.subtract(description.frame_times, description.frame_times[0])
    return np.arange(count) * description.sizes["T"] if "T" in description.sizes else None


def shift_columns(result: DriftResult, description: Description) -> dict[str, list[Cell]]:
    """Each column by its heading. `description` is that of the series."""
    count = len(result.shifts)
    columns: dict[str, list[Cell]] = {"frame": list(range(count))}
    if (times := frame_times(description, count)) is not None:
        columns["time (s)"] = times.tolist()
    shifts = dict(zip(spatial(result.report.parameters["axes"]), result.shifts.T, strict=True))
    for a, shift in shifts.items():
        columns[f"shift {a} (pixels)"] = shift.round(4).tolist()
    for a, shift in shifts.items():
        if a in description.sizes:
            columns[f"shift {a} (µm)"] = list((shift * description.sizes[a]).astype(np.float32))
    if result.report.parameters["motion"] == "rigid":
        axes = result._framing.axes
        for (i, j), angle in zip(planes(len(axes)), result.angles.T, strict=True):
            columns[f"rotation {axes[j]} to {axes[i]} (degrees)"] = angle.round(5).tolist()
    columns["flagged"] = result.flagged.astype(int).tolist()
    return columns
