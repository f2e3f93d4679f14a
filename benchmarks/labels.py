"""Segmentation from simulated strokes, against the labels that come with the public data."""

from functools import partial

import numpy as np
from common import fresh, read, table, timed
from scipy import ndimage
from skimage import feature, filters, segmentation
from sklearn.ensemble import RandomForestClassifier

import napari_primaldual as npd


def paint(truth, rng, clearance=2):
    """Strokes for two classes, and for objects. A volume gets strokes on its middle plane."""
    strokes, plane = np.zeros(truth.shape, bool), (len(truth) // 2,) * (truth.ndim - 2)
    for y, x in rng.integers(0, truth.shape[-2:], (12, 2)):
        strokes[plane][y : y + 3, max(x - 30, 0) : x + 30] = True
    objects = np.int32(strokes & (ndimage.distance_transform_edt(truth == 0) > clearance))
    classes, chosen = objects.copy(), rng.permutation(np.setdiff1d(truth[plane], 0))[:5]
    for label, box in enumerate(ndimage.find_objects(truth), 1):
        if box:
            depth = ndimage.distance_transform_edt(np.pad(truth[box] == label, 1))[
                (slice(1, -1),) * truth.ndim
            ]
            centre = np.unravel_index(depth.argmax(), depth.shape)
            dot = tuple(slice(max(c - 1, 0), c + 2) for c in centre)
            objects[box][dot][depth[dot] > 0] = label + 1
        if label in chosen:
            depth = ndimage.distance_transform_edt(truth[plane] == label)
            row = depth.max(1).argmax()
            rows = slice(max(row - 1, 0), row + 2)
            classes[plane][rows][depth[rows] > min(1, depth.max() / 2)] = 2
    return classes, objects


def forest(image, seeds):
    features = feature.multiscale_basic_features(image, sigma_max=8)
    model = RandomForestClassifier(50, random_state=0).fit(features[seeds > 0], seeds[seeds > 0])
    return model.predict(features.reshape(seeds.size, -1)).reshape(seeds.shape)


def walker(image, seeds):
    mode = "bf" if image.ndim == 2 else "cg_j"
    return segmentation.random_walker(filters.gaussian(image / image.max()), seeds, mode=mode)


def compare(name, cases, spacing=None, clearance=2):
    rng, ours, rows = np.random.default_rng(0), partial(npd.segment, spacing=spacing), []
    for image, truth in cases:
        truth = truth.astype(int)
        classes, objects = paint(truth, rng, clearance)
        ours(image, classes, max_iter=1)
        times, found = zip(
            *(timed(partial(m, image, classes)) for m in (ours, forest, walker)), strict=True
        )
        # The rarer of the two classes is the one that is scored.
        rare = 2 if np.mean(truth > 0) < 0.6 else 1
        wanted = 1 + (truth > 0) == rare
        dice = [
            2
            * np.sum((np.asarray(f) == rare) & wanted)
            / (np.sum(np.asarray(f) == rare) + wanted.sum())
            for f in found
        ]
        split = (
            ours(image, objects, mode="objects", background=1).labels,
            segmentation.watershed(filters.sobel(filters.gaussian(image)), objects),
        )
        overlaps = [
            np.mean(
                [
                    np.mean(
                        (f == i + 1)[(f == i + 1) | (truth == i)]
                        & (truth == i)[(f == i + 1) | (truth == i)]
                    )
                    for i in np.setdiff1d(truth, 0)
                ]
            )
            for f in split
        ]
        rows.append([*dice, *overlaps, times[0], times[2]])
    return name, *np.mean(rows, 0)


MANY = """
from scipy import ndimage
rng, seeds = np.random.default_rng(0), np.zeros((2048, 2048), np.uint16)
rows, columns = np.mgrid[32:2048:64, 32:2048:64].reshape(2, -1) + rng.integers(-18, 19, (2, 1024))
seeds[rows, columns] = 2 + np.arange(1024)
distance = ndimage.distance_transform_edt(seeds == 0)
image = rng.poisson(10 + 30 * (distance < 18)).astype(np.uint16)
seeds[::128][distance[::128] > 22] = 1
del distance
"""


def run(bench):
    def grey(path):
        image = read(path)[:520, :700]
        return image[..., :3].mean(-1) if image.ndim == 3 else image

    nuclei = [
        (grey(f / "image.png"), grey(f / "labels.tif")) for f in bench.find("segment/dsb2018/*")
    ]
    slices = [
        (read(f / "image.png"), ndimage.label(read(f / "mask.png"))[0])
        for f in bench.find("segment/isbi2012/*")
    ]
    volume = [tuple(bench.read(f"segment/plantseg_1135_3d/{n}.tif") for n in ("image", "labels"))]
    cases = [
        ("Nuclei, in grey", nuclei),
        ("3D nuclei", volume, (2.24, 1, 1)),
        ("EM membranes and cells", slices, None, 1),
    ]
    head = ["", "Classes: Dice", "Random forest", "Random walker", "Objects: IoU", "Watershed"]
    table([*head, "Seconds, classes", "Random walker"], (compare(*case) for case in cases))
    used = fresh(
        MANY, "assert len(np.unique(npd.segment(image, seeds, mode='objects').labels)) == 1025"
    )
    print(f"\n1,024 objects at 2048²: {used['seconds']:.1f} s, {used['peak'] / 1e9:.2f} GB")
