"""What a limit on memory costs, for each task in 2D and 3D, from Zarr to OME-Zarr. Linux only.

`--rows WORD...` keeps the rows whose names, such as "price flow 3D", hold one of the words.
`--scale` multiplies both the limits and the data.

Each row is a process of its own. It runs once on a corner of the data, so that its kernels are
loaded, and its memory then counts as that of the idle process.
"""

import ctypes
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr
from common import table
from scipy import ndimage

import napari_primaldual as npd

LIMIT, GROWTH_LIMIT = 128e6, 16e6
GROWN = "denoise", "deconvolve", "classes"
PERIOD = {2: 384, 3: 72}
"""The scene repeats after so many pixels, but not its brightness or its noise."""


def bodies(shape, moved=0):
    """From 0 to 1: blurred, rounded bodies that fill a fifth of the space."""
    noise = np.random.default_rng(0).standard_normal((PERIOD[len(shape)],) * len(shape))
    smooth = ndimage.gaussian_filter(noise, 5, mode="wrap")
    tile = ndimage.gaussian_filter(np.float32(smooth > 0.84 * smooth.std()), 1.2, mode="wrap")
    return tile[np.ix_(*((np.arange(n) - moved) % len(tile) for n in shape))]


def photons(shape, moved=0):
    gain = np.linspace(40, 100, shape[-1], dtype=np.float32)
    mean = 10 + gain * bodies(shape, moved)
    noise = np.random.default_rng(moved).standard_normal(shape, np.float32)
    return np.uint16(100.5 + mean + np.sqrt(mean) * noise)


def later(shape):
    return photons(shape, moved=2)


def scratches(shape):
    mask = np.zeros(shape, np.uint8)
    mask[..., 20::40, :] = mask[..., 21::40, :] = mask[..., 30::60] = 1
    return mask


def strokes(shape):
    """Both classes, painted in one corner."""
    seeds, corner = np.zeros(shape, np.uint8), (slice(PERIOD[len(shape)]),) * len(shape)
    truth = bodies(seeds[corner].shape)[..., ::12, :]
    seeds[corner][..., ::12, :] = (truth < 0.02) + 2 * (truth > 0.9)
    return seeds


def dots(shape):
    """A dot in each body, and strokes on the background."""
    scene = bodies(shape)
    labels, _ = ndimage.label(scene > 0.9)
    seeds = np.zeros(shape, np.int32)
    seeds[..., ::24, :] = scene[..., ::24, :] < 0.02
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        inside = np.argwhere(labels[box] == label)
        seeds[box][tuple(inside[len(inside) // 2])] = label + 1
    return seeds


def rough_labels(shape):
    return np.uint8(np.digitize(photons(shape), [125, 165]))


def frames(shape):
    return np.stack([photons(shape)] + [photons(shape)[..., ::-1]] * 2)


def drifting(shape):
    return np.stack([photons(shape, moved) for moved in range(3)])


def classified(image, **keywords):
    """By a classifier from another image. Its training is part of the time."""
    small = (PERIOD[image.ndim],) * image.ndim
    classifier = npd.train_classifier([photons(small, moved=0)], [strokes(small)])
    return npd.segment(image, classifier=classifier, **keywords)


def on_series(call, series, **keywords):
    return call(series, axes="TZYX" if series.ndim > 3 else "TYX", **keywords)


class Task(NamedTuple):
    call: Callable
    inputs: tuple[Callable, ...]
    voxels: tuple[float, float]
    """In 2D and in 3D: so many that the whole solve takes over four times `LIMIT`."""
    keywords: Mapping = {}


TASKS = {
    "denoise": Task(npd.denoise, (photons,), (14e6, 10e6)),
    "denoise ROF": Task(npd.denoise, (photons,), (22e6, 20e6), {"weight": 4}),
    "denoise Poisson": Task(
        npd.denoise, (photons,), (22e6, 20e6), {"weight": 0.03, "noise": "poisson"}
    ),
    "fuse": Task(partial(on_series, npd.fuse), (frames,), (12e6, 9e6)),
    "inpaint": Task(npd.inpaint, (photons, scratches), (9e6, 6e6)),
    "deconvolve": Task(npd.deconvolve, (photons,), (7e6, 5e6), {"psf": 1.2}),
    "flow": Task(npd.optical_flow, (photons, later), (5e6, 3e6)),
    "classes": Task(npd.segment, (photons, strokes), (7e6, 6e6)),
    "objects": Task(npd.segment, (photons, dots), (4e6, 3e6), {"mode": "objects"}),
    "instances": Task(npd.segment, (photons, strokes), (7e6, 6e6), {"mode": "instances"}),
    "classifier": Task(classified, (photons,), (7e6, 6e6)),
    "drift": Task(
        partial(on_series, npd.correct_drift), (drifting,), (14e6, 14e6), {"border": "edge"}
    ),
    "refine": Task(npd.refine_labels, (rough_labels,), (6e6, 5e6)),
}


def shape_of(voxels, ndim):
    """A square, or a stack that is half as deep as it is wide."""
    if ndim == 2:
        return (round(voxels**0.5),) * 2
    side = round((2 * voxels) ** (1 / 3))
    return side // 2, side, side


def store_inputs(task, shape, folder):
    folder.mkdir()
    block = (512, 512) if len(shape) == 2 else (32, 64, 64)
    for number, make in enumerate(task.inputs):
        values = make(shape)
        chunks = (1,) * (values.ndim - len(shape)) + block
        zarr.create_array(folder / f"{number}.zarr", data=values, chunks=chunks)


def counter(file, name):
    return int(Path("/proc/self", file).read_text().split(name + ":")[1].split()[0])


def measured(task, folder, memory, **keywords):
    """The result of one call, and what it took."""
    inputs = [zarr.open_array(path, mode="r") for path in sorted(folder.glob("[0-9].zarr"))]
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    idle, written, start = counter("status", "VmRSS"), counter("io", "wchar"), time.process_time()
    out = folder / f"{memory:.0f}.ome.zarr"
    result = task.call(*inputs, memory=int(memory), out=out, **task.keywords, **keywords)
    return result, {
        "cpu": time.process_time() - start,
        "peak": 1024 * (counter("status", "VmHWM") - idle),
        "written": counter("io", "wchar") - written,
    }


def difference(chunked, whole):
    """The share of the labels, pixels of flow, or else the share of the range."""
    a, b = np.asarray(chunked), np.asarray(whole)
    if a.dtype.kind != "f":
        return float(np.mean(a != b))
    return float(abs(a - b).max() / (1 if hasattr(whole, "flow") else np.ptp(b)))


def measure_row(name, folder, limit, what):
    """In the row's own process: the run within the limit, and the one that it is compared with."""
    task, folder, limit = TASKS[name], Path(folder), float(limit)
    measured(task, folder / "corner", 1e11)
    measured(task, folder / "corner", 1e11 + 1, chunks=40, max_iter=2)
    try:
        chunked, used = measured(task, folder / "data", limit)
    except MemoryError as refusal:
        return str(refusal), None
    if what == "growth":
        return used, measured(task, folder / "tenth", limit)[1]
    whole, other = measured(task, folder / "data", 1e11)
    return used | {"difference": difference(chunked, whole)}, other


def compare(name, ndim, voxels, limit, what):
    task, shape = TASKS[name], shape_of(voxels, ndim)
    with tempfile.TemporaryDirectory() as folder:
        store_inputs(task, shape, Path(folder, "data"))
        store_inputs(task, (128, 128) if ndim == 2 else (32, 48, 48), Path(folder, "corner"))
        if what == "growth":
            store_inputs(task, shape_of(voxels / 10, ndim), Path(folder, "tenth"))
        command = [sys.executable, __file__, name, folder, str(limit), what]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        return shape, *json.loads(printed)


def price(name, ndim, scale):
    limit = scale * LIMIT
    shape, chunked, whole = compare(
        name, ndim, scale * TASKS[name].voxels[ndim - 2], limit, "price"
    )
    if whole is None:
        return f"{name} {ndim}D", " × ".join(map(str, shape)), chunked
    return (
        f"{name} {ndim}D",
        " × ".join(map(str, shape)),
        round(whole["peak"] / limit, 1),
        round(chunked["peak"] / limit, 2),
        round(whole["cpu"], 1),
        round(chunked["cpu"] / whole["cpu"], 2),
        round(chunked["written"] / prod(shape), 1),
        f"{chunked['difference']:.0e}",
    )


def growth(name, ndim, scale):
    """The smaller image already takes four times the limit."""
    voxels = 10 * scale * TASKS[name].voxels[ndim - 2] * GROWTH_LIMIT / LIMIT
    shape, large, small = compare(name, ndim, voxels, scale * GROWTH_LIMIT, "growth")
    return f"{name} {ndim}D", " × ".join(map(str, shape)), round(large["cpu"] / small["cpu"], 1)


def run(bench):
    def rows(measure, names, dimensions):
        for name, ndim in product(names, dimensions):
            if not bench.rows or any(w in f"{measure.__name__} {name} {ndim}D" for w in bench.rows):
                yield measure(name, ndim, bench.scale)

    head = ["Task", "Shape", "Whole peak / limit", "Peak / limit", "Whole CPU seconds"]
    head += ["CPU / whole", "Bytes written a voxel", "Difference"]
    table(head, rows(price, TASKS, (2, 3)))
    table(["Task", "Shape", "CPU / that of a tenth"], rows(growth, GROWN, (2,)))


if __name__ == "__main__":
    print(json.dumps(measure_row(*sys.argv[1:])))
