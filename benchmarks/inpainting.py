"""The automatic fill, on images that had no part in choosing its defaults."""

from functools import partial

import numpy as np
from common import psnr, read, seconds, table
from scipy import ndimage
from skimage import data, draw
from skimage.restoration import inpaint_biharmonic

import napari_primaldual as npd

SIDE = 192


def middle(image):
    grey = image[..., :3].mean(-1) if image.ndim == 3 else image
    y, x = ((n - SIDE) // 2 for n in grey.shape)
    return grey[y : y + SIDE, x : x + SIDE].astype(np.float32)


def images(bench):
    groups = {
        "Fluorescence": map(read, bench.find("cameras/*/gt.png")),
        "Noisy fluorescence": map(read, bench.find("cameras/*/noisy.png")[::2]),
        "EM and histology": [
            bench.read("segment/isbi2012/slice10/image.png"),
            bench.read("segment/dsb2018/histo*/image.png"),
            data.immunohistochemistry(),
        ],
        "Photographs": [data.astronaut(), data.chelsea(), data.coins(), data.gravel()],
    }
    return {name: list(map(middle, group)) for name, group in groups.items()}


def masks(rng):
    strokes, blobs = np.zeros((2, SIDE, SIDE), bool)
    for ends in rng.integers(0, SIDE, (6, 4)):
        strokes[draw.line(*ends)] = True
    for center in rng.integers(0, SIDE, (9, 2)):
        blobs[draw.disk(center, rng.uniform(4, 11), shape=blobs.shape)] = True
    return {
        "Strokes": ndimage.binary_dilation(strokes, iterations=2),
        "80% of lines": np.tile(rng.random((SIDE, 1)) < 0.8, SIDE),
        "70% of pixels": rng.random((SIDE, SIDE)) < 0.7,
        "Blobs": blobs,
    }


def gains(image, mask):
    """Over biharmonic filling: of the automatic fill, and of the steered spline as it is named."""
    fills = (inpaint_biharmonic, npd.inpaint, partial(npd.inpaint, regularizer="steered"))
    peer, *ours = (psnr(np.asarray(f(image * ~mask, mask))[mask], image[mask], 1) for f in fills)
    return np.subtract(ours, peer)


def run(bench):
    lost = masks(np.random.default_rng(7))
    found = {
        f"{name} ({len(group)})": np.array([[gains(g, m) for m in lost.values()] for g in group])
        for name, group in images(bench).items()
    }
    every = np.concatenate(list(found.values()))
    rows = {name: some.mean(0) for name, some in found.items()}
    rows |= {"All": every.mean(0), "The worst image": every.min(0)}
    table(
        ["Gain in dB", *lost],
        [(name, *(f"{a:.2f} ({b:.2f})" for a, b in row)) for name, row in rows.items()],
    )
    image, mask = data.camera(), np.random.default_rng(0).random((512, 512)) < 0.7
    fill = partial(npd.inpaint, image, mask, regularizer="steered")
    plain, mended = (seconds(partial(fill, patches=share)) for share in (0, 1))
    print(f"\nWith 70% of 512² missing, patches take {mended / plain:.0f} times as long.")
