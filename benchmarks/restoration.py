"""Inpainting, deconvolution and zoom in 2D."""

from functools import partial

import numpy as np
from common import psnr, read, seconds, table
from scipy import ndimage, signal
from skimage import data, draw, restoration, transform

import napari_primaldual as npd

BELL = np.outer(*[signal.windows.gaussian(17, 2)] * 2)
BELL /= BELL.sum()


def masks(rng):
    strokes = np.zeros((256, 256), bool)
    for ends in rng.integers(0, 256, (8, 4)):
        strokes[draw.line(*ends)] = True
    return {
        "Strokes": ndimage.binary_dilation(strokes, iterations=2),
        "80% of lines": np.tile(rng.random((256, 1)) < 0.8, 256),
        "70% of pixels": rng.random((256, 256)) < 0.7,
    }


def filling(fields, name, mask):
    priors = (partial(npd.inpaint, regularizer=r) for r in ("auto", "tv", "wavelet", "curvelet"))
    return name, *(
        np.mean([psnr(np.asarray(fill(f * ~mask, mask))[mask], f[mask], 255) for f in fields])
        for fill in (*priors, restoration.inpaint_biharmonic)
    )


def unblurred(field, psf, noisy):
    """The PSNR of the automatic call, of Richardson-Lucy and of Wiener's filter, both tuned."""
    edge = len(psf) // 2
    image = noisy(signal.fftconvolve(field, psf, "valid").clip(0)).astype(np.float32)
    padded, score = np.pad(image, 4 * edge, "symmetric"), partial(psnr, peak=255)
    truth, inner = field[edge:-edge, edge:-edge], (slice(4 * edge, -4 * edge),) * 2
    lucy = (
        restoration.richardson_lucy(padded.clip(1e-3), psf, n, False)
        for n in (1, 2, 3, 5, 8, 12, 20, 35, 60)
    )
    wiener = (restoration.wiener(padded, psf, b, clip=False) for b in np.logspace(-3, 2.5, 12))
    rivals = (max(score(u[inner], truth) for u in tries) for tries in (lucy, wiener))
    return score(npd.deconvolve(image, psf), truth), *rivals


def unblurring(fields, name, psf, noisy):
    return name, *np.mean([unblurred(field, psf, noisy) for field in fields], 0)


def zoomed(truth):
    small = transform.downscale_local_mean(truth, 4)
    cubic = ndimage.zoom(small, 4, grid_mode=True, mode="reflect")
    return {"Truth": truth, "4× smaller": small, "Bicubic": cubic, "zoom": npd.zoom(small, 4).image}


def run(bench):
    rng, folders = np.random.default_rng(0), bench.find("denoise/*/*")
    fields = [
        read(folders[i] / "gt.png")[128:384, 128:384]
        for i in np.linspace(0, len(folders) - 1, 5, dtype=int)
    ]
    lost, photo = masks(rng), data.camera()[60:316, 150:406].astype(np.float32)
    head = ["PSNR in the mask", "Automatic", "TV", "Wavelets", "Curvelets", "Biharmonic"]
    table(head, (filling(fields, *case) for case in lost.items()))
    large, scratch = np.tile(fields[0], (16, 16)), np.zeros((4096, 4096), bool)
    scratch[2000:2004, 1800:2100] = True
    print(f"\nA scratch of 4 × 300 in 4096²: {seconds(partial(npd.inpaint, large, scratch)):.2f} s")

    shake = np.load(bench.find("deconvolve/levin09/kernel_2.npy")[0])
    blurs = [
        ("Gaussian, shot noise", BELL, lambda light: rng.poisson(2 * light) / 2),
        ("Camera shake, 1% noise", shake, lambda light: rng.normal(light, 2.55)),
    ]
    head = ["PSNR", "Automatic", "Tuned Richardson-Lucy", "Tuned Wiener"]
    table(head, (unblurring(fields, *case) for case in blurs))

    def zoom_row(name, truths):
        found = list(map(zoomed, truths))
        return name, *(
            np.mean([psnr(z[k], z["Truth"], 255) for z in found]) for k in ("zoom", "Bicubic")
        )

    table(
        ["PSNR of a 4× zoom", "Automatic", "Bicubic"],
        [zoom_row("Fluorescence", fields), zoom_row("Photograph", [photo])],
    )
    lines = lost["80% of lines"]
    fills = {r: npd.inpaint(photo, lines, regularizer=r).image for r in ("tv", "curvelet", "auto")}
    bench.show("inpaint", {"80% of lines lost": photo * ~lines, **fills})
    bench.show("zoom", zoomed(photo))
