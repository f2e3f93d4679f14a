"""A small call for each kind of kernel, on odd sizes. Each takes the shared keywords."""

from functools import partial

import numpy as np
from phantoms import balls, blocks, camera, rng, specimen, texture

import napari_primaldual as npd

PLANE, VOLUME = (blocks(shape).astype(np.float32) for shape in ((37, 45), (9, 21, 19)))
COUNTS = camera(30 * specimen((45, 51))).astype(np.uint16)
DEEP = {"spacing": (2, 1, 1)}


def _hole(image):
    mask = rng().random(image.shape) < 0.1
    mask[..., 5:19, 7:16] = True
    return image, mask


def _pair(shape):
    image = texture(shape).astype(np.float32)
    return image, np.roll(image, (1, -2), (-2, -1))


def _strokes(image, count):
    seeds = np.zeros(image.shape, np.uint8)
    seeds[..., 1, 1:8], seeds[..., image.shape[-2] // 2, 6:12] = 1, 2
    seeds[..., -2, -6:] = 3 * (count > 2)
    return image, seeds


def _dotted():
    centres = np.mgrid[10:50:14, 10:50:14].reshape(2, -1).T
    seeds = balls((50, 53), centres, 1)
    seeds[0] = 20
    return (balls((50, 53), centres, 6) > 0) + blocks((50, 53)).astype(np.float32), seeds


_COLOURS = np.stack([PLANE, PLANE[::-1]])
CALLS = {
    "rof": partial(npd.denoise, PLANE, weight=0.2),
    "rof 3D": partial(npd.denoise, VOLUME, weight=0.2, **DEEP),
    "huber": partial(npd.denoise, PLANE.astype(float), weight=0.2, huber=0.1),
    "automatic": partial(npd.denoise, COUNTS),
    "bandlimited 3D": partial(npd.denoise, VOLUME, weight=0.05, blur=1, **DEEP),
    "tgv": partial(npd.denoise, PLANE, weight=0.1, regularizer="tgv"),
    "tgv 3D": partial(npd.denoise, VOLUME, weight=0.1, regularizer="tgv"),
    "poisson": partial(npd.denoise, COUNTS, noise="poisson", weight=0.1),
    "coupled": partial(npd.denoise, _COLOURS, axes="CYX", couple_channels=True, weight=0.1),
    "fuse": partial(npd.fuse, VOLUME[:3], noise="impulse"),
    "inpaint": partial(npd.inpaint, *_hole(PLANE)),
    "inpaint 3D": partial(npd.inpaint, *_hole(VOLUME), regularizer="tv", **DEEP),
    "inpaint jointly": partial(npd.inpaint, *_hole(PLANE), weight=0.1),
    "deconvolve": partial(npd.deconvolve, COUNTS, 1.0),
    "deconvolve 3D": partial(npd.deconvolve, VOLUME, 0.5, weight=0.01, regularizer="tgv"),
    "zoom": partial(npd.zoom, PLANE[:20, :17], (2, 3)),
    "flow": partial(npd.optical_flow, *_pair((37, 45))),
    "flow plain": partial(npd.optical_flow, *_pair((2, 37, 45)), axes="CYX", model="plain"),
    "flow 3D": partial(npd.optical_flow, *_pair((7, 25, 27)), quality="fast", **DEEP),
    "stabilize": partial(npd.stabilize, np.stack(_pair((37, 45))), reference="running"),
    "two classes": partial(npd.segment, *_strokes(PLANE, 2)),
    "tight": partial(npd.segment, *_strokes(PLANE, 3), relaxation="tight"),
    "classes 3D": partial(npd.segment, *_strokes(VOLUME, 3), **DEEP),
    "objects": partial(npd.segment, *_dotted(), mode="objects"),
    "refine": partial(npd.refine_labels, np.digitize(PLANE, [0.3, 0.6]), PLANE),
}

# These look at a whole image at once, and so cannot be chunked.
_SAMPLED = rng().random(PLANE.shape) < 0.5
WHOLE = {
    "wavelet": partial(npd.inpaint, *_hole(PLANE), regularizer="wavelet"),
    "curvelet": partial(npd.denoise, PLANE, weight=0.05, regularizer="curvelet"),
    "fourier form": partial(npd.deconvolve, PLANE, 1.0, weight=0.01, form="fourier"),
    "samples": partial(npd.reconstruct_fourier, np.fft.fftn(PLANE), _SAMPLED, regularizer="tv"),
    "fista": partial(npd.denoise, PLANE, weight=0.1, algorithm="fista"),
    "admm": partial(npd.denoise, PLANE, weight=0.1, algorithm="admm"),
    "many tight": partial(npd.segment, PLANE[:16, :17], n_classes=5, relaxation="tight"),
}


def _drifting(shape, count, photons=200, dirt=0):
    """A scene that passes by, with a hot pixel and with `dirt` on the camera."""
    scene = texture(shape[:-2] + tuple(n + 2 * count for n in shape[-2:]))
    frames = [scene[..., t : t + shape[-2], 2 * t : 2 * t + shape[-1]] for t in range(count)]
    movie = rng().poisson(photons * np.array(frames) + dirt * texture(shape, 1, 3))
    movie[..., 9, 11] = 60 * photons
    return movie.astype(np.float32)


MOVIE = _drifting((45, 53), 4)
_HOLED = MOVIE.copy()
_HOLED[1, 5:9, 20:30] = np.nan
# Drift is no convex problem, and so takes no engine and has no energy.
DRIFTS = {
    "drift": partial(npd.correct_drift, MOVIE),
    "drift with holes": partial(npd.correct_drift, _HOLED, mask=np.tri(45, 53, 30), border="edge"),
    "drift behind dirt": partial(npd.correct_drift, _drifting((45, 53), 7, dirt=300)),
    "rigid drift": partial(npd.correct_drift, MOVIE[:3], motion="rigid", border="crop"),
    "drift 3D": partial(npd.correct_drift, _drifting((7, 25, 27), 3), axes="TZYX", **DEEP),
}


def assert_same_drift(result, wanted):
    np.testing.assert_allclose(result.shifts, wanted.shifts, rtol=0, atol=1e-4)
    np.testing.assert_allclose(result.angles, wanted.angles, rtol=0, atol=1e-4)
    np.testing.assert_allclose(result, wanted, rtol=0, atol=5e-5 * np.nanmax(wanted))
    assert np.array_equal(result.flagged, wanted.flagged)


def assert_alike(result, wanted):
    """To rounding, which the medians of optical flow amplify."""
    found, main = np.asarray(result), np.asarray(wanted)
    if main.dtype.kind == "f":
        tolerance = 0.01 if hasattr(wanted, "flow") else 5e-5 * np.ptp(main)
        np.testing.assert_allclose(found, main, rtol=0, atol=tolerance)
    else:
        assert np.array_equal(found, main)
        np.testing.assert_allclose(result.confidence, wanted.confidence, atol=2e-3)
    last = [r.report.history[-1] for r in (result, wanted)]
    np.testing.assert_allclose(last[0].energy, last[1].energy, rtol=0.01)
