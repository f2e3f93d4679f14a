"""Variational image restoration for microscopy, on one primal-dual solver.

Only the names in `__all__` and in `convex` are public. Each is imported on first use, because
napari imports this package on its main thread, and the whole of it takes most of a second.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import convex
    from ._estimation.classifier import Classifier
    from ._execution.results import DriftResult, FlowResult, ImageResult, LabelsResult, StableResult
    from ._inputs.camera import Camera
    from ._io.api import run_recipe
    from ._samples.api import sample
    from ._solver.report import Cancelled, Progress, Report, Stopped
    from ._tasks.correct_drift.api import apply_motion, correct_drift
    from ._tasks.deconvolve.api import deconvolve, zoom
    from ._tasks.denoise.api import denoise, fuse
    from ._tasks.distill_psf import distill_psf
    from ._tasks.inpaint.api import inpaint
    from ._tasks.optical_flow.api import optical_flow, optical_flow_series, stabilize
    from ._tasks.reconstruct_fourier import reconstruct_fourier
    from ._tasks.segment.api import refine_labels, segment
    from ._tasks.segment.train import train_classifier

    __version__: str

__all__ = [
    "Camera",
    "Cancelled",
    "Classifier",
    "DriftResult",
    "FlowResult",
    "ImageResult",
    "LabelsResult",
    "Progress",
    "Report",
    "StableResult",
    "Stopped",
    "apply_motion",
    "convex",
    "correct_drift",
    "deconvolve",
    "denoise",
    "distill_psf",
    "fuse",
    "inpaint",
    "optical_flow",
    "optical_flow_series",
    "reconstruct_fourier",
    "refine_labels",
    "run_recipe",
    "sample",
    "segment",
    "stabilize",
    "train_classifier",
    "zoom",
]
_HOMES = {
    "._estimation.classifier": ("Classifier",),
    "._execution.results": (
        "DriftResult",
        "FlowResult",
        "ImageResult",
        "LabelsResult",
        "StableResult",
    ),
    "._inputs.camera": ("Camera",),
    "._io.api": ("run_recipe",),
    "._samples.api": ("sample",),
    "._solver.report": ("Cancelled", "Progress", "Report", "Stopped"),
    "._tasks.correct_drift.api": ("apply_motion", "correct_drift"),
    "._tasks.deconvolve.api": ("deconvolve", "zoom"),
    "._tasks.denoise.api": ("denoise", "fuse"),
    "._tasks.distill_psf": ("distill_psf",),
    "._tasks.inpaint.api": ("inpaint",),
    "._tasks.optical_flow.api": ("optical_flow", "optical_flow_series", "stabilize"),
    "._tasks.reconstruct_fourier": ("reconstruct_fourier",),
    "._tasks.segment.api": ("refine_labels", "segment"),
    "._tasks.segment.train": ("train_classifier",),
}


def __getattr__(name: str) -> object:
    if name == "convex":
        return _import_module(".convex", __name__)
    if name == "__version__":
        return _import_module("._inputs.recipe_format", __name__).VERSION
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(home, __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"} - {"TYPE_CHECKING"})
