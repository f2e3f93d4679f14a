"""Reads OME-Zarr 0.4 and 0.5, and bare Zarr arrays. Nothing is loaded until it is sliced."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..image_file import UNNAMED, Picture, calibrated, pictures_in

_KINDS = {"time": "T", "channel": "C"}


def read_zarr(path: Path) -> Iterator[Picture]:
    import zarr

    return _pictures(zarr.open(path, mode="r"))


def _pictures(node: Any) -> Iterator[Picture]:
    if hasattr(node, "shape"):
        given = getattr(node.metadata, "dimension_names", None)
        names = [str(n).upper() for n in given] if given else [*UNNAMED * (node.ndim - 2), "Y", "X"]
        yield from pictures_in(node, names[-node.ndim :], {})
    elif "multiscales" in node.attrs.get("ome", node.attrs):
        yield from _image(node)
    else:  # A plate, a well, or a container of several images.
        for _, group in sorted(node.groups(), key=lambda pair: (len(pair[0]), pair[0])):
            yield from _pictures(group)


def _image(group: Any) -> Iterator[Picture]:
    from ome_zarr_models.v04.multiscales import Multiscale as Multiscale04
    from ome_zarr_models.v05.multiscales import Multiscale as Multiscale05

    model = Multiscale05 if "ome" in group.attrs else Multiscale04
    described: Any = model.model_validate(group.attrs.get("ome", group.attrs)["multiscales"][0])
    finest = described.datasets[0]
    names = [_KINDS.get(axis.type, axis.name.upper()) for axis in described.axes]
    steps = list(finest.coordinateTransformations[0].scale)
    if described.coordinateTransformations:
        steps = [
            a * b for a, b in zip(steps, described.coordinateTransformations[0].scale, strict=True)
        ]
    sizes = {
        name: calibrated(name, step, axis.unit)
        for name, step, axis in zip(names, steps, described.axes, strict=True)
    }
    return pictures_in(group[finest.path], names, sizes)
