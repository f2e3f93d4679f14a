"""Whole calls on the ROF model, beside scikit-image and PyProximal."""

import tempfile
from bisect import bisect_left
from functools import partial

import numpy as np
import pylops
import pyproximal
from common import fresh, noisy_camera, rmse, seconds, table
from skimage.restoration import denoise_tv_chambolle

import napari_primaldual as npd

WEIGHT = 1 / 8


def ours(image, count):
    return npd.denoise(image, weight=WEIGHT, tol=0, max_iter=count).image


def scikit_image(image, count):
    return denoise_tv_chambolle(image, WEIGHT, eps=0, max_num_iter=count)


def py_proximal(image, count):
    k = pylops.Gradient(image.shape, kind="forward", dtype=image.dtype)
    terms = pyproximal.L2(b=image.ravel()), pyproximal.L21(image.ndim, WEIGHT)
    tau = 0.05  # The best of 0.01, 0.02, 0.05, 0.1 and 0.35.
    solve = pyproximal.optimization.primaldual.PrimalDual
    return solve(*terms, k, image.ravel(), tau, 1 / (4 * image.ndim * tau), niter=count).reshape(
        image.shape
    )


def time_to_accuracy(solve, image, exact):
    def accurate(count):
        return rmse(solve(image, count), exact) <= 1e-3

    high = next(2**n for n in range(4, 14) if accurate(2**n))
    counts = range(high // 2, high + 1, max(1, high // 32))
    count = counts[bisect_left(counts, True, key=accurate)]
    return seconds(partial(solve, image, count), 15 if solve is ours else 1)


def beside_peers(shape):
    image = noisy_camera(shape)
    exact = npd.denoise(image.astype(float), weight=WEIGHT, tol=1e-9).image
    own, *peers = (time_to_accuracy(s, image, exact) for s in (ours, scikit_image, py_proximal))
    default, theirs = (
        partial(npd.denoise, image, weight=WEIGHT),
        partial(denoise_tv_chambolle, image, WEIGHT),
    )
    gains = (
        seconds(theirs, 5) / seconds(default, 15),
        rmse(theirs(), exact) / rmse(default(), exact),
    )
    return shape, 1000 * own, *(peer / own for peer in peers), *gains


def scaling(shape):
    setup = f"from common import noisy_camera; g = noisy_camera({shape})\n"
    setup += "npd.denoise(g[..., :40, :40], weight=0.125)"
    repeats = max(1, 2**22 // np.prod(shape))
    call = f"for _ in range({repeats}): npd.denoise(g, weight=0.125, tol=0, max_iter=192)"
    both, one = (
        min((fresh(setup, call, NUMBA_NUM_THREADS=n) for _ in range(3)), key=lambda r: r["seconds"])
        for n in "21"
    )
    images = 1 + (both["peak"] - both["held"]) / (4 * np.prod(shape))
    cost = 1e9 * both["seconds"] / (192 * repeats * np.prod(shape))
    return shape, cost, one["seconds"] / both["seconds"], images if repeats == 1 else ""


def starting(name, weight):
    """Two processes in turn, on a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        np.save(f"{cache}/image.npy", noisy_camera((512, 512)))
        call = f"npd.denoise(np.load('{cache}/image.npy'), weight={weight})"
        return name, *(fresh("", call, NUMBA_CACHE_DIR=cache)["all"] for _ in range(2))


def run(bench):
    head = ["ROF", "ms to RMSE 1e-3", "× faster than scikit-image", "× PyProximal"]
    table(
        [*head, "Defaults: × faster", "× closer"], map(beside_peers, [(512, 512), (32, 128, 128)])
    )
    head = [
        "Shape",
        "ns a pixel and iteration",
        "Gain from the second core",
        "Peak images, with input",
    ]
    table(head, map(scaling, [(512, 512), (4096, 4096), (128, 384, 384)]))
    head = ["Seconds to import and denoise 512²", "First process ever", "Later ones"]
    table(head, [starting("ROF", 0.1), starting("Automatic", None)])
