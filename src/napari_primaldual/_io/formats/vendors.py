"""Reads Zeiss, Nikon and Leica files, through the libraries of the `formats` extra."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..._convex.arrays import Array
from ..image_file import Picture, calibrated, pictures_in
from ..lazy_planes import by_plane, loaded_if_small

_CZI_PLANES = "HIRVBTCZ"
"""The dimensions by which a CZI file numbers the planes of a scene."""


def read_czi(path: Path) -> Iterator[Picture]:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        box = file.total_bounding_box
        scenes = list(file.scenes_bounding_rectangle) or [None]
        scaling = (file.metadata["ImageDocument"]["Metadata"].get("Scaling") or {}).get("Items")
    distances = (scaling or {}).get("Distance", [])
    sizes = {d["@Id"]: calibrated(d["@Id"], d.get("Value"), "m") for d in distances}
    ranges = {a: range(*box[a]) for a in _CZI_PLANES if a in box and len(range(*box[a])) > 1}

    def read(scene: int | None, position: tuple[int, ...]) -> Array:
        plane = {a: ranges[a][i] for a, i in zip(ranges, position, strict=True)}
        with czi.open_czi(str(path)) as file:
            pixels = file.read(plane=plane, scene=scene)
        return pixels[..., ::-1] if pixels.shape[-1] > 1 else pixels[..., 0]  # Colour is BGR.

    for scene in scenes:
        first = read(scene, (0,) * len(ranges))
        counts = tuple(map(len, ranges.values()))
        data = by_plane(partial(read, scene), counts, first.shape, first.dtype)
        yield from pictures_in(data, [*ranges, *"YXC"[: first.ndim]], sizes, first.ndim == 3)


def read_nd2(path: Path) -> Iterator[Picture]:
    import nd2

    with nd2.ND2File(path) as file:
        voxel = file.voxel_size()
        channels = file.metadata.channels
        known = channels[0].volume.axesCalibrated if channels else (False,) * 3
        sizes = {a: size for a, size, ok in zip("XYZ", voxel, known, strict=True) if ok}
        for loop in file.experiment:
            if isinstance(loop, nd2.structures.TimeLoop):
                sizes["T"] = loop.parameters.periodMs / 1000
        names = ["C" if name == "S" else name for name in file.sizes]
        data = loaded_if_small(file.to_dask())
        color = file.is_rgb
    return pictures_in(data, names, sizes, color)


def read_lif(path: Path) -> Iterator[Picture]:
    import liffile

    def read(number: int, names: tuple[str, ...], position: tuple[int, ...]) -> Array:
        with liffile.LifFile(path) as file:
            place = dict(zip(names, position, strict=True))
            return file.images[number].frame(**place)

    with liffile.LifFile(path) as file:
        for number, image in enumerate(file.images):
            color = "S" in image.dims
            plane_ndim = 3 if color else 2
            outer = len(image.dims) - plane_ndim
            data = by_plane(
                partial(read, number, image.dims[:outer]),
                image.shape[:outer],
                image.shape[outer:],
                image.dtype,
            )
            intervals = {
                a: np.diff(c).mean() for a, c in image.coords.items() if a in "TZYX" and len(c) > 1
            }
            sizes = {
                a: calibrated(a, interval, "s" if a == "T" else "m")
                for a, interval in intervals.items()
            }
            # Wavelengths are channels, unless there are channels as well.
            spectral = "S" if color or "C" in image.dims else "λΛ"
            names = ["C" if name in spectral else name for name in image.dims]
            yield from pictures_in(data, names, sizes, color)
