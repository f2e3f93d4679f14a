"""What would take a GPU's time, as the stand-in for CuPy counts it."""

import fake_cupy
import pytest
from engine_record import pretending
from task_cases import CALLS, MOVIE, WHOLE

import napari_primaldual as npd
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


def test_a_frame_is_sent_once_to_be_measured_and_once_to_be_moved():
    def transfers(series):
        with fake_cupy.counting() as counts:
            npd.correct_drift(series, backend="cupy")
        return counts["uploads"], counts["downloads"]

    with pretending():
        probe()
        (up, down), (more_up, more_down) = transfers(MOVIE[:3]), transfers(MOVIE[:4])
    assert (more_up - up, more_down - down, down) == (2, 1, 3)
