"""Sorts the pages of a ScanImage TIFF into volumes, planes, frames and channels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
import tifffile

from ..._convex.arrays import Integers
from ..._inputs.description import Channel
from ..image_file import Refused
from ..units import known, number, positive


@dataclass(frozen=True)
class Scan:
    names: list[str]
    pages: Integers
    """The number of the page at each place along the axes `names`."""
    sizes: Mapping[str, float]
    channels: tuple[Channel, ...]
    notes: tuple[str, ...]


def settings_of(file: tifffile.TiffFile) -> dict[str, object]:
    """Those of ScanImage 2015 and later, without their "SI.". Empty for any other file."""
    if not file.is_scanimage:
        return {}
    page = file.pages.first
    found = file.scanimage_metadata.get("FrameData")
    if not found:
        lines = re.findall(r"SI\.h.* = .*", f"{page.software}\n{page.description}")
        found = tifffile.matlabstr2py("\n".join(lines) + "\n") if lines else {}
    settings = {key.removeprefix("SI."): value for key, value in found.items()}
    return settings if "hChannels.channelSave" in settings else {}


def scan_of(settings: Mapping[str, object], count: int, first_description: str) -> Scan:
    """The layout of `count` pages. Frames during which the focus flew back are left out."""

    def value(*keys: str) -> float | None:
        return next(filter(None, (number(settings.get(key)) for key in keys)), None)

    saved = [int(c) for c in np.ravel(np.asarray(settings["hChannels.channelSave"]))]
    averaged = int(value("hScan2D.logAverageFactor") or 1)
    slices = int(value("hStackManager.actualNumSlices", "hStackManager.numSlices") or 1)
    if not settings.get("hStackManager.enable", True):
        slices = 1
    repeats, flyback = 1, 0
    if slices > 1:
        repeats = max(int(value("hStackManager.framesPerSlice") or 1) // averaged, 1)
        flyback = _flyback(settings)
    period = (slices * repeats + flyback) * len(saved)
    # A long recording is cut into files wherever one is full, which may be within a volume.
    counter = re.search(r"frameNumberAcquisition = (\d+)", first_description)
    start = -((int(counter[1]) - 1) // averaged) * len(saved) % period if counter else 0
    shape = (slices, repeats, len(saved))
    volumes = (count - start + flyback * len(saved)) // period
    notes = []
    if volumes < 1:
        volumes, shape = 1, ((count - start) // prod(shape[1:]), *shape[1:])
        if shape[0] < 1:
            raise Refused(f"Its {count} pages make no whole plane. Give another file of the scan.")
        notes.append(f"The scan stopped early: only {shape[0]} of {slices} planes were read.")
    elif spare := start + max(count - start - volumes * period, 0):
        notes.append(f"{spare} of the file's {count} pages make no whole frame, and were left out.")
    if settings.get("hRoiManager.mroiEnable"):
        notes.append("The scan's regions lie one below another, and were read as one image.")
    pages = np.add.outer(start + period * np.arange(volumes), np.arange(prod(shape)).reshape(shape))
    names = ["volume", "Z", "T", "C"] if repeats > 1 else ["T", "Z", "frame", "C"]
    if slices > 1 and repeats == 1:
        rate = value("hRoiManager.scanVolumeRate") if _is_fast(settings) else None
        interval = averaged / rate if rate else None
    else:
        interval = positive(averaged * (value("hRoiManager.scanFramePeriod") or 0))
    depth = value("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")
    even = settings.get("hStackManager.stackDefinition") != "arbitrary"
    return Scan(
        names=[name for name, n in zip(names, pages.shape, strict=True) if n > 1],
        pages=pages.squeeze(),
        sizes=known({"T": interval, "Z": abs(depth) if depth and even else None}),
        channels=tuple(_channel(settings, c) for c in saved),
        notes=tuple(notes),
    )


def _is_fast(settings: Mapping[str, object]) -> bool:
    """Whether the focus sweeps without a pause."""
    return bool(settings.get("hFastZ.enable")) or settings.get("hStackManager.stackMode") == "fast"


def _flyback(settings: Mapping[str, object]) -> int:
    """How many frames follow each volume while the focus returns."""
    if not _is_fast(settings):
        return 0
    wanted = number(settings.get("hStackManager.numFramesPerVolume"))
    taken = number(settings.get("hStackManager.numFramesPerVolumeWithFlyback"))
    if wanted and taken:
        return int(taken - wanted)
    discarded = number(settings.get("hFastZ.numDiscardFlybackFrames")) or 0
    return int(discarded) if settings.get("hFastZ.discardFlybackFrames", True) else 0


def _channel(settings: Mapping[str, object], which: int) -> Channel:
    names = np.ravel(np.asarray(settings.get("hChannels.channelName", ())))
    return Channel(name=str(names[which - 1]) if which <= len(names) else None)
