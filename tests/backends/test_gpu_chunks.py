"""What a task in chunks sends to a GPU and back, as the stand-in for CuPy counts it."""

from functools import partial

import fake_cupy
import numpy as np
import pytest
from chunk_counts import visits_of
from engine_record import pretending
from phantoms import camera, specimen
from task_cases import assert_alike

import napari_primaldual as npd
from napari_primaldual._backends import dispatch
from napari_primaldual._backends.cuda.detect import probe
from napari_primaldual._convex.filters import gaussian_taps, smooth

IMAGE = camera(30 * specimen((24, 140))).astype(np.uint16)
HOLES = np.broadcast_to(np.arange(140) % 20 < 2, IMAGE.shape)
CALLS = {
    "rof": partial(npd.denoise, IMAGE, weight=5),
    "automatic": partial(npd.denoise, IMAGE),
    "inpaint": partial(npd.inpaint, IMAGE, HOLES),
    "deconvolve": partial(npd.deconvolve, IMAGE, 0.6, weight=0.5),
    "zoom": partial(npd.zoom, IMAGE[:12, :70], 2, weight=0.5),
}
BRIEFLY = {"chunks": (24, 80), "max_iter": 6}


def on_stand_in(name, **keywords):
    with pretending():
        probe()
        return visits_of(CALLS[name], **BRIEFLY | keywords)


@pytest.mark.parametrize(
    ("name", "uploads", "downloads"),
    [("rof", 1, 1), ("automatic", 1, 1), ("inpaint", 4, 1), ("deconvolve", 2, 1), ("zoom", 3, 3)],
)
def test_each_field_of_a_chunk_goes_once_and_only_the_chunk_comes_back(name, uploads, downloads):
    """The steps of a zoom adapt after each round, so its duals come back too."""
    result, visits, _ = on_stand_in(name)
    counts, _, kept = visits[-1]
    assert (counts["uploads"], counts["downloads"]) == (uploads, downloads)
    assert downloads > 1 or counts["downloads bytes"] == 4 * kept
    assert (result.report.backend, result.report.n_chunks) == ("cupy", 2)
    assert_alike(result, CALLS[name](backend="cpu", **BRIEFLY))


@pytest.mark.parametrize("name", ["automatic", "deconvolve", "zoom"])
def test_nothing_but_a_solved_chunk_comes_back(name):
    _, visits, total = on_stand_in(name)
    assert total["downloads"] == sum(visit.counts["downloads"] for visit in visits)


def test_a_chunk_takes_all_its_rounds_in_one_visit_though_the_image_fits_the_main_memory():
    result, visits, _ = on_stand_in("rof", max_iter=32)
    chunks = [visit for visit in visits if visit.sent > visit.kept]  # Trial boxes have no halo.
    assert (len(result.report.history), len(chunks)) == (2, 2)


@pytest.mark.parametrize(("limit", "transfers"), [(dispatch._OPERATIONS_PER_TRANSFER, 0), (2, 1)])
def test_only_a_heavy_formula_is_sent_to_the_device(monkeypatch, limit, transfers):
    monkeypatch.setattr(dispatch, "_OPERATIONS_PER_TRANSFER", limit)
    arguments = IMAGE.astype(np.float32), ((-1, gaussian_taps(1.0)),)
    with pretending(), fake_cupy.counting() as counts:
        found = dispatch.Backend("cupy").evaluate(smooth, 2, *arguments)
    assert counts["uploads"] == counts["downloads"] == transfers
    np.testing.assert_allclose(found, smooth(*arguments), rtol=1e-5)
