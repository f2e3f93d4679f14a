"""Real messages of the library, as a widget shows them."""

import numpy as np
import pytest
from phantoms import blocks

from napari_primaldual._tasks.registry import TASKS
from napari_primaldual._widgets.wording import Wording

IMAGE = blocks((24, 24))
MOVIE = np.stack([IMAGE] * 3)
OPTICS = {"model": "widefield", "na": 1.6, "wavelength": 0.5, "index": 1.33, "voxel": 0.1}
REFUSALS = [
    (
        "denoise",
        {"data": IMAGE - 5, "noise": "poisson"},
        "'Noise' set to 'Photon counts (Poisson)' needs counts",
        "Use 'Noise' set to 'Automatic', which",
    ),
    (
        "denoise",
        {"data": MOVIE, "axes": "TYX", "regularizer": "curvelet", "smooth_time": 1},
        "'Specimen' set to 'Fibrous (curvelets)' needs",
        "to go with 'Smooth along time', but there are 3. Leave 'Smooth along time' at 0.",
    ),
    (
        "denoise",
        {"regularizer": "tv", "algorithm": "linear", "weight": 1},
        "does not go with 'Specimen' set to 'Flat, with sharp edges (TV)'.",
        "Use 'Algorithm' set to 'Automatic' or 'Basic'.",
    ),
    ("denoise", {"spacing": (1, 2, 3)}, "'Voxel size' must have one value"),
    ("denoise", {"weight": -1}, "Weight must be", "or several with commas between them"),
    ("denoise", {"out": "a/psf max_iter.tif"}, "'Save to' must", "is 'a/psf max_iter.tif'."),
    ("denoise", {"memory": 10}, "but 'Memory limit' allows", "Raise 'Memory limit'."),
    (
        "inpaint",
        {"regularizer": "spline", "denoise": True},
        "cannot remove noise. Use 'Automatic', or leave 'Weight' and 'Also remove noise' unset.",
    ),
    ("deconvolve", {"psf": OPTICS}, "The PSF's 'Numerical aperture' (1.6) must be below the"),
    ("deconvolve", {"psf": np.zeros((3, 3))}, "'Measured PSF' has no value above zero. Choose an"),
    (
        "deconvolve",
        {"psf": 1.0, "form": "fourier", "noise": "poisson"},
        "'Formulation' set to 'Fourier resolvent' is for Gaussian noise, not 'Photon counts",
    ),
    ("optical_flow", {"moving": IMAGE[1:]}, "'Image' and 'Moving image' must have one shape"),
    (
        "optical_flow",
        {"moving": IMAGE, "beta": 1},
        "'Lighting may change' goes with 'Compare' set to 'Intensities (plain TV-L1)'.",
    ),
    ("stabilize", {"data": MOVIE, "reference": 7}, "'Hold still on' must be a frame from 0 to 2"),
    ("segment", {}, "The strokes hold", "two labels or more", "set 'Classes without strokes' to 2"),
]


@pytest.mark.parametrize("case", REFUSALS, ids=lambda case: case[2][:30])
def test_a_refusal_names_the_controls(case):
    name, keywords, *wanted = case
    keywords = dict(keywords)
    with pytest.raises((ValueError, MemoryError)) as refusal:
        TASKS[name].function(keywords.pop("data", IMAGE), **keywords)
    message = Wording(TASKS[name])(str(refusal.value))
    for part in wanted:
        assert part in message


def test_a_report_names_the_controls():
    task = TASKS["denoise"]
    report = task.function(IMAGE.astype("f4"), weight=1, tol=1e-9, max_iter=2, backend="numpy")
    message = Wording(task)(str(report.report))
    assert "Raise the iteration limit under Advanced." in message
    assert message.endswith("as 'Tolerance' set to 1e-09 is. Raise it.")


def test_an_early_stop_reads_as_finished():
    task = TASKS["segment"]
    message = Wording(task)(str(task.function(IMAGE, n_classes=2, backend="numpy").report))
    assert message.startswith("Done. Stopped early on purpose, as is usual here, after")
    assert "A lower 'Tolerance' under Advanced settles them." in message


@pytest.mark.parametrize(
    "text",
    [
        "'tv' does not lie exactly over 'it's max_iter'.",
        "/data/max_iter/psf.tif exists, as does psf_spacing.tif.",
        "psf 2.tif is not in /data/my psf files.",
        "Weight must be a number, but got 'huber'.",
        "A background of 3 was taken off, with little noise and no blur.",
    ],
)
def test_plain_words_and_the_users_own_stay(text):
    assert Wording(TASKS["deconvolve"])(text, ["'tv'", "'it's max_iter'"]) == text
