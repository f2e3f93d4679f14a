"""Denoising with nothing set on further microscopes, under simulated faults, and along movies."""

from functools import partial

import numpy as np
import tifffile
from common import fitted_psnr, psnr, read, table
from denoising import tuned_blur
from scipy import ndimage, special

import napari_primaldual as npd

MOVIES = ("cancer_cell_migration", "mitocheck", "golgi_bfa", "drosophila_gfp_histone")


def microscope(folder):
    grey = (
        np.atleast_3d(read(folder / f"{name}.png"))[..., :3].max(-1) for name in ("noisy", "gt")
    )
    noisy, truth = (image[:512, :512] for image in grey)
    score = partial(fitted_psnr, truth=truth, peak=255)
    return folder.name, f"{score(npd.denoise(noisy).image) - tuned_blur(noisy, score):+.1f}"


def faults(scene):
    rng, (y, x) = np.random.default_rng(7), np.indices(scene.shape)
    light = 2 + 30 * scene
    shot = rng.poisson(light) + rng.normal(0, 1.5, light.shape)
    smear = ndimage.gaussian_filter1d(shot - light, 1.5)
    rays = sum(np.exp(-((y - row) ** 2) / 5) for row in rng.uniform(0, len(y), 16))
    shadows = np.exp(-0.6 * rays * special.expit((x - 40) / 10))
    black = 30 * np.maximum(scene - np.median(scene), 0) + 0.02
    cases = {
        "None": (shot, light),
        "Photon counts on black": (rng.poisson(black) * 1.0, black),
        "One hot pixel in a thousand": (shot + 300 * (rng.random(y.shape) < 1e-3), light),
        "Log-normal read noise": (shot + rng.normal(0, 2 * rng.lognormal(0, 0.7, y.shape)), light),
        "A ripple as high as the noise": (shot + 3 * np.sin(1.1 * x + 0.4 * y), light),
        "Noise smeared along rows": (light + smear * (shot - light).std() / smear.std(), light),
        "Row offsets, with `stripes`": (shot + rng.normal(0, 3, (len(y), 1)), light),
        "Shadows, with `stripes`": (rng.poisson(light * shadows) * 1.0, light),
    }
    for name, (image, truth) in cases.items():
        result = npd.denoise(image, stripes="rows" if "stripes" in name else None).image
        score = partial(psnr, truth=truth)
        yield name, f"{score(result):.1f}", f"{tuned_blur(image, score):.1f}"


def movie(name, frames):
    low, high = np.percentile(frames, [1, 99.9])
    truth, rng = 0.3 + 10 * ((frames - low) / (high - low)).clip(0), np.random.default_rng(7)
    noisy = (rng.poisson(truth) + rng.standard_normal(truth.shape)).astype(np.float32)
    apart, along = (npd.denoise(noisy, axes="TYX", smooth_time=s).image for s in (0, "auto"))
    return name, f"{psnr(along, truth) - psnr(apart, truth):+.1f}"


def run(bench):
    table(["Microscope", "dB over the tuned blur"], map(microscope, bench.find("cameras/*")))
    field = ndimage.gaussian_filter(bench.read("denoise/*/Confocal_FISH/gt.png"), 0.7)
    field = (field - field.min()) / np.ptp(np.percentile(field, [0, 99.8]))
    table(["Fault", "PSNR", "Tuned blur"], faults(field[128:384, 128:384]))
    movies = {}
    for name in MOVIES:
        frames = tifffile.imread(bench.find(f"timelapse/{name}.tif")[0]).squeeze()[-9:, :192, :192]
        movies[name] = ndimage.gaussian_filter(frames * 1.0, (0, 0.8, 0.8))
    y, x = np.indices((192, 192)) + 150.0
    step = np.array([1 + np.sin(x / 40), 1.5 * np.cos(y / 50)])
    crawl = [ndimage.map_coordinates(field, [y, x] + t * step) for t in range(9)]
    movies["A field that crawls"] = np.array(crawl)
    table(["Movie", "dB over frame by frame"], map(movie, movies, movies.values()))
