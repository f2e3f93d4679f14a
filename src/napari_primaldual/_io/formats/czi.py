"""Reads Zeiss CZI files, through pylibCZIrw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._convex.arrays import Array, DType
from ..._inputs.description import Channel, Description, Objective
from ..image_file import COLOR, Picture, pictures_in
from ..lazy_planes import by_plane
from ..units import calibrated, color_of_hex, contrast, known, number, positive, text, wavelength

_PLANES = {"H": "phase", "I": "illumination", "R": "rotation", "V": "view", "B": "block"}
_PLANES |= {a: a for a in "TCZ"}
"""The dimensions by which a CZI file numbers the planes of a scene."""
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Bgr24": "u1", "Bgr48": "u2"}
"""All other pixel types are float32."""
_ABSENT = Element("absent")


def read_czi(path: Path) -> Iterator[Picture]:
    from pylibCZIrw import czi

    planes: list[dict[str, int]] = []

    def gather(_: int, block: Any) -> bool:
        planes.append(block.coordinate.to_dict())
        return True

    with czi.open_czi(str(path)) as file:
        file.enumerate_subblocks(gather)
        scenes = file.scenes_bounding_rectangle or {None: file.total_bounding_rectangle}
        types = {c: file.get_channel_pixel_type(c) for c in {one.get("C", 0) for one in planes}}
        metadata = _first(ElementTree.fromstring(file.raw_metadata), "Metadata")
    stated = _describe(metadata, types)
    for scene, (left, top, width, height) in scenes.items():
        corner = {"Y": top, "X": left}
        entry = _first(metadata, f"Information/Image/Dimensions/S/Scenes/Scene[@Index='{scene}']")
        here = replace(
            stated,
            origin={a: at * stated.sizes[a] for a, at in corner.items() if a in stated.sizes},
            name=_scene_name(entry, scene or 0) if len(scenes) > 1 else None,
        )
        inside = [one for one in planes if scene is None or one.get("S") == scene]
        # Grey and colour channels do not fit in one array.
        for color in (False, True):
            if alike := [one for one in inside if ("Bgr" in types[one.get("C", 0)]) == color]:
                shape = (height, width, 3) if color else (height, width)
                yield from _scene(path.absolute(), scene, alike, shape, types, here)


def _scene(
    path: Path,
    scene: int | None,
    planes: Sequence[Mapping[str, int]],
    shape: tuple[int, ...],
    types: Mapping[int, str],
    stated: Description,
) -> Iterator[Picture]:
    """The pictures that these planes make. Channels of different depths get the widest type."""
    from pylibCZIrw import czi

    found = {a: sorted({one.get(a, 0) for one in planes}) for a in _PLANES}
    steps = {a: at if a == "C" else list(range(at[0], at[-1] + 1)) for a, at in found.items()}
    fixed = {a: at[0] for a, at in steps.items() if len(at) == 1 and a in planes[0]}
    axes = [a for a, at in steps.items() if len(at) > 1]
    recorded = np.zeros([len(steps[a]) for a in axes] + [1] * len(shape), bool)
    places = {a: {value: i for i, value in enumerate(steps[a])} for a in axes}
    for one in planes:
        recorded[tuple(places[a][one[a]] for a in axes)] = True

    def read(position: tuple[int, ...]) -> Array:
        plane = fixed | {a: steps[a][i] for a, i in zip(axes, position, strict=True)}
        with czi.open_czi(str(path)) as file:
            pixels = file.read(plane=plane, scene=scene)
        return pixels[..., ::-1] if len(shape) == 3 else pixels[..., 0]  # Colour is BGR.

    dtype = np.result_type(*(_dtype(types[c]) for c in steps["C"]))
    data = by_plane(read, recorded.shape[: len(axes)], shape, dtype)
    channels = tuple(stated.channels[c] for c in steps["C"] if c < len(stated.channels))
    names = [*(_PLANES[a] for a in axes), *("Y", "X", COLOR)[: len(shape)]]
    times = stated.frame_times[steps["T"][0] :]
    return pictures_in(data, names, replace(stated, channels=channels, frame_times=times), recorded)


def _dtype(pixel_type: str) -> DType:
    return np.dtype(_DTYPES.get(pixel_type, "f4"))


def _first(parent: Element, path: str) -> Element:
    return next(parent.iterfind(path), _ABSENT)


def _scene_name(entry: Element, scene: int) -> str:
    """The well, if there is one, and the position."""
    words = [text(_first(entry, "Shape").get("Name")), text(entry.get("Name"))]
    return " ".join(dict.fromkeys(filter(None, words))) or f"scene {scene + 1}"


def _describe(metadata: Element, types: Mapping[int, str]) -> Description:
    image = _first(metadata, "Information/Image")
    sizes = {
        a: calibrated(a, metadata.findtext(f"Scaling/Items/Distance[@Id='{a}']/Value"), "m")
        for a in "ZYX"
    }
    time = _first(image, "Dimensions/T/Positions")
    sizes["T"] = positive(time.findtext("Interval/Increment"))
    offsets = map(number, time.findtext("List/Offsets", "").split())
    taken = image.findall("Dimensions/Channels/Channel")
    shown = metadata.findall("DisplaySetting/Channels/Channel")
    return Description(
        axes="",
        sizes=known(sizes),
        frame_times=tuple(offset for offset in offsets if offset is not None),
        channels=tuple(
            _channel((taken[c:] or [_ABSENT])[0], (shown[c:] or [_ABSENT])[0], types.get(c, ""))
            for c in range(max(len(taken), len(shown)))
        ),
        objective=_objective(metadata, _first(image, "ObjectiveSettings")),
    )


def _channel(taken: Element, shown: Element, pixel_type: str) -> Channel:
    """The limits of the display are shares of the type's range."""
    dtype = _dtype(pixel_type)
    low, high = shown.findtext("Low"), shown.findtext("High")
    limited = dtype.kind == "u" and (low or high)
    tinted = "Bgr" not in pixel_type and shown.findtext("ColorMode", "Color") == "Color"
    return Channel(
        name=text(taken.get("Name")) or text(shown.get("Name")),
        color=color_of_hex(shown.findtext("Color") or taken.findtext("Color")) if tinted else None,
        contrast=contrast(low or 0, high or 1, np.iinfo(dtype).max) if limited else None,
        excitation=wavelength(taken.findtext("ExcitationWavelength")),
        emission=wavelength(taken.findtext("EmissionWavelength")),
    )


def _objective(metadata: Element, settings: Element) -> Objective:
    lenses = metadata.findall("Information/Instrument/Objectives/Objective")
    if used := _first(settings, "ObjectiveRef").get("Id"):
        lenses = [lens for lens in lenses if lens.get("Id") == used]
    lens = lenses[0] if len(lenses) == 1 else _ABSENT
    index = settings.findtext("RefractiveIndex") or lens.findtext("ImmersionRefractiveIndex")
    return Objective(
        name=text(lens.get("Name")) or text(lens.findtext("Manufacturer/Model")),
        magnification=positive(lens.findtext("NominalMagnification")),
        na=positive(lens.findtext("LensNA")),
        immersion_index=positive(index),
    )
