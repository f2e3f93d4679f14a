"""What OME-XML says about its images, and which files hold them."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ..._inputs.description import Channel, Description, Objective
from ..image_file import Refused
from ..units import (
    calibrated,
    color_of_number,
    converted,
    known,
    number,
    positive,
    text,
    wavelength,
)
from .recognize import format_of
from .tiff_faults import heeding_errors

_ABSENT = Element("absent")


def xml_in(path: Path) -> str | None:
    """That of a companion file, or of an OME-TIFF."""
    if format_of(path) == "companion":
        return path.read_text("utf-8-sig").strip()
    with heeding_errors(), tifffile.TiffFile(path) as file:
        return file.ome_metadata


def companion_of(path: Path, xml: str) -> Path | None:
    """The file that describes an OME-TIFF which holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if pointer is None else path.parent / pointer.get("MetadataFile", "")


def files_named(xml: str) -> dict[str, str]:
    """The name of each file that holds planes, by its identity."""
    entries = ElementTree.fromstring(xml).iterfind(".//{*}TiffData/{*}UUID")
    return {(entry.text or "").strip(): entry.get("FileName", "") for entry in entries}


def files_of_set(path: Path) -> set[str]:
    """The names of the other files that are read with this one. None if it is damaged."""
    try:
        xml = xml_in(path) if format_of(path) in ("tiff", "companion") else None
        if not xml:
            return set()
        own = ElementTree.fromstring(xml).get("UUID")
        names = set()
        if (companion := companion_of(path, xml)) and companion.is_file():
            names, xml = {companion.name}, xml_in(companion) or xml
        names |= {name for identity, name in files_named(xml).items() if identity != own}
    except Exception:  # Reading the file says what is wrong with it.
        return set()
    return names - {path.name, ""}


def first_file(path: Path) -> Path:
    """One that holds planes of the images that a companion file describes."""
    names = list(files_named(xml_in(path) or "").values())
    for name in names:
        if (path.parent / name).is_file():
            return path.parent / name
    raise Refused("It only describes other files, and none is beside it. Put them in one folder.")


def images_of(root: Element) -> list[Element]:
    """Those whose pixels are in TIFF files."""
    return [one for one in root.iterfind("{*}Image") if one.find(".//{*}TiffData") is not None]


def describe(root: Element, image: Element) -> Description:
    pixels = _child(image, "Pixels")
    steps = {a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit")) for a in "ZYX"}
    sizes = {a: calibrated(a, size, unit or "µm") for a, (size, unit) in steps.items()}
    sizes["T"] = calibrated("T", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    planes = {
        tuple(number(plane.get(f"The{a}", 0)) or 0 for a in "TZC"): plane
        for plane in pixels.iterfind("{*}Plane")
    }
    first = planes.get((0, 0, 0), _ABSENT)
    origin = {
        a: converted(a, first.get(f"Position{a}"), first.get(f"Position{a}Unit", "µm"))
        for a in "ZYX"
    }
    return Description(
        axes="",
        sizes=known(sizes),
        proportions=known({a: positive(size) for a, (size, _) in steps.items() if not sizes[a]}),
        origin={a: place for a, place in known(origin).items() if sizes[a]},
        frame_times=tuple(_frame_times(planes)),
        channels=tuple(map(_channel, pixels.iterfind("{*}Channel"))),
        objective=_objective(root, image),
        name=_well(root, image) or (_name(image) if len(images_of(root)) > 1 else None),
    )


def _child(parent: Element, name: str) -> Element:
    return next(parent.iterfind("{*}" + name), _ABSENT)


def _name(image: Element) -> str | None:
    return text(_child(image, "StageLabel").get("Name")) or text(image.get("Name"))


def _frame_times(planes: dict[tuple[float, ...], Element]) -> Iterator[float]:
    """That of each frame's first plane, for as long as there is one."""
    for frame in range(len(planes)):
        plane = planes.get((frame, 0, 0), _ABSENT)
        time = converted("T", plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))
        if time is None:
            return
        yield time


def _channel(channel: Element) -> Channel:
    rgba = number(channel.get("Color"))
    excitation, emission = (
        wavelength(channel.get(key), channel.get(key + "Unit", "nm"))
        for key in ("ExcitationWavelength", "EmissionWavelength")
    )
    return Channel(
        name=text(channel.get("Name")) or text(channel.get("Fluor")),
        color=None if rgba is None else color_of_number(int(rgba) >> 8),
        excitation=excitation,
        emission=emission,
    )


def _objective(root: Element, image: Element) -> Objective:
    settings = _child(image, "ObjectiveSettings")
    lenses = root.findall("{*}Instrument/{*}Objective")
    if settings.get("ID"):
        lenses = [lens for lens in lenses if lens.get("ID") == settings.get("ID")]
    lens = lenses[0] if len(lenses) == 1 else _ABSENT
    return Objective(
        name=text(lens.get("Model")),
        magnification=positive(lens.get("NominalMagnification")),
        na=positive(lens.get("LensNA")),
        immersion_index=positive(settings.get("RefractiveIndex")),
    )


def _well(root: Element, image: Element) -> str | None:
    """Such as "C10", or "C10 field 2" in a well with several."""
    for well in root.iterfind("{*}Plate/{*}Well"):
        fields = [one.get("ID") for one in well.iterfind("{*}WellSample/{*}ImageRef")]
        if image.get("ID") in fields:
            above, row = divmod(int(well.get("Row", 0)), 26)
            letters = (chr(ord("A") + above - 1) if above else "") + chr(ord("A") + row)
            field = f" field {fields.index(image.get('ID')) + 1}" if len(fields) > 1 else ""
            return f"{letters}{int(well.get('Column', 0)) + 1}{field}"
    return None
