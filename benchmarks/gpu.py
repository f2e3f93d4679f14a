"""What each task asks of a GPU, as the tests' stand-in for CuPy counts it. It needs g++."""

import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import table

import napari_primaldual as npd
from napari_primaldual._backends.cuda.detect import check_device, probe
from napari_primaldual._backends.cuda.runner import DeviceEngine

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import fake_cupy
from chunk_counts import visits_of
from phantoms import camera, specimen, texture

SIDE = 96
WORK = ("launches", "ffts")
FEW, MORE = 4, 8
"""Calls of so many iterations differ by what the iterations alone cost."""
FRAMES = (24, 32)
"""The same for a frame, in series that are longer than the sample that is looked at first."""


def calls(shape):
    image = camera(30 * specimen(shape)).astype(np.float32)
    holes, seeds = np.zeros(shape, bool), np.zeros(shape, np.uint8)
    holes[20:26] = holes[:, 40:45] = True
    seeds[::7, ::7] = 1 + (image > np.median(image))[::7, ::7]
    grain = texture(shape).astype(np.float32)
    return {
        "Denoise": partial(npd.denoise, image),
        "Inpaint": partial(npd.inpaint, image, holes),
        "Deconvolve": partial(npd.deconvolve, image, 1.5),
        "Zoom by 2": partial(npd.zoom, image, 2),
        "Optical flow": partial(npd.optical_flow, grain, np.roll(grain, 2, 1)),
        "Segment": partial(npd.segment, image, seeds),
    }


def sliding(count):
    scene = texture((SIDE + count,) * 2)
    movie = camera(100 * np.array([scene[t : t + SIDE, t : t + SIDE] for t in range(count)]))
    return movie.astype(np.float32)


def all_calls():
    basic, movie = calls((SIDE, SIDE)), sliding(3)
    image = basic["Denoise"].args[0]
    denoise, classes = partial(basic["Denoise"], weight=5), partial(npd.segment, image)
    bright = (image > np.median(image)).astype(np.uint8)
    sampled = np.random.default_rng(0).random(image.shape) < 0.5
    return basic | {
        "Segment, instances": partial(classes, n_classes=2, mode="instances"),
        "Segment, objects": partial(basic["Segment"], mode="objects"),
        "Refine labels": partial(npd.refine_labels, bright, image),
        "Fuse 3 frames": partial(npd.fuse, movie),
        "Flow of 3 frames": partial(npd.optical_flow_series, movie),
        "Stabilise 3 frames": partial(npd.stabilize, movie),
        "Fourier samples": partial(npd.reconstruct_fourier, np.fft.fftn(image), sampled),
        "Denoise, wavelets": partial(denoise, regularizer="wavelet"),
        "Deconvolve, wavelets": partial(basic["Deconvolve"], regularizer="wavelet", weight=1),
        "Denoise, FISTA": partial(denoise, algorithm="fista"),
        "Denoise, FISTA and wavelets": partial(denoise, algorithm="fista", regularizer="wavelet"),
        "Denoise, ADMM": partial(denoise, algorithm="admm"),
        "Segment, 5 tight labels": partial(classes, n_classes=5, relaxation="tight"),
    }


def counted(call, **keywords):
    take_round = DeviceEngine.round

    def noted(engine, steps):
        fake_cupy.COUNTS.update(iterations=len(steps), checks=1)
        return take_round(engine, steps)

    with patch.object(DeviceEngine, "round", noted), fake_cupy.counting() as counts:
        assert call(backend="cupy", **keywords).report.backend == "cupy"
    return counts


def transfers(counts, pixels, among=1):
    """Their number, and their size in images of so many float32 pixels."""
    return [
        f"{counts[way] / among:.3g} ({counts[f'{way} bytes'] / (4 * pixels * among):.1f})"
        for way in ("uploads", "downloads")
    ]


def whole_images():
    for name, call in all_calls().items():
        few, more = (counted(call, tol=0, max_iter=n) for n in (FEW, MORE))
        added = [(more - few)[key] / (more - few)["iterations"] for key in WORK]
        other_waits = few["waits"] - few["checks"] - few["downloads"]
        yield name, *transfers(few, SIDE**2), *added, other_waits


def chunks():
    for name, call in calls((SIDE, 4 * SIDE)).items():
        side = 2 * SIDE if "Zoom" in name else SIDE
        result, visits, total = visits_of(call, chunks=(side, 2 * side), max_iter=FEW)
        last = [visit for visit in visits if visit.sent > visit.kept][-1].counts
        whole = transfers(total, 4 * SIDE**2)
        assert result.report.n_chunks == 2
        yield name, last["uploads"], last["downloads"], *whole


def frames():
    movie = sliding(max(FRAMES))
    for name, motion in {"Drift": "translation", "Drift with rotation": "rigid"}.items():
        call = partial(npd.correct_drift, motion=motion)
        few, more = (counted(partial(call, movie[:n])) for n in FRAMES)
        added, count = more - few, FRAMES[1] - FRAMES[0]
        work = [round(added[key] / count) for key in (*WORK, "waits")]
        yield name, *transfers(added, SIDE**2, count), *work


def run(bench):
    """The stand-in stays in CuPy's place, so this is the last section of a run."""
    sys.modules.update(fake_cupy.modules())
    check_device.cache_clear()
    probe()
    ways = ["Uploads (size)", "Downloads (size)"]
    table(["Task", *ways, "Launches", "FFTs", "Other waits"], whole_images())
    head = ["Task", "Uploads in a visit", "Downloads in a visit", "All uploads (size)"]
    table([*head, "All downloads (size)"], chunks())
    table(["For each frame", *ways, "Launches", "FFTs", "Waits"], frames())
