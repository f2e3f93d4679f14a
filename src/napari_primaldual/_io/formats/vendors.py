"""Reads Zeiss, Nikon and Leica files, through the libraries of the `formats` extra."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..image_file import Picture, calibrated, pictures_in
from ..lazy_planes import by_plane, loaded_if_small

_CZI_PLANES = "HIRVBTCZ"


def read_czi(path: Path) -> Iterator[Picture]:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        box, scenes = file.total_bounding_box, list(file.scenes_bounding_rectangle) or [None]
        scaling = (file.metadata["ImageDocument"]["Metadata"].get("Scaling") or {}).get("Items")
    distances = (scaling or {}).get("Distance", [])
    sizes = {d["@Id"]: calibrated(d["@Id"], d.get("Value"), "m") for d in distances}
    ranges = {a: range(*box[a]) for a in _CZI_PLANES if a in box and len(range(*box[a])) > 1}

    def read(scene: int | None, position: tuple[int, ...]) -> Any:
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
        voxel, channels = file.voxel_size(), file.metadata.channels
        known = channels[0].volume.axesCalibrated if channels else (False,) * 3
        sizes = {a: size for a, size, ok in zip("XYZ", voxel, known, strict=True) if ok}
        for loop in file.experiment:
            if isinstance(loop, nd2.structures.TimeLoop):
                sizes["T"] = loop.parameters.periodMs / 1000
        names = ["C" if name == "S" else name for name in file.sizes]
        data, colour = loaded_if_small(file.to_dask()), file.is_rgb
    return pictures_in(data, names, sizes, colour)


def read_lif(path: Path) -> Iterator[Picture]:
    import liffile

    def read(number: int, names: tuple[str, ...], position: tuple[int, ...]) -> Any:
        with liffile.LifFile(path) as file:
            place: Any = dict(zip(names, position, strict=True))
            return file.images[number].frame(**place)

    with liffile.LifFile(path) as file:
        for number, image in enumerate(file.images):
            colour = "S" in image.dims
            outer = len(image.dims) - 2 - colour
            data = by_plane(
                partial(read, number, image.dims[:outer]),
                image.shape[:outer],
                image.shape[outer:],
                image.dtype,
            )
            steps = {
                a: np.diff(c).mean() for a, c in image.coords.items() if a in "TZYX" and len(c) > 1
            }
            sizes = {a: calibrated(a, step, "s" if a == "T" else "m") for a, step in steps.items()}
            # Wavelengths are channels, unless there are channels as well.
            spectral = "S" if colour or "C" in image.dims else "λΛ"
            names = ["C" if name in spectral else name for name in image.dims]
            yield from pictures_in(data, names, sizes, colour)
