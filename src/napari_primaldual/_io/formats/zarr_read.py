"""Reads OME-Zarr 0.1 to 0.5 and bare Zarr arrays. Nothing is loaded until it is sliced."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..._chunking.ome_zarr import ATTRIBUTE
from ..._inputs.description import Channel, Description
from ..image_file import UNNAMED, Picture, Refused, pictures_in, unnamed_note
from ..stored_description import ZARR_ATTRIBUTE, decoded
from ..units import calibrated, color_of_hex, contrast, converted, known, text
from .own_results import kind_by_recipe, with_record
from .recognize import format_of, zipped_zarr_root

if TYPE_CHECKING:
    import zarr

_Json: TypeAlias = Mapping[str, Any]
_LETTERS = {
    **dict.fromkeys(["t", "time", "frame", "frames"], "T"),
    **dict.fromkeys(["c", "ch", "channel", "channels"], "C"),
    **dict.fromkeys(["z", "depth", "plane", "slice"], "Z"),
    **dict.fromkeys(["y", "row", "height"], "Y"),
    **dict.fromkeys(["x", "col", "column", "width"], "X"),
}
_MOST_SAMPLES = 4


def read_zarr(path: Path) -> list[Picture]:
    import zarr

    if path.is_file():
        store = zarr.storage.ZipStore(path.absolute(), mode="r")
        return list(_pictures(zarr.open(store, mode="r", path=zipped_zarr_root(path)), path))
    node = zarr.open(path.absolute(), mode="r")
    if hasattr(node, "shape") and format_of(above := path.absolute().parent) == "zarr":
        # One level of an image is described by the group that it is in.
        group = zarr.open(above, mode="r")
        for multiscale in _ome(group).get("multiscales", ()):
            for dataset in multiscale["datasets"]:
                if dataset["path"] == path.name:
                    return list(_image(group, multiscale, dataset, above))
    return list(_pictures(node, path))


def _ome(node: "zarr.Array | zarr.Group") -> _Json:
    return node.attrs.get("ome", node.attrs)


def _pictures(node: "zarr.Array | zarr.Group", path: Path) -> Iterator[Picture]:
    """Those of an array, of an OME-Zarr image, or of all that a group holds."""
    if hasattr(node, "shape"):
        yield from _bare(node)
    elif multiscales := _ome(node).get("multiscales"):
        yield from _image(node, multiscales[0], multiscales[0]["datasets"][0], path)
    elif "plate" in _ome(node):
        for well in _ome(node)["plate"]["wells"]:
            yield from _well(node[well["path"]], well["path"].replace("/", ""), path)
    elif "well" in _ome(node):
        yield from _well(node, "".join(path.absolute().parts[-2:]) if _in_plate(path) else "", path)
    else:
        members = sorted(node.members(), key=lambda pair: (len(pair[0]), pair[0]))
        # Beside images, plain arrays are tables and the like.
        if any(map(_holds_image, (member for _, member in members))):
            members = [pair for pair in members if _holds_image(pair[1])]
        found = [(key, list(_pictures(member, path / key))) for key, member in members]
        several = sum(bool(pictures) for _, pictures in found) > 1
        for key, pictures in found:
            stated = (_ome(node[key]).get("multiscales") or [{}])[0].get("name")
            title = (text(stated) if key.isdigit() else None) or key
            yield from (_titled(picture, title) if several else picture for picture in pictures)


def _holds_image(node: "zarr.Array | zarr.Group") -> bool:
    if hasattr(node, "shape"):
        return False
    return "multiscales" in _ome(node) or any(map(_holds_image, node.group_values()))


def _in_plate(well: Path) -> bool:
    return format_of(well.absolute().parent) == "zarr"


def _well(group: "zarr.Group", title: str, path: Path) -> Iterator[Picture]:
    fields = _ome(group)["well"]["images"]
    for number, field in enumerate(fields, 1):
        name = f"{title} field {number}".strip() if len(fields) > 1 else title
        yield from (_titled(one, name) for one in _pictures(group[field["path"]], path))


def _titled(picture: Picture, title: str) -> Picture:
    own = picture.description.name
    return picture.changed(name=" ".join(dict.fromkeys(filter(None, [title, own]))) or None)


def _bare(array: "zarr.Array") -> Iterator[Picture]:
    """An array that says no more than the names of its axes, if that. Lists are not images."""
    given = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if array.ndim < 2 and array.path:
        return
    names = _letters([{"name": name} for name in given or [None] * array.ndim])
    samples = not given and array.ndim > 2 and 1 < array.shape[-1] <= _MOST_SAMPLES
    for picture in pictures_in(array, [*names[1:], "C"] if samples else names):
        yield picture.noting(unnamed_note(array.shape[-1], "C")) if samples else picture


def _letters(axes: Sequence[_Json]) -> list[str]:
    """Names are free in OME-Zarr. The type comes first, then the name, and then the order."""
    names = []
    for axis in axes:
        name, kind = str(axis.get("name")), axis.get("type")
        by_name = _LETTERS.get(name.lower(), UNNAMED)
        if kind in ("time", "channel"):
            names.append(_LETTERS[kind])
        elif kind == "space":
            names.append(by_name if by_name in "ZYX" else UNNAMED)
        else:
            names.append(name if kind and by_name == UNNAMED else by_name)
    typed = any(axis.get("type") == "space" for axis in axes)
    free = [a for a in ("ZYX" if typed else "YX") if a not in names]
    for i in reversed(range(len(axes))):
        if names[i] == UNNAMED and free and (axes[i].get("type") == "space" or not typed):
            names[i] = free.pop()
    return names


def _image(group: "zarr.Group", multiscale: _Json, dataset: _Json, path: Path) -> Iterator[Picture]:
    """One level of an OME-Zarr image."""
    ome = _ome(group)
    if "coordinateSystems" in multiscale:
        version = ome.get("version", "0.6")
        raise Refused(f"It is OME-Zarr {version}, and 0.5 is the newest known. Save it as 0.5.")
    array = group[dataset["path"]]
    # Before 0.3 the axes were fixed, and in 0.3 they had only names.
    listed = multiscale.get("axes") or "tczyx"[-array.ndim :]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    if len(axes) != array.ndim:
        raise ValueError(f"it names {len(axes)} axes for an array of shape {array.shape}")
    names = _letters(axes)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for holder in (dataset, multiscale):
        for step in holder.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale, shift = scale * step["scale"], shift * step["scale"]
            elif step["type"] == "translation":
                shift = shift + step["translation"]
    units = {a: axis.get("unit") for a, axis in zip(names, axes, strict=True)}
    steps, places = (dict(zip(names, values.tolist(), strict=True)) for values in (scale, shift))
    sizes = known({a: calibrated(a, steps[a], units[a]) for a in "TZYX" if a in names})
    space = [a for a in names if a in ("Z", "Y", "X")]
    origin = {a: converted(a, places[a], units[a]) for a in sizes}
    relative = not set(space) & set(sizes)
    stated = Description(
        axes="",
        kind="labels" if "image-label" in ome else "intensity",
        sizes=sizes,
        proportions={a: abs(steps[a]) for a in space if relative and steps[a]},
        origin=known(origin) | {a: places[a] for a in space if relative},
        channels=tuple(map(_channel, (ome.get("omero") or {}).get("channels", ()))),
    )
    record, recipe = group.attrs.get(ZARR_ATTRIBUTE), group.attrs.get(ATTRIBUTE, {})
    for picture in pictures_in(array, names, stated):
        if decoded(record):
            yield with_record(picture, record)
        else:
            yield picture.changed(kind=kind_by_recipe(picture, recipe, path))


def _channel(shown: _Json) -> Channel:
    window = shown.get("window") or {}
    return Channel(
        name=text(shown.get("label")),
        color=color_of_hex(shown.get("color")),
        contrast=contrast(window.get("start"), window.get("end")),
    )
