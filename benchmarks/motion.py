"""Optical flow on the Middlebury pairs, and on real microscopy that is deformed by a known flow."""

from functools import partial
from itertools import product

import cv2
import deformations
import numpy as np
from common import seconds, table
from scipy import ndimage
from skimage.registration import optical_flow_ilk, optical_flow_tvl1

import napari_primaldual as npd

FAST = partial(npd.optical_flow, quality="fast")


def opencv(method):
    return lambda first, second: method.calc(first, second, None).transpose(2, 0, 1)[::-1]


def error(flow, truth, counted):
    return np.linalg.norm(np.asarray(flow) - truth, axis=0)[counted].mean()


def middlebury(bench):
    cases = []
    for folder in bench.find("flow/*"):
        first, second = (
            cv2.imread(f"{folder}/frame{n}.png", cv2.IMREAD_GRAYSCALE) for n in (10, 11)
        )
        bleached = np.uint8(np.round(second * np.linspace(0.7, 0.95, second.shape[1])))
        truth = cv2.readOpticalFlow(f"{folder}/flow10.flo").transpose(2, 0, 1)[::-1]
        cases.append((first, second, bleached, truth, abs(truth).max(0) < 1e8))
    methods = {
        "Accurate": npd.optical_flow,
        "Fast": FAST,
        "Plain model": partial(npd.optical_flow, model="plain"),
        "DeepFlow": opencv(cv2.optflow.createOptFlow_DeepFlow()),
        "DualTVL1": opencv(cv2.optflow.DualTVL1OpticalFlow_create()),
        "DIS medium": opencv(cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)),
        "scikit-image TV-L1": optical_flow_tvl1,
    }
    for name, method in methods.items():
        errors = [
            [error(method(a, b), *rest) for b in (same, dim)] for a, same, dim, *rest in cases
        ]
        repeats = 15 if name in ("Fast", "DIS medium") else 1
        yield name, *np.mean(errors, 0), 1000 * seconds(partial(method, *cases[0][:2]), repeats)


def in_bytes(method):
    """OpenCV takes only 8 bits."""
    return lambda *pair: method(*np.uint8(np.round(255 * np.divide(pair, np.max(pair)))))


def deformed(lights, motions):
    """The mean endpoint error of some scenes, and on how many of them no peer does better."""
    methods = [npd.optical_flow, FAST, optical_flow_ilk]
    if all(light.ndim == 2 for light in lights.values()):
        methods.append(in_bytes(opencv(cv2.optflow.createOptFlow_DeepFlow())))
    for motion, photons in product(motions, (20, 500)):
        pairs = [deformations.photographed(*scene, motion, photons) for scene in lights.items()]
        errors = np.array([[pair.error(m(*pair[:2])) for m in methods] for pair in pairs])
        best = np.count_nonzero(errors[:, 0] < errors[:, 2:].min(axis=1))
        still = np.mean([pair.error(0) for pair in pairs])
        yield motion.__name__, photons, f"{best} of {len(pairs)}", still, *errors.mean(axis=0)


def microscopy(bench):
    head = ["Photons", "Best on", "No flow", "Accurate", "Fast", "iLK", "DeepFlow"]
    lights = {name: deformations.scene(bench, name) for name in deformations.HELD_OUT}
    table(["Held out", *head], deformed(lights, deformations.MOTIONS))
    volume = bench.read("timelapse/stack3d_cells3d_nuclei.tif")[16:48, :128, :128]
    lights = {"nuclei": deformations.light_of(volume)}
    table(["Nuclei in 3D", *head[:-1]], deformed(lights, [deformations.smooth]))


def steadied(name, series):
    def likeness(frames):
        smooth = ndimage.gaussian_filter(frames, (0, 1, 1))[:, 12:-12, 12:-12]
        return np.corrcoef(smooth.reshape(len(frames), -1))[0, 1:].mean()

    return (
        name,
        likeness(series),
        *(likeness(npd.stabilize(series, reference=r).image) for r in (0, "running")),
    )


def run(bench):
    table(["Middlebury", "Endpoint error", "Bleached", "ms at 640 × 480"], middlebury(bench))
    microscopy(bench)
    movies = (
        (name, bench.read(f"timelapse/{name}.tif"))
        for name in ("pc12_unregistered", "calcium_2p_sima")
    )
    table(
        ["Correlation with frame 0", "Before", "Onto frame 0", "Running"],
        (steadied(*m) for m in movies),
    )
