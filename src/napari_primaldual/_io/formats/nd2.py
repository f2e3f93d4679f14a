"""Reads Nikon ND2 files, through the nd2 library."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._convex.arrays import Integers
from ..._inputs.description import Channel, Description, Objective
from ..image_file import COLOR, UNNAMED, Picture, pictures_in
from ..units import known, positive, text, wavelength

if TYPE_CHECKING:
    import nd2

_WITHIN_FRAME = ("C", "Y", "X", "S")
_NAMES = {"S": COLOR, "P": "position", "U": UNNAMED}
_MOST_TIMES = 5000
"""Each frame's time is a separate read, so a longer movie gets only its mean interval."""


def read_nd2(path: Path) -> Iterator[Picture]:
    import nd2

    with nd2.ND2File(path.absolute()) as file:
        lengths = dict(file.sizes)
        loops = {a: n for a, n in lengths.items() if a not in _WITHIN_FRAME}
        numbers = np.arange(np.prod(list(loops.values()), dtype=int)).reshape(list(loops.values()))
        count = file.attributes.sequenceCount
        stated = _describe(file)
        each = [
            replace(stated, name=name, frame_times=_times(file, numbers, list(loops), i))
            for i, name in enumerate(_positions(file, loops.get("P", 1)))
        ]
        data = file.to_dask()
    recorded = (numbers < count).reshape([loops.get(a, 1) for a in lengths])
    if "C" in lengths and "S" in lengths:
        recorded = recorded.repeat(lengths["C"], list(lengths).index("C"))
    by_position = len(each) > 1 and set(loops) <= set("TPZ")
    names = [_NAMES.get(a, a) for a in lengths]
    return pictures_in(data, names, each if by_position else replace(each[0], name=None), recorded)


def _positions(file: "nd2.ND2File", count: int) -> list[str]:
    loops = (loop for loop in file.experiment if loop.type == "XYPosLoop")
    given = [text(point.name) for loop in loops for point in loop.parameters.points]
    given = given if len(given) == count else [None] * count
    return [name or f"position {i}" for i, name in enumerate(given, 1)]


def _times(
    file: "nd2.ND2File", numbers: Integers, loops: list[str], position: int
) -> tuple[float, ...]:
    """When the first plane of each frame was taken at one position."""
    if "T" not in loops or file.is_legacy:
        return ()
    firsts = numbers[tuple(slice(None) if a == "T" else position * (a == "P") for a in loops)]
    firsts = firsts[firsts < file.attributes.sequenceCount]
    if len(firsts) > _MOST_TIMES:
        return ()
    frames = (file.frame_metadata(int(first)).channels for first in firsts)
    return tuple(channels[0].time.relativeTimeMs / 1000 for channels in frames if channels)


def _describe(file: "nd2.ND2File") -> Description:
    # Files in the old JPEG 2000 form give no channels.
    channels = getattr(file.metadata, "channels", None) or []
    measured = channels[0].volume.axesCalibrated if channels else (False,) * 3
    steps = zip("XYZ", file.voxel_size(), measured, strict=True)
    sizes = {a: positive(abs(size)) for a, size, is_known in steps if is_known}
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            phases = getattr(loop.parameters, "periods", [loop.parameters])
            # A movie that was taken with no delay has a period of zero.
            periods = {phase.periodDiff.avg or phase.periodMs for phase in phases}
            sizes["T"] = positive(periods.pop() / 1000) if len(periods) == 1 else None
    objective = None
    if channels:
        lens = channels[0].microscope
        objective = Objective(
            name=text(lens.objectiveName),
            magnification=positive(lens.objectiveMagnification),
            na=positive(lens.objectiveNumericalAperture),
            immersion_index=positive(lens.immersionRefractiveIndex),
        )
    described = tuple(
        Channel(
            name=text(one.name),
            color=None if file.is_rgb else (one.color.r, one.color.g, one.color.b),
            excitation=wavelength(one.excitationLambdaNm),
            emission=wavelength(one.emissionLambdaNm),
        )
        for one in (channel.channel for channel in channels)
    )
    return Description(axes="", sizes=known(sizes), channels=described, objective=objective)
