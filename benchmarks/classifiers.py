"""Classes from simulated strokes, on the painted image and on others, beside a random forest."""

import numpy as np
from common import read, table
from labels import paint
from scipy import ndimage
from skimage import feature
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
    """This project's classifier and the forest, each as a function from an image to its labels."""
    classifier = npd.train_classifier(images, seeds, axes="YXC")
    samples = np.concatenate([features(i)[s > 0] for i, s in zip(images, seeds, strict=True)])
    forest = RandomForestClassifier(50, random_state=0)
    forest.fit(samples, np.concatenate([s[s > 0] for s in seeds]))

    def by_forest(image):
        return forest.predict(features(image).reshape(image[..., 0].size, -1))

    return lambda image: npd.segment(image, classifier=classifier, axes="YXC").labels, by_forest


def scores(painted, judged, rng, membranes):
    """For each judged image, each method's Dice of the nuclei or of the membranes."""
    seeds = [paint(truth, rng, 1 if membranes else 2)[0] for _, truth in painted]
    methods = both_methods([image for image, _ in painted], seeds)
    for image, truth in judged:
        wanted = (truth.ravel() > 0) != membranes
        found = [(method(image).ravel() == 2) != membranes for method in methods]
        yield [2 * np.sum(one & wanted) / (one.sum() + wanted.sum()) for one in found]


def compare(name, cases, membranes=False):
    rng, own, others = np.random.default_rng(0), [], []
    for _ in range(DRAWS):
        for case in cases:
            own += scores([case], [case], rng, membranes)
        others += scores(cases[:PAINTED], cases[PAINTED:], rng, membranes)
    return name, *np.mean(own, 0), *np.mean(others, 0)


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

    table(["Dice", "Painted image", "Forest", "Other images", "Forest"], rows())
