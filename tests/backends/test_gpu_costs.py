"""What would take a GPU's time, as the stand-in for CuPy counts it."""

import fake_cupy
import pytest
from engine_record import pretending
from task_cases import CALLS, WHOLE

from napari_primaldual._backends.cuda.detect import probe

EVERY = CALLS | WHOLE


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
        ("inpaint", 2, 0),
        ("flow", 2, 0),
        ("two classes", 2, 0),
        ("deconvolve", 11, 4),
    ],
)
def test_an_iteration_neither_waits_nor_transfers(name, launches, ffts):
    (few, before), (more, after) = counted(name, 2), counted(name, 4)
    added = {key: count / (after - before) for key, count in (more - few).items()}
    assert added == {"launches": launches} | ({"ffts": ffts} if ffts else {})


def test_the_wavelet_filters_are_sent_once():
    assert counted("wavelet", 2)[0]["uploads"] == counted("wavelet", 4)[0]["uploads"]


def test_only_a_check_waits_for_the_device():
    assert counted("rof", 64)[0]["waits"] - counted("rof", 16)[0]["waits"] == 3


@pytest.mark.parametrize(
    ("name", "uploads", "downloads"),
    [("rof", 1, 1), ("automatic", 1, 1), ("deconvolve", 2, 1)],
)
def test_images_stay_on_the_device(name, uploads, downloads):
    counts, _ = counted(name, 2)
    assert (counts["uploads"], counts["downloads"]) == (uploads, downloads)


def test_a_flow_stays_on_the_device_through_its_warps():
    """Only the matching of spots, which is done once on each of the finest levels, leaves it."""
    counts, _ = counted("flow", 2)
    assert counts["uploads"] <= 5
    assert counts["downloads"] <= 10
