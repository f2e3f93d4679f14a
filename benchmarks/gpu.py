"""What each task asks of a GPU, as the tests' stand-in for CuPy counts it. It needs g++."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import table

import napari_primaldual as npd
from napari_primaldual._backends.cuda.detect import probe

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
        "Denoise with wavelets": partial(npd.denoise, image, regularizer="wavelet", weight=5),
        "Inpaint": partial(npd.inpaint, image, holes),
        "Deconvolve": partial(npd.deconvolve, image, 1.5),
        "Zoom by 2": partial(npd.zoom, image, 2),
        "Optical flow": partial(npd.optical_flow, grain, np.roll(grain, 2, 1)),
        "Segment": partial(npd.segment, image, seeds),
    }


def counted(call, **keywords):
    with fake_cupy.counting() as counts:
        report = call(backend="cupy", **keywords).report
    assert report.backend == "cupy"
    return counts, report


def transfers(counts, pixels, among=1):
    """Their number, and their size in images of so many float32 pixels."""
    return [
        f"{counts[way] / among:.3g} ({counts[f'{way} bytes'] / (4 * pixels * among):.1f})"
        for way in ("uploads", "downloads")
    ]


def whole_images():
    for name, call in calls((SIDE, SIDE)).items():
        (few, before), (more, after) = (counted(call, tol=0, max_iter=n) for n in (FEW, MORE))
        added = [(more - few)[key] / (after.iterations - before.iterations) for key in WORK]
        yield name, *transfers(few, SIDE**2), *added


def chunks():
    for name, call in calls((SIDE, 4 * SIDE)).items():
        if "wavelets" in name:  # They cannot be chunked.
            continue
        side = 2 * SIDE if "Zoom" in name else SIDE
        result, visits, total = visits_of(call, chunks=(side, 2 * side), max_iter=FEW)
        last = [visit for visit in visits if visit.sent > visit.kept][-1].counts
        whole = transfers(total, 4 * SIDE**2)
        assert result.report.n_chunks == 2
        yield name, last["uploads"], last["downloads"], *whole


def frames():
    scene = texture((SIDE + max(FRAMES),) * 2)
    movie = camera(100 * np.array([scene[t : t + SIDE, t : t + SIDE] for t in range(max(FRAMES))]))
    for name, motion in {"Drift": "translation", "Drift with rotation": "rigid"}.items():
        call = partial(npd.correct_drift, motion=motion)
        few, more = (counted(partial(call, movie[:n].astype(np.float32)))[0] for n in FRAMES)
        added, count = more - few, FRAMES[1] - FRAMES[0]
        work = [round(added[key] / count) for key in (*WORK, "waits")]
        yield name, *transfers(added, SIDE**2, count), *work


def run(bench):
    """The stand-in stays in CuPy's place, so this is the last section of a run."""
    sys.modules.update(fake_cupy.modules())
    probe.cache_clear()
    probe()
    ways = ["Uploads (size)", "Downloads (size)"]
    table(["Task", *ways, "Launches in an iteration", "FFTs in an iteration"], whole_images())
    head = ["Task", "Uploads in a visit", "Downloads in a visit", "All uploads (size)"]
    table([*head, "All downloads (size)"], chunks())
    table(["For each frame", *ways, "Launches", "FFTs", "Waits"], frames())
