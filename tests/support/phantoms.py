"""Seeded pictures with a known truth."""

import numpy as np
from scipy import ndimage


def rng(seed=0):
    return np.random.default_rng(seed)


def blocks(shape, noise=0.1, seed=0):
    """A bright box on a ramp, in about [0, 1]."""
    image = 0.2 + 0.2 * np.indices(shape)[-1] / shape[-1]
    image[tuple(slice(n // 4, n - n // 3) for n in shape)] += 0.5
    return image + noise * rng(seed).standard_normal(shape)


def texture(shape, sigma=2.0, seed=0):
    """Smooth detail in [0, 1]."""
    image = ndimage.gaussian_filter(rng(seed).standard_normal(shape), sigma)
    return (image - image.min()) / np.ptp(image)


def specimen(shape, sigma=1.5, seed=0):
    """Blurred bodies and spots on a dark ground, in [0, 1]."""
    bodies = texture(shape, 7, seed)
    spots = rng(seed + 1).random(shape) < 0.002
    image = ndimage.gaussian_filter((bodies > 0.5) * bodies + 12.0 * spots, sigma)
    return image / image.max()


def camera(photons, gain=3.0, offset=100.0, read=4.0, seed=0):
    return gain * rng(seed).poisson(photons) + rng(seed + 1).normal(offset, read, photons.shape)


def balls(shape, centres, radius, spacing=None):
    """Labels from 1, where each pixel goes to the nearest centre."""
    places = np.moveaxis(np.indices(shape), 0, -1)[..., None, :]
    distances = np.linalg.norm((places - centres) * (spacing or 1), axis=-1)
    return np.where(distances.min(-1) < radius, distances.argmin(-1) + 1, 0)


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def decibels(result, rival, truth):
    """How far the result is ahead."""
    return 20 * np.log10(rmse(rival, truth) / rmse(result, truth))
