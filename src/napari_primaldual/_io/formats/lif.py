"""Reads Leica LIF files, through liffile."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from ..._convex.arrays import Array
from ..._inputs.description import Channel, Description, Objective
from ..image_file import COLOR, Picture, pictures_in
from ..lazy_planes import by_plane
from ..units import calibrated, contrast, converted, known, positive, text, wavelength

if TYPE_CHECKING:
    import liffile

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_NAMES = {"S": COLOR, "M": "tile", "A": "angle", "L": "loop", "λ": "emission", "Λ": "excitation"}
_COLORS = {
    "Red": (255, 0, 0),
    "Green": (0, 255, 0),
    "Blue": (0, 0, 255),
    "Cyan": (0, 255, 255),
    "Magenta": (255, 0, 255),
    "Yellow": (255, 255, 0),
    "Gray": (255, 255, 255),
}
_ABSENT = Element("absent")


def read_lif(path: Path) -> Iterator[Picture]:
    import liffile

    def read(number: int, names: tuple[str, ...], position: tuple[int, ...]) -> Array:
        with liffile.LifFile(path) as file:
            return file.images[number].frame(**dict(zip(names, position, strict=True)))

    path = path.absolute()
    with liffile.LifFile(path) as file:
        images = {i: image for i, image in enumerate(file.images) if not image.is_flim}
        skipped = len(file.images) - len(images)
        notes = (f"{skipped} lists of photons (FLIM) were left out.",) if skipped else ()
        for number, image in images.items():
            outer = max(len(image.dims) - (3 if "S" in image.dims else 2), 0)
            counts, plane = image.shape[:outer], image.shape[outer:]
            data = by_plane(partial(read, number, image.dims[:outer]), counts, plane, image.dtype)
            stated = replace(_describe(image, outer), guesses=notes)
            if len(images) > 1:
                stated = replace(stated, name=text(image.path))
            names = [_NAMES.get(a, a) for a in image.dims]
            # Wavelengths are channels, unless there are channels as well.
            sweeps = [a for a in image.dims if a in "λΛ"]
            if sweeps and not {"C", "S"} & set(image.dims):
                names[image.dims.index(sweeps[0])] = "C"
                stated = replace(stated, channels=_sweep(sweeps[0], image.coords[sweeps[0]]))
            # The planes of an acquisition that was stopped are stored up to where it got.
            ends = np.arange(1, prod(counts) + 1) * prod(plane) * image.dtype.itemsize
            recorded = (ends <= image.memory_block.size).reshape(counts + (1,) * len(plane))
            yield from pictures_in(data, names, stated, recorded)


def _sweep(letter: str, metres: Array) -> tuple[Channel, ...]:
    bands = [wavelength(value, "m") for value in metres]
    return tuple(Channel(emission=w) if letter == "λ" else Channel(excitation=w) for w in bands)


def _describe(image: "liffile.LifImage", outer: int) -> Description:
    xml = next(image.xml_element.iterfind("Data/Image"), _ABSENT)
    sizes, origin = {}, {}
    for one in xml.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        letter, count = _DIMENSIONS.get(one.get("DimID", "")), int(one.get("NumberOfElements", 1))
        if (
            letter
            and count > 1
            and (span := calibrated(letter, one.get("Length"), one.get("Unit")))
        ):
            sizes[letter] = span / (count - 1)
            # Zero is stored as some 1e-20 m. The origin of a tile is not its place in the mosaic.
            if letter != "T" and "M" not in image.dims:
                origin[letter] = round(
                    converted(letter, one.get("Origin"), one.get("Unit")) or 0, 9
                )
    lens = next(iter(xml.iterfind("Attachment/*[@ObjectiveName]")), _ABSENT)
    return Description(
        axes="",
        sizes=known(sizes),
        origin=origin,
        frame_times=_times(image, outer),
        channels=() if "S" in image.dims else _channels(xml),
        objective=Objective(
            name=text(lens.get("ObjectiveName")),
            magnification=positive(lens.get("Magnification")),
            na=positive(lens.get("NumericalAperture")),
            immersion_index=positive(lens.get("RefractionIndex")),
        ),
    )


def _times(image: "liffile.LifImage", outer: int) -> tuple[float, ...]:
    """From the time stamp of each plane, unless the image has parts with times of their own."""
    dims, stamps = image.dims[:outer], image.timestamps
    if "T" not in dims or not set(dims) <= set("TCZY") or stamps is None:
        return ()
    if len(stamps) != prod(image.shape[:outer]):
        return ()
    firsts = stamps.reshape(image.shape[:outer])[
        tuple(slice(None) if a == "T" else 0 for a in dims)
    ]
    return tuple((firsts - firsts[0]) / np.timedelta64(1, "s"))


def _channels(xml: Element) -> tuple[Channel, ...]:
    stored = xml.findall("ImageDescription/Channels/ChannelDescription")
    shown = xml.findall("Attachment/ChannelScalingInfo")
    dyes = _dyes(xml)
    channels = []
    for i, one in sorted(enumerate(stored), key=lambda pair: int(pair[1].get("BytesInc", 0))):
        scaling = shown[i] if len(shown) == len(stored) else _ABSENT
        top = positive(one.get("Max")) if one.get("DataType") == "0" else None
        limits = scaling.get("BlackValue"), scaling.get("WhiteValue")
        channels.append(
            Channel(
                name=dyes[i] if len(dyes) == len(stored) else None,
                color=_COLORS.get(one.get("LUTName", "")),
                contrast=contrast(*limits, top) if top else None,
            )
        )
    return tuple(channels)


def _dyes(xml: Element) -> list[str | None]:
    """The dye of each detector that was on, through all the steps of a sequential scan."""
    tag = "ATLConfocalSettingDefinition"
    steps = xml.findall(f".//LDM_Block_Sequential_List/{tag}") or xml.findall(f"Attachment/{tag}")
    dyes = []
    for step in steps:
        bands = {band.get("Channel"): band.get("DyeName", "") for band in step.iter("MultiBand")}
        active = (one for one in step.iter("Detector") if one.get("IsActive") == "1")
        dyes += [text(bands.get(one.get("Channel"), "").removeprefix("Leica/")) for one in active]
    return dyes
