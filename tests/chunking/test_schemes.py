"""Halos that are narrower than exact ones still give the whole image's answer, for less work."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from phantoms import blocks

import napari_primaldual as npd
from napari_primaldual._chunking import checked_pass, halo_width
from napari_primaldual._chunking.checked_pass import CheckedPass
from napari_primaldual._chunking.one_pass import OnePass
from napari_primaldual._chunking.scratch_arrays import Stored
from napari_primaldual._chunking.solve import ChunkedSolve

IMAGE = blocks((260, 300)).astype(np.float32)
MEMORY = "600kB"
SAME = 1e-3 * np.ptp(IMAGE)


@cache
def whole(**keywords):
    return npd.denoise(IMAGE, **keywords)


def difference(memory=MEMORY, **keywords):
    """Between the chunked and the whole result, which must have had the same iterations."""
    chunked = npd.denoise(IMAGE, memory=memory, **keywords)
    assert chunked.report.n_chunks > 3
    assert chunked.report.iterations == whole(**keywords).report.iterations
    assert chunked.report.stop_reason == whole(**keywords).report.stop_reason
    return abs(np.asarray(chunked) - whole(**keywords).image).max()


@pytest.fixture
def schemes(monkeypatch):
    """The names of those that are begun."""
    names, save = [], ChunkedSolve._save
    monkeypatch.setattr(ChunkedSolve, "_save", lambda *a: names.append(a[1].name) or save(*a))
    return names


@pytest.fixture
def solved(monkeypatch):
    """How often each chunk is solved."""
    counts, solve = Counter(), checked_pass._ChunkSolver.solve
    monkeypatch.setattr(
        checked_pass._ChunkSolver, "solve", lambda *a: counts.update([a[1]]) or solve(*a)
    )
    return counts


@pytest.fixture
def narrow_halo(monkeypatch):
    monkeypatch.setattr(halo_width, "_measured_halo", lambda *_: (3, 3))


def test_one_pass_stores_little_more_than_the_result(monkeypatch, schemes):
    sizes, write = [], Stored.__setitem__
    monkeypatch.setattr(Stored, "__setitem__", lambda *a: sizes.append(a[2].size) or write(*a))
    assert difference(weight=0.05) < SAME
    assert schemes == ["one pass"]
    assert sum(sizes) < 3 * IMAGE.size


def test_each_chunk_has_its_own_share_of_the_gap(monkeypatch):
    """So a few of them tell how far the whole solve is."""
    found, solve = [], checked_pass._ChunkSolver.solve
    monkeypatch.setattr(
        checked_pass._ChunkSolver, "solve", lambda *a: found.append(solve(*a)) or found[-1]
    )
    difference(weight=0.05)
    gaps = np.array([chunk.measures[0].gap for chunk in found])
    assert 0 < gaps.max() < 4 * gaps.min()


@pytest.mark.usefixtures("narrow_halo")
def test_seams_are_found_and_mended(monkeypatch, schemes):
    assert difference(weight=0.05) < SAME
    assert schemes == ["one pass"]
    monkeypatch.setattr(CheckedPass, "mend", lambda *_: True)
    unmended = npd.denoise(IMAGE, weight=0.05, memory=MEMORY)
    assert abs(np.asarray(unmended) - whole(weight=0.05).image).max() > SAME


@pytest.mark.usefixtures("narrow_halo")
def test_an_influence_that_does_not_die_away_is_left_to_rounds(schemes):
    assert difference(weight=5, max_iter=32) < SAME
    assert schemes[0] == "one pass"
    assert schemes[1].endswith("rounds")


@pytest.mark.parametrize("rounds", [1, 5])
def test_a_misleading_sample_does_not_change_the_iterations(monkeypatch, schemes, rounds):
    sample = OnePass.sample
    monkeypatch.setattr(OnePass, "sample", lambda *a: sample(*a)[:1] * rounds)
    assert difference(weight=0.05) < SAME
    assert schemes == ["one pass"]


def test_steps_that_adapt_take_checked_rounds(schemes):
    assert difference(weight=0.05, algorithm="basic") < SAME
    assert schemes == ["checked rounds"]


@pytest.mark.parametrize("lost", [None, "x/*", "chunks/*.npz"])
def test_one_pass_goes_on_from_the_chunks_that_are_there(tmp_path, solved, lost):
    def run(**keywords):
        solved.clear()
        out = tmp_path / "out.zarr"
        result = npd.denoise(IMAGE, weight=0.05, memory=MEMORY, out=out, overwrite=True, **keywords)
        return np.asarray(result), solved.total()

    def cancel(progress):
        if progress.fraction > 0.6:
            raise npd.Cancelled

    unbroken, all_chunks = run()
    with pytest.raises(npd.Cancelled):
        run(callback=cancel)
    if lost:
        min(tmp_path.glob(f"*/part-0/solve-0/{lost}")).write_bytes(b"")
    resumed, chunks = run()
    assert chunks < all_chunks
    assert np.array_equal(resumed, unbroken)
