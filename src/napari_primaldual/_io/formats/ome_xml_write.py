"""The OME-XML of a TIFF that holds one image."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, tostring

from ..._convex.arrays import DType
from ..._inputs.description import Channel, Description, Objective
from ..._inputs.display import frame_interval, named_channels
from ..._inputs.recipe_format import VERSION
from ..._inputs.stack import Stack
from .imagej_write import Header, label_color_map

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_MICROMETERS_IN_CENTIMETER = 1e4


def ome_header(
    description: Description,
    stack: Stack,
    rgb: bool,
    dtype: DType,
    recipe: Mapping[str, object] | None,
) -> Header:
    """For planes in the order TZC. `rgb` says that the channels are the samples of a pixel."""
    stated = _stated(description, stack, rgb)
    # Bio-Formats misreads references such as "&#181;", so letters are written as themselves.
    xml = tostring(_document(stated, stack, rgb, dtype, recipe), "unicode")
    options: dict[str, object] = {
        "description": f'<?xml version="1.0" encoding="UTF-8"?>{xml}'.encode(),
        "metadata": None,
        "ome": False,
    }
    # Without Bio-Formats, ImageJ knows only TIFF's own tags, and would make up a stack's depth.
    densities = [_MICROMETERS_IN_CENTIMETER / stated.sizes[a] for a in "XY" if a in stated.sizes]
    if stack.length("Z") == 1 and sum(1 < density < 2**32 for density in densities) == 2:
        options |= {"resolution": tuple(densities), "resolutionunit": "CENTIMETER"}
    colored = description.kind == "labels" and dtype.name == "uint8"
    return Header(stated, options, [label_color_map()] if colored else [])


def _stated(description: Description, stack: Stack, rgb: bool) -> Description:
    """OME has no steps without a unit, and no contrast."""
    steps = {**description.sizes, "T": frame_interval(description)}
    sizes = {a: float(step) for a, step in steps.items() if step and a in description.axes}
    channels = description.channels if rgb else named_channels(description, stack.length("C"))
    timed = len(description.frame_times) == stack.length("T")
    return replace(
        description,
        sizes=sizes,
        proportions={},
        origin={a: at for a, at in description.origin.items() if a in sizes and a != "T"},
        frame_times=description.frame_times if timed else (),
        channels=tuple(replace(channel, contrast=None) for channel in channels or [Channel()]),
    )


def _document(
    stated: Description, stack: Stack, rgb: bool, dtype: DType, recipe: Mapping[str, object] | None
) -> Element:
    root = Element("OME", xmlns=_SCHEMA, Creator=f"napari-primaldual {VERSION}")
    if stated.objective:
        _add_instrument(root, stated.objective)
    image = _add(root, "Image", ID="Image:0", Name=stated.name)
    if recipe:
        SubElement(image, "Description").text = json.dumps(recipe)
    if stated.objective:
        _add(image, "InstrumentRef", ID="Instrument:0")
        index = stated.objective.immersion_index
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=index)
    pixels = _add(
        image,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder="XYCZT",
        Type=_TYPES.get(dtype.name, dtype.name),
        Interleaved="true" if rgb else None,
        **{f"Size{a}": stack.length(a) for a in "XYCZT"},
        **{f"PhysicalSize{a}": stated.sizes.get(a) for a in "XYZ"},
        TimeIncrement=stated.sizes.get("T"),
    )
    for c, channel in enumerate(stated.channels):
        _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{c}",
            SamplesPerPixel=stack.length("C") if rgb else 1,
            Name=channel.name,
            Color=channel.color and int.from_bytes(bytes((*channel.color, 255)), signed=True),
            ExcitationWavelength=_nanometers(channel.excitation),
            EmissionWavelength=_nanometers(channel.emission),
        )
    planes = stack.indices("TZ" if rgb else "TZC")
    _add(pixels, "TiffData", IFD=0, PlaneCount=len(planes))
    if stated.frame_times or stated.origin:
        for plane in planes:
            _add_plane(pixels, stated, plane)
    return root


def _add_instrument(root: Element, objective: Objective) -> None:
    _add(
        _add(root, "Instrument", ID="Instrument:0"),
        "Objective",
        ID="Objective:0",
        Model=objective.name,
        NominalMagnification=objective.magnification,
        LensNA=objective.na,
    )


def _add_plane(pixels: Element, stated: Description, plane: Mapping[str, int]) -> None:
    """When and where one plane was taken."""
    place: dict[str, object] = {}
    for a, at in stated.origin.items():
        place[f"Position{a}"] = at + plane.get(a, 0) * stated.sizes[a]
        place[f"Position{a}Unit"] = "µm"
    time = stated.frame_times[plane["T"]] if stated.frame_times else None
    _add(pixels, "Plane", **{f"The{a}": plane.get(a, 0) for a in "TZC"}, DeltaT=time, **place)


def _nanometers(micrometers: float | None) -> float | None:
    return round(1000 * micrometers, 9) if micrometers else None


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    """A child with those attributes that are known."""
    texts = {k: _UNPRINTABLE.sub(" ", str(v)) for k, v in attributes.items() if v is not None}
    return SubElement(parent, tag, texts)
