"""A small movie of three nuclei, and the steps and files of workflows on it."""

import csv
import json
from pathlib import Path

import numpy as np
import tifffile
from phantoms import balls, rng
from scipy import ndimage

NUCLEI = ndimage.gaussian_filter(80.0 * (balls((56, 60), [(16, 15), (38, 20), (25, 44)], 7) > 0), 1)
MOVIE = rng().poisson(
    [[np.roll(5 + f * NUCLEI, (t, -t), (0, 1)) for f in (0.3, 1)] for t in range(3)]
)
MOVIE = MOVIE.astype(np.uint16)
DENOISE = {"task": "denoise", "parameters": {"weight": 5}}
COUNT = {"task": "segment", "parameters": {"mode": "instances", "n_classes": 2}}


def write_movie(name, movie=MOVIE):
    metadata = {"axes": "TCYX", "unit": "um"}
    tifffile.imwrite(name, movie, imagej=True, resolution=(2, 2), metadata=metadata)


def recipe(*steps):
    Path("r.json").write_text(json.dumps({"format": 2, "steps": steps}), "utf-8")
    return Path("r.json")


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def page():
    return Path("out/all_report.html").read_text("utf-8")
