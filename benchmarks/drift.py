"""Drift correction on real fields with known shifts, and on a long movie. The latter needs Linux.

`--scale` multiplies the 10,000 frames of that movie.
"""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from common import fresh, table
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_primaldual as npd

FIELDS = "TwoPhoton_BPAE_R", "WideField_BPAE_G", "Confocal_FISH"
FRAMES, SIDE = 30, 192


def correlated(movie):
    """Band-passed frames, against the first and then twice against their aligned mean."""
    window = np.outer(*map(np.hanning, movie.shape[1:]))
    fine, coarse = (ndimage.gaussian_filter(np.float32(movie), (0, s, s)) for s in (1.5, 8))
    bands, shifts = fine - coarse, np.zeros((len(movie), 2))
    for turn in range(3):
        moved = [ndimage.shift(b, -s, order=1) * window for b, s in zip(bands, shifts, strict=True)]
        template = np.mean(moved, axis=0) if turn else moved[0]
        keywords = {"upsample_factor": 20, "normalization": None}
        shifts -= [phase_cross_correlation(template, frame, **keywords)[0] for frame in moved]
    return shifts


def faults(light, rng):
    """The photons of each kind of movie."""
    y, x = np.indices(light.shape[1:]) - SIDE / 2
    yield "100 photons", 100 * light
    yield "5 photons", 5 * light
    yield "Bleaching from 100 to 3", np.geomspace(100, 3, FRAMES)[:, None, None] * light
    yield "Haze with a vignette", (100 + 100 * light) * np.exp(-(y**2 + x**2) / SIDE**2 * 6)
    yield "Hot pixels", 20 * light + 5000 * (rng.random(y.shape) < 2e-3)
    yield "Cosmic rays", 20 * light + 50000 * (rng.random(light.shape) < 1e-4)
    specks = ndimage.gaussian_filter(np.float32(rng.random(y.shape) < 1e-3), 1.5)
    yield "Dust", (50 + 100 * light) * np.exp(-10 * specks)


def accuracy(bench):
    rng, rows = np.random.default_rng(0), {}
    for name in FIELDS:
        field = ndimage.gaussian_filter(
            bench.read(f"denoise/fmd/{name}/gt.png")[128:384, 128:384], 0.6
        )
        field = (field - field.min()) / np.ptp(field)
        shifts = np.cumsum(rng.normal(0.3, 0.8, (FRAMES, 2)), axis=0)
        light = np.array([ndimage.shift(field, by)[32:, 32:][:SIDE, :SIDE] for by in shifts])
        for fault, photons in faults(light.clip(0), rng):
            movie, row = rng.poisson(photons + 0.5), []
            for method in (lambda movie: npd.correct_drift(movie).shifts, correlated):
                errors = method(movie) - shifts
                row.append(np.hypot(*(errors - np.median(errors, axis=0)).T).mean())
            rows.setdefault(fault, []).append(row)
    return ((fault, *np.mean(errors, axis=0)) for fault, errors in rows.items())


def long_movie(frames):
    """From a TIFF to an OME-Zarr, in a new process."""
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.standard_normal((640, 640)), 3)
    light = np.float32(30 + 10 * scene / scene.std()).clip(1)
    shots = rng.poisson(light, (16, *light.shape)).astype(np.uint16)
    shifts = np.round(50 * np.sin(np.outer(range(frames), (1 / 170, 1 / 410)))).astype(int)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "movie.tif"
        pages = (shots[t % 16, 64 - y :, 64 - x :][:512, :512] for t, (y, x) in enumerate(shifts))
        tifffile.imwrite(path, pages, shape=(frames, 512, 512), dtype=np.uint16, bigtiff=True)
        setup = (
            "import tifffile, zarr\n"
            f"movie = zarr.open(tifffile.imread({str(path)!r}, aszarr=True), mode='r')\n"
            f"npd.correct_drift(movie[:8], out={folder!r} + '/first.zarr')"
        )
        call = (
            f"result = npd.correct_drift(movie, out={folder!r} + '/out.zarr', memory='1GB')\n"
            f"np.save({folder!r} + '/shifts.npy', result.shifts)"
        )
        run = fresh(setup, call)
        error = np.hypot(*(np.load(Path(folder) / "shifts.npy") - shifts).T).max()
    return frames, frames / run["seconds"], frames / run["cpu"], run["peak"] / 1e9, error


def run(bench):
    head = ["Frames of 512²", "Frames/s", "Frames per CPU second", "Peak GB", "Worst error"]
    table(head, [long_movie(round(10_000 * bench.scale))])
    if bench.data:
        table(["Error in pixels", "correct_drift", "Correlation"], accuracy(bench))
