import numpy as np
import pytest
from beads import recorded, same_size, spots
from phantoms import blocks, decibels, rmse, specimen
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._inputs.stack import Stack
from napari_primaldual._psf.models import compute
from napari_primaldual._psf.per_channel import kernels_for

SHARP = 200 * specimen((64, 72), 0.8)
PSF = compute({"model": "gaussian", "sigma": 1.5}, "YX")
BLURRED = ndimage.convolve(SHARP, PSF)
FIXED = {"weight": 0.02, "tol": 0, "max_iter": 100}
WATER = {"model": "widefield", "na": 1.2, "wavelength": 0.52, "index": 1.33, "voxel": 0.1}


@pytest.mark.parametrize(
    ("psf", "note"),
    [
        (5000 * PSF, ""),
        (np.pad(PSF, ((1, 0), (1, 0))), ""),
        (np.pad(PSF, 3) * 5000 + 100, "background of 100"),
        (np.pad(PSF, ((6, 0), (0, 4))), "off its centre"),
    ],
)
def test_a_raw_psf_is_made_fit_with_notice(psf, note):
    result = npd.deconvolve(BLURRED, psf, **FIXED)
    np.testing.assert_allclose(result.image, npd.deconvolve(BLURRED, PSF, **FIXED).image, atol=0.05)
    assert note in str(result.report)
    assert bool(note) == bool(result.report.notes)


def test_a_psf_is_resampled_or_cropped_with_notice():
    fine = compute({"model": "gaussian", "sigma": 3}, "YX")
    result = npd.deconvolve(BLURRED, fine, spacing=0.2, psf_spacing=0.1, **FIXED)
    assert "resampled" in str(result.report)
    assert rmse(result.image, SHARP) < 0.7 * rmse(BLURRED, SHARP)
    assert "cropped" in str(npd.deconvolve(BLURRED[:9, :9], fine).report)


@pytest.mark.parametrize("kernel", [np.eye(6), np.triu(np.ones((1, 7)), 3), [[0, 0, 0, 1.0]]])
def test_a_motion_kernel_is_used_as_given(kernel):
    truth, kernel = blocks((40, 44), 0), kernel / np.sum(kernel)
    blurred = ndimage.convolve(truth, kernel)
    assert (
        decibels(
            npd.deconvolve(
                blurred, kernel, weight=1e-4, recenter=np.count_nonzero(kernel) > 1
            ).image,
            blurred,
            truth,
        )
        > 15
    )


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (0 * PSF, "no value above zero"),
        (np.nan * PSF, "NaN"),
        (np.ones((3, 3, 3)), "central plane"),
        ({"model": "airy"}, "'gaussian', 'motion'"),
        ({"model": "widefield", "na": 1.4, "wavelength": 0.5, "index": 1, "voxel": 0.1}, "below"),
        ({"model": "widefield", "na": 1, "wavelength": 500, "index": 1.3, "voxel": 1}, "is µm"),
        (WATER | {"voxel": 65}, "65 × 65 µm is far too large"),
        (WATER | {"voxel": 65e-6}, "are in µm"),
        (WATER | {"wavelength": 52e-5}, "are in µm"),
        (WATER | {"depth": -5000, "sample_index": 1.4}, "is µm"),
        (WATER | {"wavelength": (0.5, 0.6)}, "one for each channel"),
        (WATER | {"colour": 1}, "a widefield model with na"),
        ({"model": "confocal", "na": 1}, "needs wavelength, index, voxel"),
        (300, "Its unit is the pixel"),
    ],
)
def test_a_bad_psf_is_refused(psf, cause):
    with pytest.raises(ValueError, match=cause):
        npd.deconvolve(BLURRED, psf)


def test_computed_psfs_have_the_textbook_widths():
    optics = {"na": 0.5, "wavelength": 0.5, "index": 1.0, "voxel": (0.1, 0.05, 0.05)}
    wide = compute({"model": "widefield", **optics}, "ZYX")
    confocal = compute({"model": "confocal", "pinhole": 0.1, **optics}, "ZYX")

    def width(psf, axis):
        line = psf[tuple(slice(None) if a == axis else n // 2 for a, n in enumerate(psf.shape))]
        return (ndimage.zoom(line, 20, grid_mode=True, mode="nearest") > line.max() / 2).sum() / 20

    assert 0.05 * width(wide, 2) == pytest.approx(0.51, 0.03)
    assert 0.1 * width(wide, 0) == pytest.approx(0.88 * 0.5 / (1 - np.sqrt(0.75)), 0.03)
    assert width(confocal, 1) / width(wide, 1) == pytest.approx(0.7, 0.05)
    streak = compute({"model": "motion", "length": 8, "angle": 90}, "YX")
    assert streak.shape == (9, 1)
    np.testing.assert_allclose(streak[1:-1], 1 / 8)


def prepared(psf, axes, ratio=None, recenter=True):
    """The kernel that a large image gets, and the notes."""
    shape, notes = (200,) * len(axes), []
    stack = Stack.of(np.broadcast_to(0, shape), axes, None)
    (kernel,) = kernels_for(psf, stack, axes, shape, ratio, recenter, notes)
    return kernel, " ".join(notes)


def through_a_pupil(heights, na, wavelength, index, sample_index, depth):
    """Plane waves on a square grid of directions, summed on 21 x 21 pixels of 0.05 µm.

    `heights` is how far the stage has moved the focus into the sample from the coverslip.
    """
    directions = np.linspace(-na, na, 301)
    sines = np.hypot(*np.ix_(directions, directions))
    inside = np.clip((na - sines) / (directions[1] - directions[0]) + 0.5, 0, 1)
    in_oil = np.sqrt(np.maximum(index**2 - sines**2, 1e-9))
    in_sample = np.sqrt(sample_index**2 - sines**2 + 0j)
    k = 2 * np.pi / wavelength
    across = np.exp(1j * k * np.outer(0.05 * np.arange(-10, 11), directions))
    pupil = inside / np.sqrt(in_oil) * np.exp(1j * k * depth * in_sample)
    fields = [across @ (pupil * np.exp(-1j * k * z * in_oil)) @ across.T for z in heights]
    return abs(np.array(fields)) ** 2


@pytest.mark.parametrize(
    "optics", [(1.2, 0.52, 1.33, 1.33, 0), (1.25, 0.6, 1.515, 1.38, 8), (0.8, 0.46, 1.0, 1.33, 6)]
)
def test_the_widefield_model_agrees_with_a_sum_of_plane_waves(optics):
    names = ("na", "wavelength", "index", "sample_index", "depth")
    model = {"model": "widefield", "voxel": (0.3, 0.05, 0.05)} | dict(
        zip(names, optics, strict=True)
    )
    ours = compute(model, "ZYX", (8, 18, 18))
    tried = optics[4] * optics[2] / optics[3] + np.arange(-1, 1.5, 0.06)
    on_axis = through_a_pupil(tried, *optics)[:, 10, 10]
    best = on_axis.argmax()
    a, b, _ = np.polyfit(tried[best - 1 : best + 2], on_axis[best - 1 : best + 2], 2)
    theirs = through_a_pupil(-b / (2 * a) + 0.3 * np.arange(-5, 6), *optics)
    assert abs(ours / ours.max() - theirs / theirs.max()).max() < 0.03
    if optics[4]:
        assert abs(ours[::-1] / ours.max() - theirs / theirs.max()).max() > 0.06
        upwards = compute(model | {"depth": -optics[4]}, "ZYX", (8, 18, 18))
        np.testing.assert_allclose(upwards, ours[::-1])


def test_the_confocal_model_agrees_with_a_pinhole_of_pixels():
    optics = WATER | {"voxel": (0.3, 0.02, 0.02)}
    emitted, exciting = (
        compute(optics | {"wavelength": w}, "ZYX", (4, 100, 100)) for w in (0.52, 0.93 * 0.52)
    )
    disc = np.clip(0.61 * 0.52 / 1.2 / 0.02 + 0.5 - np.hypot(*(np.indices((31, 31)) - 15)), 0, 1)
    theirs = (exciting * ndimage.convolve(emitted, disc[None]))[:, 30:-30, 30:-30]
    ours = compute(optics | {"model": "confocal", "pinhole": 1}, "ZYX", (4, 40, 40))
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=0.003)


def test_each_channel_gets_its_own_wavelength():
    both = npd.deconvolve([BLURRED] * 2, WATER | {"wavelength": [0.46, 0.67]}, axes="CYX", **FIXED)
    for image, wavelength in zip(both.image, (0.46, 0.67), strict=True):
        alone = npd.deconvolve(BLURRED, WATER | {"wavelength": wavelength}, **FIXED)
        np.testing.assert_allclose(image, alone.image, atol=0.05)
    assert abs(both.image[0] - both.image[1]).max() > 1


@pytest.mark.parametrize(
    ("psf", "note"),
    [
        (WATER | {"voxel": (0.3, 0.1, 0.1)}, ""),
        (WATER | {"voxel": (0.3, 0.3, 0.3)}, "optics: its pixels are 0.3 µm, where 0.11 µm would"),
        (WATER | {"voxel": (1.0, 0.1, 0.1)}, "optics: its Z step is 1 µm, where 0.34 µm would"),
        (WATER | {"depth": 10}, "count only together"),
        (spots((7, 15, 15), [(3, 7, 7)], (0.5, 2, 2)), "one voxel along Z."),
        ({"model": "gaussian", "sigma": 0.1}, "in pixels, not in µm"),
    ],
)
def test_coarse_sampling_and_other_slips_get_a_note(psf, note):
    _, notes = prepared(psf, "ZYX")
    assert note in notes
    assert bool(note) == bool(notes)


def test_voxel_sizes_in_two_units_are_refused():
    with pytest.raises(ValueError, match=r"1000 times\. Give both in µm"):
        npd.deconvolve(BLURRED, PSF, spacing=0.065, psf_spacing=65)


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_bead_is_centred_wherever_it_lies(seed):
    rng = np.random.default_rng(seed)
    shape, sigma = ((40, 49), (2, 2.5)) if seed % 2 else ((20, 33, 36), (1.5, 2, 2))
    center = rng.integers(6, np.array(shape) - 6)
    bead = recorded(rng.choice([60, 300]) * spots(shape, [center], sigma), seed)
    bead[..., 1, 2] = 5000  # A hot pixel.
    kernel, _ = prepared(bead, "ZYX"[-len(shape) :])
    assert ndimage.center_of_mass(kernel) == pytest.approx(np.array(kernel.shape) // 2, abs=0.25)


def test_a_psf_that_is_laid_out_for_an_fft_is_unwrapped():
    kernel, notes = prepared(np.fft.ifftshift(np.pad(PSF, (4, 3))), "YX")
    np.testing.assert_allclose(*same_size(kernel, PSF), atol=1e-8)
    assert "corners" in notes


def test_a_widefield_bead_keeps_its_haze_and_a_computed_one_is_untouched():
    true = compute(WATER | {"voxel": (0.3, 0.13, 0.13)}, "ZYX")
    kernel, notes = prepared(true, "ZYX")
    np.testing.assert_allclose(kernel, true)
    assert not notes
    ours, true = same_size(prepared(recorded(1000 * true / true.max()), "ZYX")[0], true)
    np.testing.assert_allclose(ours.sum(axis=(1, 2)), true.sum(axis=(1, 2)), rtol=0.2)
    assert "dim" in prepared(recorded(60 * true / true.max()), "ZYX")[1]


def test_a_glowing_coverslip_is_no_part_of_a_confocal_psf():
    true = spots((21, 61, 61), [(10, 30, 30)], 1.3)
    glow = 4 * (np.arange(21) > 12)[:, None, None]
    ours, true = same_size(prepared(recorded(500 * true + glow), "ZYX")[0], true)
    assert abs(ours - true).sum() < 0.25


def test_a_field_of_beads_or_a_clipped_bead_is_noticed():
    field = spots((70, 80), [(15.2, 20), (50, 18.5), (30.4, 60)])
    kernel, notes = prepared(recorded(500 * field), "YX")
    ours, true = same_size(kernel, spots((21, 21), [(10, 10)]))
    assert abs(ours - true).sum() < 0.1
    assert "field of beads, so 3 of them" in notes
    assert "not a single spot" in prepared(field, "YX")[1]
    assert "not a single spot" in prepared(recorded(500 * field), "YX", recenter=False)[1]
    clipped = np.minimum(recorded(4000 * spots((31, 31), [(15, 15)])), 4095)
    assert "saturated" in prepared(clipped, "YX")[1]
