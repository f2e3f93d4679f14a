"""Denoising with nothing set, beside filters that are tuned on the truth for each image."""

from functools import partial

import numpy as np
from common import fitted_psnr, psnr, read, table
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_primaldual as npd


def tuned_blur(noisy, score):
    return max(score(ndimage.gaussian_filter(noisy, s)) for s in np.geomspace(0.3, 6, 24))


def region_means(image):
    return image[:504, :504].reshape(21, 24, 21, 24).mean((1, 3))


def real(folder):
    frames, truth = (
        np.stack([read(p) for p in sorted(folder.glob("noisy*"))]),
        read(folder / "gt.png"),
    )
    noisy, score = frames[0], partial(fitted_psnr, truth=truth, peak=255)
    result = npd.denoise(noisy).image
    tv = max(score(denoise_tv_chambolle(noisy, w)) for w in np.geomspace(3, 130, 9))
    fused = score(npd.fuse(frames).image) - score(frames.mean(0))
    everywhere = npd.denoise(noisy, keep_light="everywhere").image
    moved = (
        np.percentile(100 * abs(region_means(u) / region_means(noisy) - 1), 95)
        for u in (result, everywhere)
    )
    return (
        folder.name,
        score(result),
        tuned_blur(noisy, score),
        tv,
        fused,
        *moved,
        score(everywhere),
    )


def simulated(name, scene):
    rng, gains = np.random.default_rng(1), []
    for photons in (1, 10, 100, 1000):
        truth = photons * (0.05 + scene / scene.max())
        noisy = rng.poisson(truth) + rng.normal(0, 0.5, truth.shape)
        score = partial(psnr, truth=truth)
        gains.append(score(npd.denoise(noisy).image) - tuned_blur(noisy, score))
    return name, *(f"{gain:+.1f}" for gain in gains)


def spots(peak):
    """Spots of sigma 1.3 on 10 photons of background. The integral is within 9 x 9 pixels."""
    points = np.zeros((256, 256))
    points[16::32, 16::32] = 1
    shape = ndimage.gaussian_filter(points, 1.3)
    result = (
        npd.denoise(np.random.default_rng(1).poisson(10 + peak * shape / shape.max())).image - 10
    )
    integral = 81 * ndimage.uniform_filter(result, 9)[points > 0].mean() * shape.max()
    return peak, f"{result[points > 0].mean() / peak:.0%}", f"{integral / peak:.0%}"


def run(bench):
    rows = [real(folder) for folder in bench.find("denoise/*/*")]
    rows.append(("Mean", *np.mean([row[1:] for row in rows], 0)))
    head = ["Field", "PSNR", "Tuned blur", "Tuned TV", "`fuse` over the mean, dB"]
    table([*head, "Means of 24² move, %", "With the light kept everywhere", "PSNR then"], rows)
    tissue = 255.0 - data.immunohistochemistry()[:256, :256, 2]
    scenes = {f"Tissue, PSF σ {s}": ndimage.gaussian_filter(tissue, s) ** 3 for s in (0.7, 1.5, 3)}
    scenes |= {"Sharp edges": data.camera()[60:316, 150:406] * 1.0}
    head = ["dB over the tuned blur, at a peak of", "1 photon", "10", "100", "1000"]
    table(head, map(simulated, scenes, scenes.values()))
    table(["Spot's peak, photons", "Peak kept", "Integral kept"], map(spots, (10, 30, 100, 1000)))
