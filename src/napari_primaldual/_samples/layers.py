"""The samples as napari layers, each ready to run."""

from typing import Any

import numpy as np

from . import scenes

Layers = list[tuple[Any, dict[str, Any], str]]


def _image(data: Any, name: str, axes: str, **more: Any) -> tuple[Any, dict[str, Any], str]:
    limits = (
        {} if more.get("rgb") else {"contrast_limits": np.percentile(data, [0.1, 99.9]).tolist()}
    )
    return data, {"name": name, "metadata": {"axes": axes}, **limits, **more}, "image"


def cell() -> Layers:
    return [_image(scenes.noisy_cell(), "cell (simulated noise)", "YX")]


def tissue() -> Layers:
    return [_image(scenes.noisy_tissue(), "tissue (simulated noise)", "YXC", rgb=True)]


def scratches() -> Layers:
    image, mask = scenes.scratched_tissue()
    return [
        _image(image, "tissue (simulated scratches)", "YXC", rgb=True),
        (mask, {"name": "mask"}, "labels"),
    ]


def fibres() -> Layers:
    image, psf = scenes.blurred_fibres()
    grid = {"scale": scenes.VOXEL, "units": ("um",) * 3, "colormap": "magma"}
    return [
        _image(image, "fibres (simulated)", "ZYX", **grid),
        _image(psf, "PSF (computed)", "ZYX", visible=False, **grid),
    ]


def movie() -> Layers:
    grid = {"scale": (30, 0.4, 0.4), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}
    return [_image(scenes.moving_cells(), "moving nuclei (simulated)", "TYX", **grid)]


def nuclei() -> Layers:
    image, seeds = scenes.painted_nuclei()
    return [_image(image, "nuclei (simulated)", "YX"), (seeds, {"name": "strokes"}, "labels")]
