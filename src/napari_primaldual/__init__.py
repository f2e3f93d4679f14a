"""Variational image restoration for microscopy, on one primal-dual solver.

Only the names in `__all__` and in `convex` are public.
"""

from importlib.metadata import version as _version

from . import convex
from ._solver.report import Cancelled, Progress, Report
from ._tasks.denoising import denoise, fuse
from ._tasks.results import ImageResult

__version__ = _version("napari-primaldual")
__all__ = ["Cancelled", "ImageResult", "Progress", "Report", "convex", "denoise", "fuse"]
