"""The automatic choice of `inpaint`, its constants, and the correction by similar patches."""

import numpy as np
import pytest
from phantoms import decibels, rmse, rng
from scipy import sparse
from scipy.sparse.linalg import spsolve

import napari_primaldual as npd
from napari_primaldual._execution.hooks import Preview, survey
from napari_primaldual._inputs.stack import Stack
from napari_primaldual._tasks.inpaint import defaults
from napari_primaldual._tasks.inpaint.hiding import draw_sample
from napari_primaldual._tasks.inpaint.mask import Masked

Y, X = np.indices((64, 64))
ROWS = (Y % 12 == 5) | (Y % 12 == 6)
SHADED = (np.sin(X / 9) * np.cos(Y / 11)).astype(np.float32)
NOISY = (SHADED + rng().normal(0, 0.5, X.shape)).astype(np.float32)
WOVEN = (rng(1).random((5, 4))[Y % 5, X % 4] + SHADED / 4).astype(np.float32)


def chosen(image, mask, **keywords):
    return survey(lambda seen: npd.inpaint(image, mask, callback=seen, **keywords)).parameters


def test_noisy_rims_do_not_streak_and_the_report_repeats_the_fill():
    tuned, named = npd.inpaint(NOISY, ROWS), npd.inpaint(NOISY, ROWS, regularizer="steered")
    assert rmse(tuned.image[ROWS], SHADED[ROWS]) < 0.5 * rmse(named.image[ROWS], SHADED[ROWS])
    assert np.array_equal(tuned.image[~ROWS], NOISY[~ROWS])
    assert np.array_equal(npd.inpaint(NOISY, ROWS, **tuned.report.parameters).image, tuned.image)
    stated = {"tension": 0.7, "steering": 0.9, "rim_smoothing": 0, "patches": 0}
    assert stated.items() <= named.report.parameters.items()


def test_each_channel_gets_its_own_constants_and_a_given_one_stays():
    found = chosen(np.stack([NOISY, WOVEN, SHADED]), ROWS, axes="CYX", tension=0.5)
    assert found["tension"] == 0.5
    assert found["rim_smoothing"][0] >= 1
    assert found["rim_smoothing"][2] == 0
    assert found["patches"][1] == 1


def test_a_texture_is_continued_by_its_patches():
    hole = rng(2).random(X.shape) < 0.3
    plain, mended = (
        npd.inpaint(WOVEN, hole, regularizer="spline", patches=share).image for share in (0, 1)
    )
    assert decibels(mended, plain, WOVEN) > 6


def test_patches_give_the_same_in_chunks_and_in_a_preview():
    hole = (abs(Y - X) < 2) & (abs(Y - 40) < 5)
    model = {"regularizer": "spline", "patches": 1, "rim_smoothing": 0.5}
    whole = npd.inpaint(NOISY, hole, **model).image
    np.testing.assert_allclose(npd.inpaint(NOISY, hole, chunks=40, **model).image, whole, atol=2e-3)
    preview = Preview()
    preview.corner = {"Y": 7, "X": 11}
    part = npd.inpaint(NOISY[7:, 11:], hole[7:, 11:], callback=preview, **model).image
    np.testing.assert_allclose(part, whole[7:, 11:], atol=2e-3)


def test_rim_smoothing_solves_the_stated_energy():
    g, hole = NOISY[:12, :12].astype(float), rng(3).random((12, 12)) < 0.4
    step, same = sparse.diags([-1.0, 1.0], [0, 1], (11, 12)), sparse.identity(12)
    laplacian = sparse.kron(step.T @ step, same) + sparse.kron(same, step.T @ step)
    trust = (2**-4 + 1.5**2 * 2**-2) * ~hole.ravel()
    system = laplacian @ laplacian + 1.5**2 * laplacian + sparse.diags(trust)
    exact = np.where(hole, spsolve(system.tocsc(), trust * g.ravel()).reshape(g.shape), g)
    found = npd.inpaint(g, hole, regularizer="spline", tension=1.5, rim_smoothing=2, tol=1e-7)
    np.testing.assert_allclose(found.image, exact, atol=1e-4)


@pytest.mark.parametrize("hole", [ROWS, rng().random(X.shape) < 0.7], ids=["rows", "pixels"])
def test_what_is_hidden_is_a_little_of_the_known_in_the_shape_of_the_holes(hole):
    sample = draw_sample(Masked(Stack.of(NOISY, None, None), Stack(hole, "YX", ()), *[None] * 4), 0)
    known = ~np.isnan(sample.truth)
    assert not (sample.hidden & ~known).any()
    assert 0.1 < sample.hidden.sum() / known.sum() < 0.25
    assert (sample.hidden[:, :64].all(1).any()) == (hole is ROWS)


def test_a_lost_plane_is_tested_by_hiding_other_planes():
    volume = np.stack([NOISY[:30, :30]] * 9)
    volume[4] = np.nan
    hidden = draw_sample(Masked(Stack.of(volume, "ZYX", None), *[None] * 5), 0).hidden
    assert hidden.any()
    assert np.array_equal(hidden[..., 0].any(1), hidden[..., 0].all(1))


def test_the_choice_reads_a_bounded_part_of_a_huge_image(monkeypatch):
    monkeypatch.setattr(defaults, "MOST_BLOCKS", 2)
    read = []

    class Huge:
        shape, dtype = (2**16, 2**16), NOISY.dtype

        def __getitem__(self, index):
            rows, columns = (np.arange(2**16)[part] % 64 for part in index)
            read.append(len(rows) * len(columns))
            return NOISY[np.ix_(rows, columns)]

    assert chosen(Huge(), None)["rim_smoothing"] > 0
    assert sum(read) < 3 * defaults.BLOCK_PIXELS


def test_no_slow_or_slack_spline_is_chosen_for_a_hole_too_wide_to_test():
    fibres = np.sin((X + 0.4 * Y) / 3)
    narrow, wide = (chosen(fibres, abs(Y - 32) < n, patches=0) for n in (4, 18))
    assert narrow["tension"] < 0.7 <= wide["tension"]
    assert narrow["steering"] > 0.9 >= wide["steering"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"regularizer": "tv", "tension": 1}, "tension goes with regularizer='steered' or"),
        ({"regularizer": "spline", "steering": 0.5}, "steering goes with regularizer='steered',"),
        ({"denoise": True, "patches": 1}, "patches shapes a fill that keeps the known"),
        ({"patches": 2}, "at most 1"),
        ({"tension": (1, 2)}, "one for each of the 1 channels"),
    ],
)
def test_a_constant_that_does_not_apply_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        npd.inpaint(NOISY, ROWS, **keywords)
