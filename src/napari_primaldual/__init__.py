"""Variational image restoration for microscopy, on one primal-dual solver.

Only the names in `__all__` and in `convex` are public.
"""

from . import convex
from ._execution.results import FlowResult, ImageResult, LabelsResult, StableResult
from ._inputs.camera import Camera
from ._inputs.recipe_format import VERSION as _VERSION
from ._solver.report import Cancelled, Progress, Report, Stopped
from ._tasks.deconvolve.api import deconvolve, zoom
from ._tasks.denoise.api import denoise, fuse
from ._tasks.inpaint.api import inpaint
from ._tasks.optical_flow.api import optical_flow, optical_flow_series, stabilize
from ._tasks.reconstruct_fourier import reconstruct_fourier
from ._tasks.segment.api import refine_labels, segment

__version__ = _VERSION
__all__ = [
    "Camera",
    "Cancelled",
    "FlowResult",
    "ImageResult",
    "LabelsResult",
    "Progress",
    "Report",
    "StableResult",
    "Stopped",
    "convex",
    "deconvolve",
    "denoise",
    "fuse",
    "inpaint",
    "optical_flow",
    "optical_flow_series",
    "reconstruct_fourier",
    "refine_labels",
    "segment",
    "stabilize",
    "zoom",
]
