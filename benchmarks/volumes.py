"""Deconvolution in 3D beside Richardson-Lucy, and the light that spots keep."""

from functools import partial

import numpy as np
from common import fitted_psnr, fresh, psnr, seconds, table, timed
from scipy import fft, ndimage, signal
from skimage.restoration import richardson_lucy

import napari_primaldual as npd
from napari_primaldual._convex.fourier_grid import transfer
from napari_primaldual._psf.models import compute


def lucy(image, psf, count):
    return richardson_lucy(image.clip(1e-3), psf / psf.sum(), count, clip=False)


def accelerated_lucy(image, psf, margin):
    """The iterates of Biggs and Andrews, Appl. Opt. 36 (1997), in float32 on all cores."""
    data = np.pad(image, [(m, m) for m in margin], "symmetric")
    response = transfer(psf.astype(np.float32), data.shape, data)

    def convolve(values, spectrum):
        return fft.irfftn(spectrum * fft.rfftn(values, workers=-1), data.shape, workers=-1)

    estimate = guess = np.full_like(data, data.mean())
    last_gain, back = None, response.conj()
    while True:
        new = guess * convolve(data / convolve(guess, response).clip(1e-6), back)
        gain, momentum = new - guess, 0.0
        if last_gain is not None:
            momentum = float(
                np.clip(np.vdot(gain, last_gain) / np.vdot(last_gain, last_gain), 0, 1)
            )
        guess = (new + momentum * (new - estimate)).clip(1e-6)
        estimate, last_gain = new, gain
        yield estimate[tuple(slice(m, -m) for m in margin)]


def widefield_nuclei(bench):
    """Real nuclei, mirrored to 64 × 512², under a wide-field PSF with shot noise."""
    voxel = (0.3, 0.13, 0.13)
    optics = {"na": 1.1, "wavelength": 0.52, "index": 1.33, "voxel": voxel}
    psf = compute({"model": "widefield", **optics}, "ZYX")
    nuclei = ndimage.gaussian_filter(bench.read("timelapse/stack3d_cells3d_nuclei.tif"), 0.7)
    extra = np.add((64, 512, 512), psf.shape) - 1 - nuclei.shape
    scene = np.pad(
        (nuclei - 5000).clip(0) / 150, [(n // 2, n - n // 2) for n in extra], "symmetric"
    )
    truth = scene[tuple(slice(n // 2, -(n // 2)) for n in psf.shape)]
    light = signal.fftconvolve(scene, psf, "valid").clip(0)
    image = np.random.default_rng(0).poisson(light).astype(np.float32)
    ours = partial(npd.deconvolve, image, psf, spacing=voxel)
    yield "Automatic", psnr(ours(), truth), seconds(ours, 1)
    steps, spent, runs = accelerated_lucy(image, psf, (8, 32, 32)), 0.0, []
    for count in range(1, 21):
        took, result = timed(partial(next, steps))
        spent += took
        runs.append((psnr(result, truth), count, spent))
    score, count, spent = max(runs)
    yield f"Accelerated Richardson-Lucy at its best, {count} iterations", score, spent


def light_kept(name, shape, sigma, peaks, ground):
    """Spots of all these peaks share a field. Each is summed in a box, less the ring around it."""
    rng = np.random.default_rng(0)
    reach = np.ceil(3 * np.array(sigma)).astype(int) + 1
    lines = (np.arange(2 * r, n - 2 * r, 4 * r) for r, n in zip(reach, shape, strict=True))
    centres = np.stack(np.meshgrid(*lines), -1).reshape(-1, len(shape))
    heights = np.resize(peaks, len(centres))
    scene = np.zeros(shape)
    scene[tuple(centres.T)] = heights * np.prod(np.sqrt(2 * np.pi) * np.hypot(sigma, 0.7))
    image = rng.poisson(ndimage.gaussian_filter(scene, np.hypot(sigma, 0.7)) + ground)

    def sums(values):
        inner, outer = (ndimage.uniform_filter(values, 2 * r + 1) for r in (reach, reach + 2))
        small, large = np.prod(2 * reach + 1), np.prod(2 * reach + 5)
        ring = (large * outer - small * inner) / (large - small)
        return (small * (inner - ring))[tuple(centres.T)]

    found = sums(npd.deconvolve(image, {"model": "gaussian", "sigma": sigma}).image.astype(float))
    true = scene[tuple(centres.T)]
    return name, *(f"{found[heights == p].sum() / true[heights == p].sum():.0%}" for p in peaks)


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
    runs = {n: timed(partial(lucy, image, odd, n)) for n in (50, 200, 800, 1600)}
    scores = {count: score(result) for count, (_, result) in runs.items()}
    best = max(scores, key=scores.get)
    for name, call in {
        "Automatic": ours,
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
    table(["Wide-field nuclei", "PSNR", "Seconds"], widefield_nuclei(bench))
    peaks = (10, 30, 100, 1000)
    fields = [("Plane", (600, 600), (1.5, 1.5)), ("Stack", (64, 256, 256), (2.0, 1.5, 1.5))]
    table(["Light kept, by peak", *peaks], (light_kept(*field, peaks, 10) for field in fields))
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
