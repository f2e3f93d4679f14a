"""Optical flow on the Middlebury pairs, and on real microscopy that is deformed by a known flow."""

from functools import partial

import cv2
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


def deformed(name, image, photons):
    """A smooth flow of up to three pixels, and fresh shot noise. The error is on the specimen."""
    rng, places = np.random.default_rng(0), np.indices(image.shape)
    light = ndimage.gaussian_filter(image, 0.7)
    light = photons * np.clip(
        (light - light.min()) / (np.percentile(light, 99.5) - light.min()), 0, 2
    )
    truth = np.stack(
        [ndimage.gaussian_filter(rng.standard_normal(image.shape), 25, mode="wrap") for _ in places]
    )
    truth *= 3 / abs(truth).max()
    first = ndimage.map_coordinates(light, places + truth, mode="nearest").clip(0)
    pair = [np.float32(rng.poisson(frame) / photons) for frame in (first, light)]
    methods = (npd.optical_flow, FAST, optical_flow_tvl1, optical_flow_ilk, lambda *_: 0)
    return name, photons, *(error(m(*pair), truth, first > np.median(first)) for m in methods)


def steadied(name, series):
    def likeness(frames):
        smooth = ndimage.gaussian_filter(frames, (0, 1, 1))[:, 12:-12, 12:-12]
        return np.corrcoef(smooth.reshape(len(frames), -1))[0, 1:].mean()

    return (
        name,
        likeness(series),
        *(likeness(npd.stabilize(series, reference=r).image) for r in (0, "running")),
    )


def scenes(bench):
    names = ("cancer_cell_migration", "drosophila_gfp_histone", "golgi_bfa", "mitocheck")
    found = {name: bench.read(f"timelapse/{name}.tif")[3] for name in names}
    found["cells3d (3D)"] = bench.read("timelapse/stack3d_cells3d_nuclei.tif")[16:48, :128, :128]
    return found


def run(bench):
    table(["Middlebury", "Endpoint error", "Bleached", "ms at 640 × 480"], middlebury(bench))
    head = ["Endpoint error", "Photons", "Accurate", "Fast", "scikit-image TV-L1", "iLK", "No flow"]
    table(
        head, (deformed(*case, photons) for case in scenes(bench).items() for photons in (20, 500))
    )
    movies = (
        (name, bench.read(f"timelapse/{name}.tif"))
        for name in ("pc12_unregistered", "calcium_2p_sima")
    )
    table(
        ["Correlation with frame 0", "Before", "Onto frame 0", "Running"],
        (steadied(*m) for m in movies),
    )
