"""Classes from simulated strokes, on the painted image and on others, beside a random forest."""

import numpy as np
from common import read, table
from labels import paint
from scipy import ndimage
from skimage import feature, measure, morphology, segmentation
from sklearn.ensemble import RandomForestClassifier

import napari_primaldual as npd

PAINTED = 2
"""Of each group, the first so many images have strokes."""
DRAWS = 2
"""The strokes are drawn so many times."""


def features(image):
    low, high = np.percentile(image, [1, 99.5])
    unit = (image - low) / (high - low)
    return feature.multiscale_basic_features(unit, sigma_max=8, channel_axis=-1)


def both_methods(images, seeds):
    """This project's classifier and the forest, each giving an image's classes and objects."""
    classifier = npd.train_classifier(images, seeds, axes="YXC")
    samples = np.concatenate([features(i)[s > 0] for i, s in zip(images, seeds, strict=True)])
    forest = RandomForestClassifier(50, random_state=0)
    forest.fit(samples, np.concatenate([s[s > 0] for s in seeds]))

    def by_forest(image, count):
        shape = image.shape[:2]
        classes = forest.predict(features(image).reshape(np.prod(shape), -1)).reshape(shape)
        return classes, watershed(classes == 2) if count else None

    def by_us(image, count):
        mode = "instances" if count else "classes"
        result = npd.segment(image, classifier=classifier, mode=mode, axes="YXC")
        return (result.classes, result.labels) if count else (result.labels, None)

    return by_us, by_forest


def watershed(inside):
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), 1)
    tops = measure.label(morphology.h_maxima(depth, 0.7))
    return segmentation.watershed(-depth, tops, mask=ndimage.binary_opening(inside, iterations=2))


def f1(labels, truth):
    """An object is found if it shares more than half of their union with a true one."""
    both = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(both, (labels.ravel(), truth.ravel()), 1)
    found, true = both.sum(1), both.sum(0)
    hits = np.sum((2 * both > found[:, None] + true - both)[1:, 1:])
    return 2 * hits / (np.count_nonzero(found[1:]) + np.count_nonzero(true[1:]))


def scores(painted, judged, rng, membranes, count=False):
    """For each judged image, each method's Dice of the nuclei or membranes, and then its F1."""
    seeds = [paint(truth, rng, 1 if membranes else 2)[0] for _, truth in painted]
    methods = both_methods([image for image, _ in painted], seeds)
    for image, truth in judged:
        wanted = (truth > 0) != membranes
        classes, objects = zip(*(method(image, count) for method in methods), strict=True)
        found = [(one == 2) != membranes for one in classes]
        dice = [2 * np.sum(one & wanted) / (one.sum() + wanted.sum()) for one in found]
        yield dice + [f1(one, truth) for one in objects if count]


def compare(name, cases, membranes=False):
    rng, own, others = np.random.default_rng(0), [], []
    for _ in range(DRAWS):
        for case in cases:
            own += scores([case], [case], rng, membranes)
        others += scores(cases[:PAINTED], cases[PAINTED:], rng, membranes, not membranes)
    return name, *np.mean(own, 0), *np.mean(others, 0), *["", ""] * membranes


def load(folder):
    image = np.atleast_3d(read(folder / "image.png"))[:520, :700, :3]
    if (folder / "mask.png").exists():
        truth = ndimage.label(read(folder / "mask.png"))[0]
    else:
        truth = read(folder / "labels.tif")[:520, :700].astype(int)
    return image if np.ptp(image, axis=-1).any() else image[..., :1], truth


def run(bench):
    def rows():
        slices = list(map(load, bench.find("segment/isbi2012/*")))
        yield compare("EM membranes", slices, membranes=True)
        for group in bench.find("segment/experiments/*"):
            name = group.name.replace("_", " ").capitalize()
            yield compare(name, list(map(load, sorted(group.iterdir()))))

    head = ["", "Painted image: Dice", "Forest", "Other images: Dice", "Forest"]
    table([*head, "Their objects: F1", "Forest and watershed"], rows())
