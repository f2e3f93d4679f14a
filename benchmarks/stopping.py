"""How far a result that is called converged lies from that of a far longer run.

None of these scenes is among those that the stopping rule's constants were chosen on.
"""

from functools import partial

import numpy as np
from common import table
from scipy import ndimage

import napari_primaldual as npd

REGULARIZERS = ("auto", "tv", "huber", "hessian", "tgv")
NOISES = ("auto", "poisson", "impulse")
RMS, WORST = 0.003, 0.02
LONGER, SHORTEST_LONG_RUN = 6, 3000


def scenes(bench, rng):
    """Counts, with the sigma of their blur."""
    beads = np.zeros((80, 80))
    beads[tuple(rng.integers(4, 76, (2, 14)))] = rng.uniform(2000, 12000, 14)
    dense, dim = (
        bench.read(f"denoise/fmd/{name}/gt.png")[300:380, 100:180]
        for name in ("Confocal_FISH", "WideField_BPAE_R")
    )
    volume = ndimage.gaussian_filter(rng.standard_normal((10, 28, 28)), 2.5)
    volume = 80.0 * (volume > volume.std()) + 3000 * (rng.random(volume.shape) < 0.001)
    lights = {
        "Sparse": (ndimage.gaussian_filter(beads, 1.6) + 4, 1.6),
        "Dense": (10 + 500 * dense / dense.max(), 1.2),
        "Dim": (0.5 + 8 * dim / dim.max(), 1.8),
        "3D": (ndimage.gaussian_filter(volume, 1.0) + 3, 1.0),
    }
    return {
        name: (np.float32(rng.poisson(light)), sigma) for name, (light, sigma) in lights.items()
    }


def calls(image, sigma, rng):
    """The task and the model of each call."""
    hole = rng.random(image.shape) < 0.3
    hole[..., 8:17, 5:25] = True
    for regularizer in REGULARIZERS:
        for noise in NOISES:
            model = {"regularizer": regularizer, "noise": noise}
            yield "denoise", model, partial(npd.denoise, image)
            if regularizer == "auto" or noise == "auto":
                yield "deconvolve", model, partial(npd.deconvolve, image, sigma)
        yield "inpaint", {"regularizer": regularizer}, partial(npd.inpaint, image, hole)
    if image.ndim == 2:
        small = image[:40, :40]
        for noise in NOISES[:2]:
            yield "zoom", {"noise": noise}, partial(npd.zoom, small, 2)
        for regularizer in ("wavelet", "curvelet"):
            yield "denoise", {"regularizer": regularizer}, partial(npd.denoise, small)
        yield "inpaint", {"regularizer": "wavelet"}, partial(npd.inpaint, small, hole[:40, :40])


def distance(call):
    """The default's report, and its error over the range: in root mean square, and at worst."""
    quick = call()
    limit = max(LONGER * quick.report.history[-1].iteration, SHORTEST_LONG_RUN)
    exact = call(tol=0, max_iter=limit).image
    error = (quick.image - exact) / np.ptp(exact)
    return quick.report, float(np.sqrt(np.mean(error**2))), float(abs(error).max())


def run(bench):
    rng, found = np.random.default_rng(7), {}
    for scene, (image, sigma) in scenes(bench, rng).items():
        for task, model, call in calls(image, sigma, rng):
            report, rms, worst = distance(partial(call, **model))
            found.setdefault(task, []).append((report.converged, report.iterations, rms, worst))
            if rms > RMS or worst > WORST or not report.converged:
                print(f"{scene} {task} {model}: {rms:.2%} and {worst:.1%}. {report}", flush=True)
    rows = []
    for task, results in found.items():
        _, iterations, rms, worst = np.transpose([row for row in results if row[0]])
        within = np.sum((rms <= RMS) & (worst <= WORST))
        errors = f"{rms.max():.2%}", f"{worst.max():.1%}"
        rows.append([task, len(results), len(rms), within, *errors, int(np.median(iterations))])
    head = ["Task", "Calls", "Converged", "Within both", "Largest RMS", "Worst pixel", "Iterations"]
    table(head, rows)
