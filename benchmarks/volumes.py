"""Deconvolution in 3D, beside scikit-image's Richardson-Lucy."""

from functools import partial

import numpy as np
from common import fitted_psnr, fresh, seconds, table, timed
from scipy import signal
from skimage.restoration import richardson_lucy

import napari_primaldual as npd
from napari_primaldual._psf.models import compute


def lucy(image, psf, count):
    return richardson_lucy(image.clip(1e-3), psf / psf.sum(), count, clip=False)


def bars(bench):
    image, psf, truth = (
        bench.read(f"deconvolve/epfl_bars_25pct/{n}.tif") for n in ("data", "kernel", "actual")
    )
    score, ours = partial(fitted_psnr, truth=truth), partial(npd.deconvolve, image, psf)
    # Richardson-Lucy needs odd sides, with the peak in the middle.
    peak = np.unravel_index(psf.argmax(), psf.shape)
    odd = np.pad(
        psf,
        [
            (max(n - 1 - 2 * c, 0), max(2 * c + 1 - n, 0))
            for n, c in zip(psf.shape, peak, strict=True)
        ],
    )
    runs = {n: timed(partial(lucy, image, odd, n)) for n in (50, 200, 800, 1600, 3200)}
    scores = {count: score(result) for count, (_, result) in runs.items()}
    best, enough = (
        max(scores, key=scores.get),
        next(n for n in range(8, 2000, 8) if score(ours(max_iter=n)) > scores[50]),
    )
    for name, call in {
        "Automatic": ours,
        f"Automatic, {enough} iterations": partial(ours, max_iter=enough),
        "Richardson-Lucy, 50 iterations": partial(lucy, image, odd, 50),
    }.items():
        yield name, score(call()), seconds(call)
    yield f"Richardson-Lucy at its best, {best}", scores[best], runs[best][0]


def drawn_bars():
    """Hollow bars of our own, since the public ones may not be passed on."""
    z, y, x = np.indices((32, 64, 96))
    radius = np.hypot(z - 16, x % 24 - 12)
    truth = 400.0 * (abs(radius - 4) < 0.9) * (abs(y - 32) < 22)
    optics = {"na": 1.2, "wavelength": 0.52, "index": 1.33, "voxel": 0.1, "pinhole": 2}
    psf = compute({"model": "confocal", **optics}, "ZYX")
    image = (
        np.random.default_rng(0).poisson(signal.fftconvolve(truth, psf, "same").clip(0) + 2) * 1.0
    )
    found = {"Truth": truth, "Blurred": image, "Richardson-Lucy, 50": lucy(image, psf, 50)}
    found["deconvolve"] = npd.deconvolve(image, psf).image
    return [
        {name: volume[cut] for name, volume in found.items()}
        for cut in (np.s_[16, 16:48], np.s_[:, 32])
    ]


def run(bench):
    table(["Hollow bars", "PSNR", "Seconds"], bars(bench))
    image, psf = (bench.read(f"deconvolve/mpicbg_grid/{name}.tif") for name in ("data", "psf"))
    took, result = timed(lambda: npd.deconvolve(image, psf))
    found = result.image
    print(f"\nReal stack, {took:.0f} s: {result.report}")
    total, peak = found.sum() / image.sum(), found.max() / image.max()
    print(f"Sum × {total:.3f}, peak × {peak:.1f}, least {found.min():.2f}")
    setup = "g = np.random.default_rng(0).poisson(50, (64, 256, 256)).astype('f4')\n"
    setup += "npd.deconvolve(g[:9, :30, :30], 1, max_iter=1)"
    used = fresh(setup, "npd.deconvolve(g, dict(model='gaussian', sigma=(3, 2, 2)), max_iter=16)")
    volumes = 1 + (used["peak"] - used["held"]) / 2**24
    print(f"Peak memory at 64 × 256²: {volumes:.1f} volumes, with the input")
    if bench.pictures:
        bench.show("bars", *drawn_bars())
