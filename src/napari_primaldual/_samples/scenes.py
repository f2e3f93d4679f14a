"""The samples' pixels: two pictures that come with scikit-image, and drawn scenes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from .._convex.arrays import Floats
from .._psf.models import compute

VOXEL = (0.25, 0.1, 0.1)
"""Of the 3D scene, in micrometres."""
# The simulated camera, in counts. Its gain is for one photon.
_OFFSET = 100
_GAIN = 4
_READ_NOISE = 5


def photographed(photons: Floats) -> NDArray[np.uint16]:
    """What a 16-bit camera makes of so many expected photons."""
    rng = np.random.default_rng(0)
    detected = rng.poisson(np.maximum(photons, 0))
    counts = _GAIN * detected + rng.normal(_OFFSET, _READ_NOISE, photons.shape)
    return counts.round().astype(np.uint16)


def noisy_cell() -> NDArray[np.uint16]:
    from skimage import data

    return photographed(data.cell() / 6)


def noisy_tissue() -> NDArray[np.uint8]:
    from skimage import data

    photons = np.random.default_rng(0).poisson(data.immunohistochemistry() / 4)
    return (4 * photons).clip(0, 255).astype(np.uint8)


def scratched_tissue() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The picture, and the mask of its damage."""
    from skimage import data

    image = data.immunohistochemistry().copy()
    y, x = np.indices(image.shape[:2])
    mask = (abs(y - 150 - 60 * np.sin(x / 70)) < 3) | (abs(x - 0.4 * y - 220) < 2) | (y % 97 == 60)
    mask |= np.hypot(y - 390, x - 130) < 9
    image[mask] = 0
    return image, mask.astype(np.uint8)


def _fibres() -> NDArray[np.float64]:
    """Thin parabolas through a volume, each of one brightness."""
    rng = np.random.default_rng(1)
    shape = (20, 128, 128)
    volume = np.zeros(shape)
    along = np.linspace(-1, 1, 1200)[:, None]
    for _ in range(16):
        middle = rng.uniform(0.1, 0.9, 3)
        heading = rng.normal(0, 0.4, 3)
        bend = rng.normal(0, 0.2, 3)
        points = (middle + np.array([0.3, 1, 1]) * (along * heading + along**2 * bend)) * shape
        inside = ((points >= 0) & (points < shape)).all(1)
        volume[tuple(points[inside].astype(int).T)] = rng.uniform(0.4, 1)
    return volume


def _confocal_psf() -> Floats:
    optics = {"model": "confocal", "na": 0.9, "wavelength": 0.52, "index": 1.33, "pinhole": 2.0}
    psf = compute(optics | {"voxel": VOXEL}, "ZYX")
    radii = zip(psf.shape, (6, 8, 8), strict=True)
    psf = psf[tuple(slice(n // 2 - r, n // 2 + r + 1) for n, r in radii)]
    return psf / psf.sum()


def blurred_beads() -> NDArray[np.uint16]:
    """A field of beads in the microscope of `blurred_fibres`."""
    rng = np.random.default_rng(3)
    rows, columns = np.mgrid[22:128:42, 22:128:42].reshape(2, -1) + rng.integers(-6, 7, (2, 9))
    beads = np.zeros((20, 128, 128))
    beads[rng.integers(9, 12, 9), rows, columns] = rng.uniform(3e4, 6e4, 9)
    return photographed(2 + signal.fftconvolve(beads, _confocal_psf(), "same"))


def blurred_fibres() -> tuple[NDArray[np.uint16], NDArray[np.float32]]:
    """A confocal stack, and its PSF."""
    psf = _confocal_psf()
    blurred = signal.fftconvolve(_fibres(), psf, "same")
    return photographed(2 + 2000 * blurred), psf.astype(np.float32)


def _nuclei(seed: int = 2, filled: float = 0.8) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Their brightness, and their centres. A share of the places on a loose grid is `filled`."""
    rng = np.random.default_rng(seed)
    side = 256
    grid = np.mgrid[25:side:42, 25:side:42].reshape(2, -1).T
    centers = (grid + rng.integers(-11, 12, grid.shape))[rng.random(len(grid)) < filled]
    y, x = np.indices((side, side))
    bodies = np.zeros((side, side))
    for row, column in centers:
        turned = (x - column + 1j * (y - row)) * np.exp(1j * rng.uniform(0, np.pi))
        inside = np.hypot(turned.real / rng.uniform(13, 18), turned.imag / rng.uniform(10, 13)) < 1
        bodies[inside] = rng.uniform(0.5, 1)
    grain = 1 + 1.2 * ndimage.gaussian_filter(rng.standard_normal(bodies.shape), 1.5)
    return ndimage.gaussian_filter(bodies * grain, 1), centers


def painted_nuclei() -> tuple[NDArray[np.uint16], NDArray[np.uint8]]:
    """The picture, and strokes of 1 on the background and of 2 on three nuclei."""
    light, centers = _nuclei()
    seeds = np.zeros(light.shape, np.uint8)
    seeds[44:47, 20:200] = seeds[60:230, 170:173] = 1
    seeds[ndimage.maximum_filter(light, 5) > 0.1] = 0
    for row, column in centers[[2, 12, 21]]:
        seeds[row - 1 : row + 2, column - 8 : column + 9] = 2
    return photographed(4 + 25 * light), seeds


def wells() -> Iterator[tuple[NDArray[np.uint16], int]]:
    """Pictures of different density and exposure, each with its number of nuclei."""
    for seed, filled, exposure in ((2, 0.8, 1.0), (5, 0.4, 0.6), (6, 0.6, 1.8), (7, 0.9, 1.2)):
        light, centers = _nuclei(seed, filled)
        yield photographed(exposure * (4 + 25 * light)), len(centers)


def moving_cells(photons: float = 150, turn: float = 0.035) -> NDArray[np.uint16]:
    """Nuclei that drift, bleach, and swirl by up to `turn` radians a frame."""
    light = _nuclei()[0]
    y, x = np.indices(light.shape) - len(light) / 2
    frames = []
    for t in range(12):
        swirl = np.exp(1j * turn * t * np.exp(-(x * x + y * y) / 110**2))
        drift = t * (0.8 + 0.3j)
        turned = (x + 1j * y) * swirl - drift
        positions = np.array([turned.imag, turned.real]) + len(light) / 2
        frames.append(0.97**t * ndimage.map_coordinates(light, positions, order=3, mode="mirror"))
    return photographed(5 + photons * np.array(frames))
