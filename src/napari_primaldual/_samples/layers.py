"""The samples as napari layers, each ready to run."""

import numpy as np

from .._convex.arrays import Array
from . import scenes

LayerData = tuple[Array, dict[str, object], str]
"""napari's form of a layer: its data, its keywords and its kind."""
_STACK = {
    "scale": scenes.VOXEL,
    "units": ("um",) * 3,
    "axis_labels": ("z", "y", "x"),
    "colormap": "magma",
}
_MOVIE = {"scale": (30, 0.4, 0.4), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}


def _image(data: Array, name: str, axes: str, **more: object) -> LayerData:
    keywords: dict[str, object] = {"name": name, "metadata": {"axes": axes}}
    if not more.get("rgb"):
        keywords["contrast_limits"] = np.percentile(data, [0.1, 99.9]).tolist()
    return data, keywords | more, "image"


def cell() -> list[LayerData]:
    return [_image(scenes.noisy_cell(), "cell (simulated noise)", "YX")]


def tissue() -> list[LayerData]:
    return [_image(scenes.noisy_tissue(), "tissue (simulated noise)", "YXC", rgb=True)]


def scratches() -> list[LayerData]:
    image, mask = scenes.scratched_tissue()
    return [
        _image(image, "tissue (simulated scratches)", "YXC", rgb=True),
        (mask, {"name": "mask"}, "labels"),
    ]


def fibres() -> list[LayerData]:
    image, psf = scenes.blurred_fibres()
    return [
        _image(image, "fibres (simulated)", "ZYX", **_STACK),
        _image(psf, "PSF (computed)", "ZYX", visible=False, **_STACK),
    ]


def beads() -> list[LayerData]:
    field = _image(scenes.blurred_beads(), "beads (simulated)", "ZYX", visible=False, **_STACK)
    return [field, fibres()[0]]


def movie() -> list[LayerData]:
    return [_image(scenes.moving_cells(), "moving nuclei (simulated)", "TYX", **_MOVIE)]


def dim_movie() -> list[LayerData]:
    frames = scenes.moving_cells(photons=12, turn=0.005)
    return [_image(frames, "dim movie (simulated)", "TYX", **_MOVIE)]


def nuclei() -> list[LayerData]:
    image, seeds = scenes.painted_nuclei()
    return [_image(image, "nuclei (simulated)", "YX"), (seeds, {"name": "strokes"}, "labels")]
