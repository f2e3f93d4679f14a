"""What would take a GPU's time, as the stand-in for CuPy counts it."""

from collections import Counter
from functools import cache

import fake_cupy
import pytest
from device_cases import SPECIAL
from engine_record import pretending
from task_cases import CALLS, MOVIE, WHOLE

import napari_primaldual as npd
from napari_primaldual._backends.cuda.detect import probe

EVERY = CALLS | WHOLE | SPECIAL


@cache
def counted(name, iterations):
    with pretending():
        probe()
        with fake_cupy.counting() as counts:
            report = EVERY[name](backend="cupy", tol=0, max_iter=iterations).report
    return counts, report.iterations


@pytest.mark.parametrize(
    ("name", "launches", "ffts"),
    [
        ("rof", 2, 0),
        ("tgv", 2, 0),
        ("poisson", 2, 0),
        ("fuse", 2, 0),
        ("inpaint 3D", 2, 0),
        ("zoom", 2, 0),
        ("flow plain", 2, 0),
        ("tight", 2, 0),
        ("deconvolve", 11, 4),
        ("deconvolve 3D", 11, 4),
        ("fourier form", 6, 2),
        ("tgv samples", 6, 2),
        ("wavelet", 6, 4),
        ("wavelet thin", 6, 4),
        ("wavelet samples", 10, 6),
        ("wavelet blur", 11, 8),
        ("wavelet streak", 11, 8),
        ("wavelet fista", 9, 6),
        ("many tight", 5, 0),
        ("fista", 3, 0),
        ("admm", 4, 2),
        ("admm impulse", 5, 2),
        ("curvelet", 0, 0),
    ],
)
def test_an_iteration_neither_waits_nor_transfers(name, launches, ffts):
    (few, before), (more, after) = counted(name, 2), counted(name, 4)
    added = {key: count / (after - before) for key, count in (more - few).items()}
    assert added == +Counter(launches=launches, ffts=ffts)


def test_only_a_check_waits_for_the_device():
    assert counted("rof", 64)[0]["waits"] - counted("rof", 16)[0]["waits"] == 3


@pytest.mark.parametrize(
    ("name", "waits"),
    [
        ("automatic", 0),
        ("inpaint", 16),
        ("deconvolve", 0),
        ("zoom", 3),
        ("flow", 33),
        ("two classes", 3),
        ("many tight", 1),
    ],
)
def test_the_set_up_seldom_waits(name, waits):
    """It reads a few numbers, such as a count of missing pixels, at each level of a pyramid."""
    counts, iterations = counted(name, 2)
    checks = iterations // 2
    assert counts["waits"] - checks - counts["downloads"] <= waits


_INPUTS = {"samples": 2, "wavelet samples": 2, "tgv samples": 2, "fuse": 2, "wavelet streak": 2}
"""Fourier samples come with a mask, a blur with its PSF, and `fuse` sends frames and their mean."""
_LABELS = {"two classes", "tight", "many tight", "classes 3D", "objects", "refine", "process"}
_WITH_MORE = {*_LABELS, "large stack", "flow", "flow 3D", "spots"}
_WITH_MORE |= {"flow plain", "stabilize", "stabilize in part"}


@pytest.mark.parametrize("name", [name for name in EVERY if name not in _WITH_MORE])
def test_each_image_is_sent_once_and_only_the_result_comes_back(name):
    counts, _ = counted(name, 2)
    assert (counts["uploads"], counts["downloads"]) == (_INPUTS.get(name, 1), 1)


@pytest.mark.parametrize(
    ("name", "up", "down"),
    [
        ("tgv 3D", 1, 1),
        ("zoom", 1, 6),
        ("large stack", 1.2, 1),
        ("flow", 3.1, 2.1),
        ("flow 3D", 2, 3.1),
        ("spots", 2.7, 2.4),
        ("flow plain", 2, 1.5),
        ("stabilize", 4.6, 3.5),
        ("two classes", 1.2, 2),
        ("classes 3D", 1.3, 2),
        ("objects", 2.4, 4),
        ("refine", 2.3, 2),
    ],
)
def test_little_else_than_inputs_and_results_is_moved(name, up, down):
    """In images. A flow has two inputs, and labels have their confidence as a second result.

    The rest are lists of peaks or painted pixels, and what the host's floods need or make.
    """
    counts, _ = counted(name, 2)
    image = 4 * EVERY[name].args[0].size
    assert counts["uploads bytes"] <= up * image
    assert counts["downloads bytes"] <= down * image


def test_a_frame_is_sent_once_to_be_measured_and_once_to_be_moved():
    def transfers(series):
        with fake_cupy.counting() as counts:
            npd.correct_drift(series, backend="cupy")
        return counts["uploads"], counts["downloads"]

    with pretending():
        probe()
        (up, down), (more_up, more_down) = transfers(MOVIE[:3]), transfers(MOVIE[:4])
    assert (more_up - up, more_down - down, down) == (2, 1, 3)
