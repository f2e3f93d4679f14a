"""Denoising and deconvolution with nothing set, on images that chose few constants or none."""

from functools import partial

import numpy as np
from common import psnr, read, table
from denoising import tuned_blur
from restoration import BELL, unblurred
from skimage import restoration, transform

import napari_primaldual as npd

PHOTONS = (5, 50, 500)
SIDE = 192


def scene(image):
    """From 0 to about 1. A large image is halved, which lowers its own noise."""
    grey = image[..., :3].mean(-1) if image.ndim == 3 else image
    if min(grey.shape) >= 2 * SIDE:
        grey = transform.downscale_local_mean(grey, 2)
    y, x = (max(n - SIDE, 0) // 2 for n in grey.shape)
    middle = grey[y : y + SIDE, x : x + SIDE]
    return (middle - middle.min()) / (np.percentile(middle, 99.9) - middle.min())


def scenes(bench):
    groups = {
        "Fluorescent nuclei": bench.find("segment/dsb2018/fluo*/image.png"),
        "Histology": bench.find("segment/experiments/histology/*/image.png"),
        "EM, which had a say": bench.find("segment/isbi2012/*/image.png"),
    }
    images = {name: [read(file) for file in files] for name, files in groups.items()}
    images["Other EM"] = bench.read("segment/gala_em_3d/image.tif")[5::10]
    return {f"{name} ({len(group)})": list(map(scene, group)) for name, group in images.items()}


def recorded(light, rng):
    return (rng.poisson(light) + rng.standard_normal(light.shape)).astype(np.float32)


def denoising_gains(truth, rng):
    """Over wavelet shrinkage with nothing set, and a tuned blur, TV and non-local means."""
    noisy, score = recorded(truth, rng), partial(psnr, truth=truth)
    sd = float(np.std(noisy - truth))
    means = partial(restoration.denoise_nl_means, noisy, 5, 6, sigma=sd, preserve_range=True)
    peers = (
        score(restoration.denoise_wavelet(noisy)),
        tuned_blur(noisy, score),
        max(
            score(restoration.denoise_tv_chambolle(noisy, w * sd)) for w in np.geomspace(0.1, 6, 12)
        ),
        max(score(means(h=h * sd)) for h in (0.3, 0.45, 0.6, 0.8, 1.1)),
    )
    return score(npd.denoise(noisy).image) - np.array(peers)


def deconvolution_gains(truth, rng):
    ours, *peers = unblurred(truth, BELL, partial(recorded, rng=rng))
    return ours - np.array(peers)


def rows(groups, gains):
    rng, every = np.random.default_rng(11), []
    for name, group in groups.items():
        found = np.array([[gains(n * (0.05 + one), rng) for n in PHOTONS] for one in group])
        every.append(found)
        yield name, *map(cell, found.mean(0).T)
    yield "The worst image", *map(cell, np.concatenate(every).min(0).T)


def cell(gains):
    return " / ".join(f"{gain:+.1f}" for gain in gains)


def run(bench):
    groups = scenes(bench)
    peers = ["Wavelets, nothing set", "Tuned blur", "Tuned TV", "Tuned non-local means"]
    table(["Denoising: dB over", *peers], rows(groups, denoising_gains))
    peers = ["Tuned Richardson-Lucy", "Tuned Wiener"]
    table(["Deconvolution: dB over", *peers], rows(groups, deconvolution_gains))
