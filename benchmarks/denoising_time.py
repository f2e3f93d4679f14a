"""The whole default call of `denoise`, beside a Gaussian blur and scikit-image's default TV."""

import time

import numpy as np
import tifffile
from common import table, timed
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import napari_primaldual as npd


def row(light):
    noisy = np.random.default_rng(0).poisson(light).astype(np.float32)
    npd.denoise(noisy[(slice(64),) * noisy.ndim])  # This compiles the kernels.
    start = time.process_time()
    ndimage.gaussian_filter(noisy, 1.5)
    blur, wall, start = time.process_time() - start, time.perf_counter(), time.process_time()
    iterations = npd.denoise(noisy).report.iterations
    cpu, wall = time.process_time() - start, time.perf_counter() - wall
    shape = " × ".join(map(str, noisy.shape))
    peer, _ = timed(lambda: denoise_tv_chambolle(noisy / noisy.max()))
    return shape, iterations, wall, cpu, round(1e9 * cpu / noisy.size), round(cpu / blur), peer


def run(bench):
    field = 1 + ndimage.gaussian_filter(bench.read("denoise/*/Confocal_BPAE_G/gt.png"), 0.7) / 8
    nuclei = tifffile.imread(bench.find("timelapse/stack3d_cells3d_nuclei.tif")[0]) * 1.0
    nuclei = 1 + np.maximum(ndimage.gaussian_filter(nuclei, 0.7) - 5000, 0) / 750
    growth = [(0, n - had) for n, had in zip((64, 512, 512), nuclei.shape, strict=True)]
    scenes = [np.pad(nuclei, growth, "symmetric")]
    scenes += [np.tile(field, (n, n)) for n in (1, 4, 8, 16) if n <= 16 * bench.scale]
    head = ["Shape", "Iterations", "Seconds", "CPU seconds", "CPU ns a pixel", "Times a blur's"]
    table([*head, "Seconds of scikit-image's TV"], map(row, scenes))
