"""Reads OME-Zarr 0.4 and 0.5, and bare Zarr arrays. Nothing is loaded until it is sliced."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..image_file import UNNAMED, Picture, calibrated, pictures_in

if TYPE_CHECKING:
    import zarr

_KINDS = {"time": "T", "channel": "C"}


def read_zarr(path: Path) -> Iterator[Picture]:
    import zarr

    return _pictures(zarr.open(path, mode="r"))


def _pictures(node: "zarr.Array | zarr.Group") -> Iterator[Picture]:
    """Those of an array, of an OME-Zarr image, or of all that a group holds."""
    if hasattr(node, "shape"):
        given = getattr(node.metadata, "dimension_names", None)
        if given:
            names = [str(name).upper() for name in given]
        else:
            names = [UNNAMED] * (node.ndim - 2) + ["Y", "X"]
        yield from pictures_in(node, names[-node.ndim :], {})
    elif "multiscales" in node.attrs.get("ome", node.attrs):
        yield from _image(node)
    else:  # A plate, a well, or a container of several images.
        for _, group in sorted(node.groups(), key=lambda pair: (len(pair[0]), pair[0])):
            yield from _pictures(group)


def _image(group: "zarr.Group") -> Iterator[Picture]:
    """The finest level of an OME-Zarr image."""
    from ome_zarr_models.v04.multiscales import Multiscale as Multiscale04
    from ome_zarr_models.v05.multiscales import Multiscale as Multiscale05

    model = Multiscale05 if "ome" in group.attrs else Multiscale04
    described = model.model_validate(group.attrs.get("ome", group.attrs)["multiscales"][0])
    finest = described.datasets[0]
    names = [_KINDS.get(axis.type, axis.name.upper()) for axis in described.axes]
    scale = list(finest.coordinateTransformations[0].scale)
    if described.coordinateTransformations:
        scale = [
            a * b for a, b in zip(scale, described.coordinateTransformations[0].scale, strict=True)
        ]
    sizes = {
        name: calibrated(name, size, axis.unit)
        for name, size, axis in zip(names, scale, described.axes, strict=True)
    }
    return pictures_in(group[finest.path], names, sizes)
