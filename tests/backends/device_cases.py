"""Calls that reach the steps which only some images need, for the stand-in for CuPy."""

from functools import partial

import numpy as np
import pytest
from phantoms import rng, texture
from scipy import ndimage
from task_cases import COUNTS, MOVIE, PLANE, VOLUME

import napari_primaldual as npd
from napari_primaldual._tasks.deconvolve import defaults


def _as_large_stack(image, psf, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(defaults, "LARGE_STACK", 0)
        return npd.deconvolve(image, psf, **keywords | {"tol": defaults.TOL})


def _jumping_spots():
    points = np.zeros((2, 80, 85), np.float32)
    for y, x in [(20, 20), (24, 55), (60, 30)]:
        points[0, y, x] = points[1, y - 5, x + 7] = 40
    cell = texture(points.shape[1:], 4).astype(np.float32)
    return 0.3 * cell + ndimage.gaussian_filter(points, (0, 1.3, 1.3))


def _with_process():
    labels = np.zeros(PLANE.shape, int)
    labels[5:15, 5:15], labels[10, 15:44], labels[25:33, 8:20] = 1, 1, 2
    return labels, (labels > 0) + 0.1 * PLANE


_HOLED = PLANE.copy()
_HOLED[5:19, 7:16] = np.nan
_PADDED = np.pad(COUNTS, [(0, 0), (12, 0)])
_GAPPED = MOVIE[:2].copy()
_GAPPED[1, 5:9, 20:30] = np.nan
_SAMPLES = np.fft.fftn(PLANE), rng().random(PLANE.shape) < 0.5
SPECIAL = {
    "holes": partial(npd.denoise, _HOLED, weight=0.2),
    "wavelet camera": partial(
        npd.denoise, COUNTS, weight=3, regularizer="wavelet", noise=npd.Camera(3, 100, 4, 200)
    ),
    "wavelet thin": partial(npd.denoise, VOLUME[:5], weight=0.05, regularizer="wavelet"),
    "wavelet blur": partial(npd.deconvolve, PLANE, 1.0, weight=0.01, regularizer="wavelet"),
    "wavelet streak": partial(
        npd.deconvolve, VOLUME, rng().random((9, 3, 4)), weight=0.01, regularizer="wavelet"
    ),
    "wavelet fista": partial(
        npd.denoise, PLANE, weight=0.05, regularizer="wavelet", algorithm="fista"
    ),
    "wavelet samples": partial(npd.reconstruct_fourier, *_SAMPLES),
    "tgv samples": partial(npd.reconstruct_fourier, *_SAMPLES, regularizer="tgv"),
    "admm impulse": partial(npd.denoise, VOLUME, noise="impulse", weight=0.5, algorithm="admm"),
    "padded": partial(npd.deconvolve, _PADDED, 1.0, weight=0.5),
    "large stack": partial(
        _as_large_stack, np.minimum(VOLUME, 0.9), 0.5, weight=0.01, regularizer="tv", background=0
    ),
    "spots": partial(npd.optical_flow, *_jumping_spots()),
    "stabilize in part": partial(npd.stabilize, _GAPPED, mask=np.tri(45, 53, 30), border="nan"),
    "process": partial(npd.refine_labels, *_with_process()),
}
