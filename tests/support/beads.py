"""Beads whose PSF is known exactly, and a camera to record them with."""

import numpy as np


def spots(shape, centers, sigma=2.0, heights=1.0):
    """Gaussians, evaluated at each voxel."""
    grid = np.indices(shape, sparse=True)
    sigmas = np.broadcast_to(sigma, len(shape))
    total = np.zeros(shape)
    for center, height in zip(centers, np.broadcast_to(heights, len(centers)), strict=True):
        squares = sum(((i - c) / s) ** 2 for i, c, s in zip(grid, center, sigmas, strict=True))
        total += height * np.exp(-squares / 2)
    return total


def recorded(photons, seed=0):
    """With a gain of 2, an offset of 100 and a read noise of 3."""
    rng = np.random.default_rng(seed)
    return 2 * rng.poisson(np.maximum(photons, 0)) + rng.normal(100, 3, photons.shape)


def same_size(*psfs):
    """Centred arrays with odd sides, each with a sum of one, padded to one shape."""
    shape = np.max([np.shape(psf) for psf in psfs], axis=0)
    return [np.pad(psf, ((shape - np.shape(psf)) // 2)[:, None]) / np.sum(psf) for psf in psfs]
