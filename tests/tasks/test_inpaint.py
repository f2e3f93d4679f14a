import numpy as np
import pytest
from phantoms import blocks, decibels, rmse, rng, specimen
from skimage.restoration import inpaint_biharmonic

import napari_primaldual as npd

IMAGE = specimen((70, 83)).astype(np.float32)
SCATTERED = rng().random(IMAGE.shape) < 0.5


@pytest.mark.parametrize("regularizer", ["auto", "tv", "hessian", "wavelet", "curvelet"])
def test_known_pixels_stay_and_hidden_ones_do_not_matter(regularizer):
    first, second = (
        npd.inpaint(
            np.where(SCATTERED, junk, IMAGE), SCATTERED, regularizer=regularizer, max_iter=100
        )
        for junk in (0, 1e9)
    )
    assert np.array_equal(first.image, second.image)
    assert np.array_equal(first.image[~SCATTERED], IMAGE[~SCATTERED])
    assert first.report.n_missing == SCATTERED.sum()
    assert rmse(first.image, IMAGE) < 0.15 * IMAGE.std()


def test_fibres_are_carried_across_lost_lines():
    y, x = np.indices((64, 64))
    fibres, lost = np.sin((x + 0.4 * y) / 1.5), (y % 16 > 5) & (y % 16 < 11)
    assert decibels(npd.inpaint(fibres, lost).image, inpaint_biharmonic(fibres, lost), fibres) > 1


def test_a_wide_hole_converges():
    ramp = np.indices((200, 200))[1] * 1.0
    result = npd.inpaint(ramp, np.pad(np.ones((150, 150)), 25))
    assert result.report.converged
    np.testing.assert_allclose(result.image, ramp, atol=1)


def test_empty_full_and_nearly_full_masks():
    assert np.array_equal(npd.inpaint(IMAGE, 0 * IMAGE).image, IMAGE)
    with pytest.raises(ValueError, match="Every pixel is masked"):
        npd.inpaint(IMAGE, 1 + IMAGE)
    assert (
        rmse(npd.inpaint(IMAGE, rng().random(IMAGE.shape) < 0.95).image, IMAGE) < 0.6 * IMAGE.std()
    )
    with pytest.raises(ValueError, match=r"mask has shape \(5, 5\).*\(70, 83\)"):
        npd.inpaint(IMAGE, np.ones((5, 5)))


def test_labels_thresholds_and_spikes_choose_the_pixels():
    image, mask = 1 + IMAGE, np.zeros(IMAGE.shape, int)
    image[5, 5], image[9, 9], image[20, 20], mask[30, 30], mask[40, 40] = 9, 0, 4, 1, 2
    for keywords, places in [
        ({"above": 9}, [5]),
        ({"below": 0}, [9]),
        ({"spike": 0.9}, [5, 9, 20]),
        ({"mask": mask, "labels": 2}, [40]),
    ]:
        assert np.nonzero(npd.inpaint(image, **keywords).image != image)[0].tolist() == places


def test_a_lost_plane_and_a_mask_for_all_colours():
    volume = specimen((9, 30, 30))
    holed = volume.copy()
    holed[4] = np.nan
    filled = npd.inpaint(holed, regularizer="steered").image
    assert rmse(filled[4], volume[4]) < rmse(volume[[3, 5]].mean(0), volume[4])
    colour = npd.inpaint(np.dstack([IMAGE, 2 * IMAGE, IMAGE + 3]), SCATTERED, axes="YXC").image
    np.testing.assert_allclose(colour[..., 1] / 2, colour[..., 2] - 3, atol=1e-3)


def test_denoising_jointly():
    truth, noisy = blocks(IMAGE.shape, 0), blocks(IMAGE.shape)
    joint, exact = (npd.inpaint(noisy, SCATTERED, denoise=both).image for both in (True, False))
    assert decibels(joint, exact, truth) > 4
