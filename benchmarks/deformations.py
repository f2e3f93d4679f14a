"""Pairs of real microscopy that move by a known flow, with fresh shot noise."""

from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy import ndimage

SIDE = 192
TUNING = (
    "cancer_cell_migration",
    "drosophila_gfp_histone",
    "Confocal_BPAE_G",
    "Confocal_BPAE_B",
    "TwoPhoton_MICE",
    "WideField_BPAE_R",
)
HELD_OUT = (
    "golgi_bfa",
    "mitocheck",
    "calcium_2p_sima",
    "pc12_unregistered",
    "Confocal_FISH",
    "TwoPhoton_BPAE_R",
    "WideField_BPAE_G",
)


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    truth: np.ndarray
    counted: np.ndarray

    def error(self, flow):
        """The mean endpoint error."""
        return np.linalg.norm(np.asarray(flow) - self.truth, axis=0)[self.counted].mean()


def scene(bench, name):
    """The middle of a field or of a movie's frame, with a peak of about one."""
    if name[0].isupper():
        image = bench.read(f"denoise/fmd/{name}/gt.png")
    else:
        image = bench.read(f"timelapse/{name}.tif")[3]
    return light_of(image[tuple(slice(max(n - SIDE, 0) // 2, None) for n in image.shape)])


def light_of(image):
    light = ndimage.gaussian_filter(image[(slice(SIDE),) * image.ndim], 0.7)
    return np.clip((light - light.min()) / (np.percentile(light, 99.5) - light.min()), 0, 2)


def _warped(light, truth):
    first = ndimage.map_coordinates(light, np.indices(light.shape) + truth, mode="nearest").clip(0)
    return Pair(first, light, truth, first > np.median(first))


def _waves(rng, shape, width, most):
    noise = rng.standard_normal((len(shape), *shape))
    waves = ndimage.gaussian_filter(noise, (0, *[width] * len(shape)), mode="wrap")
    return waves * most / abs(waves).max()


def smooth(light, rng):
    """Tissue that bends, by up to three pixels."""
    return _warped(light, _waves(rng, light.shape, 25, 3))


def swirling(light, rng):
    """Cytoplasm that streams in eddies, by up to five pixels."""
    return _warped(light, _waves(rng, light.shape, 10, 5))


def sliding(light, rng):
    """Cells about 50 pixels wide, each with a step of its own, which cover each other's edges."""
    centers = rng.random((light.size // 50**light.ndim + 1, light.ndim)) * light.shape
    places = np.moveaxis(np.indices(light.shape), 0, -1)
    cell = np.linalg.norm(places[..., None, :] - centers, axis=-1).argmin(-1)
    return _warped(light, np.moveaxis(rng.normal(0, 1.5, centers.shape)[cell], -1, 0))


def vesicles(light, rng):
    """Spots that jump 4 to 10 pixels over a dimmer, bending cell. Only their centres count."""
    cell = _warped(0.3 * light, _waves(rng, light.shape, 25, 1))
    first, second, truth = cell[:3]
    counted, places = np.zeros(light.shape, bool), np.moveaxis(np.indices(light.shape), 0, -1)
    for start in rng.integers(12, np.subtract(light.shape, 12), (light.size // 1500, light.ndim)):
        step = rng.standard_normal(light.ndim)
        step *= rng.uniform(4, 10) / np.linalg.norm(step)
        width, peak = rng.uniform(1.2, 2.5), rng.uniform(0.5, 1.5)
        for image, place in ((first, start), (second, start + step)):
            image += peak * np.exp(-((places - place) ** 2).sum(-1) / (2 * width**2))
        truth[(slice(None), *start)], counted[tuple(start)] = step, True
    return Pair(first, second, truth, counted)


MOTIONS = (smooth, swirling, sliding, vesicles)


def photographed(name, light, motion, photons):
    """The scene before and after a motion, at a peak of so many photons."""
    rng = np.random.default_rng(crc32(f"{name} {motion.__name__}".encode()))
    pair = motion(light, rng)
    first, second = (np.float32(rng.poisson(photons * frame) / photons) for frame in pair[:2])
    return pair._replace(first=first, second=second)
