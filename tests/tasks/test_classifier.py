"""Classes that are learned on some images and found in others."""

import numpy as np
import pytest
from phantoms import balls, rng
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._estimation.classifier import training_of
from napari_primaldual._estimation.network import Network
from napari_primaldual._execution.hooks import Preview, survey
from napari_primaldual._tasks.segment.class_features import _Hessian

CENTERS = np.array([(20, 20), (20, 48), (55, 25), (62, 70), (25, 75), (46, 52)])
BALLS = balls((80, 96), CENTERS, 9)
TRUTH = BALLS > 0
SEEDS = np.zeros(TRUTH.shape, np.uint8)
SEEDS[3, 5:90] = SEEDS[35:75, 8] = 1
SEEDS[19:22, 14:27] = SEEDS[54:57, 19:32] = 2


def shot(scene, gain=1.0, seed=1):
    return rng(seed).poisson(gain * (20 + 100 * ndimage.gaussian_filter(1.0 * scene, 0.8)))


def overlap(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.fixture(scope="module")
def classifier():
    return npd.train_classifier([shot(TRUTH, seed=0)], [SEEDS], spacing=0.5)


def test_a_result_holds_the_classifier_that_was_learned_or_used(classifier):
    assert npd.segment(shot(TRUTH, seed=0), SEEDS, spacing=0.5).classifier == classifier
    assert npd.segment(shot(TRUTH), classifier=classifier).classifier is classifier
    assert npd.segment(shot(TRUTH), SEEDS, data_term="mean").classifier is None


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.25, 0), (4, 0), (0.5, 1000)])
def test_another_exposure_is_evened_out_and_reported(classifier, gain, offset):
    result = npd.segment(shot(TRUTH[::-1], gain) + offset, classifier=classifier)
    assert overlap(result.labels == 2, TRUTH[::-1]) > 0.93
    assert any("brightness" in note for note in result.report.notes) == (gain != 1)


def test_exposure_can_be_left_as_recorded(classifier):
    labels = npd.segment(shot(TRUTH, 0.1), classifier=classifier, match_exposure=False).labels
    assert not (labels == 2).any()


def test_dimming_under_constant_noise_is_evened_out():
    first, dim = (
        gain * TRUTH + rng(i).normal(0, 0.06, TRUTH.shape) for i, gain in enumerate([1, 0.4])
    )
    labels = npd.segment([first, dim], SEEDS, axes="TYX").labels
    assert overlap(labels[1] == 2, TRUTH) > 0.93


@pytest.mark.parametrize("keywords", [{}, {"data_term": "mean"}, {"seeds": None, "n_classes": 2}])
def test_a_movie_may_bleach(keywords):
    movie = [shot(TRUTH, gain) for gain in (1, 0.6, 0.3)]
    labels = npd.segment(movie, **{"seeds": SEEDS, **keywords}, axes="TYX").labels
    assert min(overlap(frame == 2, TRUTH) for frame in labels) > 0.9


@pytest.mark.parametrize("gain", [1, 0.3, 3])
def test_an_empty_field_stays_empty(classifier, gain):
    assert (npd.segment(shot(0 * TRUTH, gain), classifier=classifier).labels == 1).all()


@pytest.mark.parametrize("slope", [0, 0.05])
def test_an_empty_field_stays_empty_once_it_is_denoised(classifier, slope):
    empty = shot(0 * TRUTH) * (1 + slope * np.linspace(0, 1, TRUTH.shape[1]))
    smooth = npd.denoise(empty, max_iter=200).image
    assert (npd.segment(smooth, classifier=classifier).labels == 1).all()


def test_a_faint_glow_is_no_object_but_a_dim_crowd_is(classifier):
    y, x = np.indices(TRUTH.shape)
    glow = 0.12 * np.exp(-(x**2 + y**2) / 70**2)
    assert (npd.segment(shot(glow, 30) / 30, classifier=classifier).labels == 1).all()
    crowd = np.hypot(y % 20 - 9.5, x % 20 - 9.5) < 8
    dim = npd.segment(shot(crowd) / 10 + 20, classifier=classifier).labels
    assert overlap(dim == 2, crowd) > 0.8


def test_dirt_padding_and_missing_pixels_are_no_change_of_exposure(classifier):
    dirty, padded, holed = shot(TRUTH), shot(TRUTH) + 500, 1.0 * shot(TRUTH)
    dirty[70:78, 40:48] = 1200
    padded[:, 90:] = 0
    holed[rng().random(TRUTH.shape) < 0.1] = np.nan
    for image in (dirty, padded, holed):
        labels = npd.segment(image, classifier=classifier).labels
        assert overlap(labels[:64, :86] == 2, TRUTH[:64, :86]) > 0.9


def test_a_field_without_the_brightest_class_does_not_get_it():
    seeds = SEEDS.copy()
    seeds[54:57, 19:32] = 3
    trained = npd.train_classifier([shot(TRUTH * (1.0 + (BALLS > 2)))], [seeds])
    labels = npd.segment(shot(TRUTH, seed=2), classifier=trained).labels
    assert overlap(labels == 2, TRUTH) > 0.9


def test_strokes_on_several_images_and_frames_add_up():
    """The third class is painted on one image alone, and that has no other strokes."""
    scene = TRUTH * np.where(BALLS % 2, 1.0, -0.15)
    third = np.zeros(TRUTH.shape, np.uint32)
    third[19:22, 42:55] = 70000
    images = [shot(scene, gain, seed) for seed, gain in enumerate([2, 4, 2])]
    seeds = [SEEDS, third, 0 * SEEDS]
    together = npd.train_classifier(images, seeds)
    as_frames = npd.segment(images, seeds, axes="TYX").classifier
    in_turn = npd.segment(images[1], third, classifier=npd.train_classifier(images[0], SEEDS))
    for trained in (together, as_frames, in_turn.classifier):
        assert trained.labels == (1, 2, 70000)
        labels = npd.segment(images[2], 0 * SEEDS, classifier=trained).labels
        assert overlap(labels == 70000, scene < 0) > 0.7
        assert overlap(labels == 2, scene > 0) > 0.9


def test_seeds_correct_a_classifier_and_leave_it_as_it_is(classifier):
    seeds, before = np.zeros_like(SEEDS), hash(classifier)
    seeds[62, 66:75] = 1
    result = npd.segment(shot(TRUTH), seeds, classifier=classifier)
    assert (result.labels[seeds > 0] == 1).all()
    assert (result.labels[19:22, 14:27] == 2).all()
    assert result.classifier != classifier
    assert hash(npd.Classifier(training_of(classifier))) == before


def test_scales_follow_the_pixel_size():
    """Narrow and wide stripes, of which the narrow look like the wide in pixels half the size."""

    def stripes(pixel):
        y, x = np.indices((int(72 / pixel), int(96 / pixel))) * pixel
        return np.sin(2 * np.pi * y / np.where(x < 48, 6, 12)) + rng().normal(0, 0.05, y.shape)

    seeds = np.zeros((72, 96), int)
    seeds[4:68, 18:21], seeds[4:68, 74:77] = 1, 2
    trained = npd.train_classifier([stripes(1)], [seeds], spacing=0.2)
    wanted = np.kron(npd.segment(stripes(1), classifier=trained).labels == 2, np.ones((2, 2), bool))
    assert overlap(wanted, np.indices(wanted.shape)[1] >= 96) > 0.85
    adapted = npd.segment(stripes(0.5), classifier=trained, spacing=0.1)
    unknown = npd.segment(stripes(0.5), classifier=trained)
    inside = np.s_[24:-24]  # The two grids cut the stripes at different phases.
    assert overlap(adapted.labels[inside] == 2, wanted[inside]) > 0.97
    assert overlap(unknown.labels[inside] == 2, wanted[inside]) < 0.7
    assert "0.5 times the size" in " ".join(adapted.report.notes)
    assert "pixel size is not known" in " ".join(unknown.report.notes)


@pytest.mark.parametrize(
    ("shape", "keywords", "message"),
    [
        ((3, 20, 20), {"axes": "CYX"}, r"3 channels \(axes CYX\), but .* 1 channel\."),
        ((5, 20, 20), {}, r"3 spatial dimensions \(axes ZYX\), but .* 2\. To treat each plane"),
        ((20, 20), {"spacing": 500}, "pixels measure 500, but those of the training 0.5"),
        ((20, 20), {"mode": "objects"}, "does not go with mode='objects'"),
        ((20, 20), {"n_classes": 3}, "there can be 3 classes"),
    ],
)
def test_an_image_that_does_not_suit_is_refused(classifier, shape, keywords, message):
    with pytest.raises(ValueError, match=message):
        npd.segment(np.zeros(shape), classifier=classifier, **keywords)


@pytest.mark.parametrize(
    ("images", "seeds", "message"),
    [
        ([], [], "hold 0 and 0"),
        ([TRUTH, TRUTH], [SEEDS], "hold 2 and 1"),
        ([TRUTH], [SEEDS == 1], "two labels or more"),
        ([TRUTH, TRUTH], [SEEDS, SEEDS[1:]], r"seeds for images\[1\] has shape"),
        ([TRUTH, [TRUTH] * 5], [SEEDS, [SEEDS] * 5], r"images\[1\] has 3 spatial dimensions"),
    ],
)
def test_training_names_what_is_wrong(images, seeds, message):
    with pytest.raises(ValueError, match=message):
        npd.train_classifier(images, seeds)


def test_outlines_lie_halfway_up_bright_and_dim_edges():
    scene = ndimage.gaussian_filter(TRUTH * np.array([0, 1, 2.5, 1, 0.6, 2.5, 1])[BALLS], 1.2)
    labels = npd.segment(shot(scene, 4), SEEDS).labels
    found = ndimage.label(labels == 2)[0]
    areas = [np.sum(found == found[tuple(center)]) for center in CENTERS]
    np.testing.assert_allclose(areas, np.sum(BALLS == 1), rtol=0.15)


@pytest.mark.parametrize("level", [-0.15, 0.4])
def test_bright_objects_get_no_ring_of_a_darker_class(level):
    seeds = SEEDS.copy()
    seeds[19:22, 42:55] = 3
    scene = TRUTH * np.where(BALLS % 2, 1.0, level)
    labels = npd.segment(shot(scene, 2), seeds).labels
    beside = ndimage.binary_dilation(scene == 1, iterations=4) & ~TRUTH
    assert np.mean(labels[beside] == 3) < 0.02
    assert overlap(labels == 3, scene == level) > 0.8


def test_held_out_strokes_lower_the_weight_for_thin_structures(classifier):
    spots = np.zeros((96, 96), bool)
    spots[4::8, 4::8] = True
    seeds = np.zeros(spots.shape, int)
    seeds[[8, 40, 72]] = 1
    seeds[[12, 44, 76], 4::8] = 2
    result = npd.segment(spots + rng().normal(0, 0.05, spots.shape), seeds)
    assert result.report.parameters["weight"] < training_of(classifier).weight
    assert np.mean(result.labels[spots] == 2) > 0.95


@pytest.mark.parametrize("case", ["classifier", "shading"])
def test_chunks_and_a_preview_of_a_part_agree_with_the_whole(classifier, case):
    movie = np.array([shot(TRUTH), shot(TRUTH, 0.4)], float)
    keywords = {"axes": "TYX", "classifier": classifier}
    if case == "shading":
        movie += np.multiply.outer([1, 0.4], np.linspace(0, 200, 96))[:, None]
        keywords = {"axes": "TYX", "n_classes": 2}
    whole = npd.segment(movie, **keywords).labels
    assert np.array_equal(npd.segment(movie, chunks=48, **keywords).labels, whole)
    preview = Preview()
    preview.learned = survey(lambda see: npd.segment(movie, callback=see, **keywords)).learned
    preview.corner = {"T": 1, "X": 60}
    part = npd.segment(movie[1:, :, 60:], callback=preview, **keywords).labels
    assert np.mean(part == whole[1:, :, 60:]) > 0.99


@pytest.mark.parametrize("shape", ["slope", "vignette", "none"])
def test_an_uneven_background_does_not_become_the_classes(shape):
    y, x = np.indices(TRUTH.shape)
    shading = {"slope": 2 * x, "vignette": 250 * np.exp(-((y - 30) ** 2 + (x - 50) ** 2) / 3200)}
    result = npd.segment(shot(TRUTH) + shading.get(shape, 0), n_classes=2)
    assert overlap(result.labels == 2, TRUTH) > 0.9
    assert any("uneven" in note for note in result.report.notes) == (shape != "none")


def test_two_halves_are_no_uneven_background():
    right = np.indices(TRUTH.shape)[1] >= 40
    assert overlap(npd.segment(shot(right, 0.2), n_classes=2).labels == 2, right) > 0.99


@pytest.mark.parametrize("width", [1, 2, 3])
def test_refining_keeps_processes_that_the_image_shows(width):
    shown = np.zeros((72, 96), np.uint8)
    shown[10:30, 10:40] = shown[20 : 20 + width, 40:90] = 1
    for row in range(width):
        shown[35 + row + np.arange(30), 10 + np.arange(30)] = 2
    image, labels = shot(shown > 0), shown.copy()
    labels[50 : 50 + width, 50:90] = labels[64, 70] = 2  # A stray line and a speck.
    refined = npd.refine_labels(labels, image).labels
    assert np.mean(refined[20 : 20 + width, 40:90] == 1) > 0.95
    assert np.mean(refined[shown == 2] == 2) > 0.9
    assert ndimage.label(refined == 1)[1] == 1
    assert not refined[40:, 48:].any()
    assert np.array_equal(npd.refine_labels(labels, image, chunks=40).labels, refined)


@pytest.mark.parametrize("spacing", [(1.0, 2.0), (3.0, 1.0, 1.0)])
def test_ridge_features_are_the_extreme_eigenvalues_of_the_hessian(spacing):
    """In 3D, that holds where two eigenvalues are equal, as on a tube."""
    n = len(spacing)
    turn = np.linalg.qr(rng().normal(size=(n, n)))[0]
    hessian = turn @ np.diag([0.5, -2, -2][:n]) @ turn.T
    x = np.moveaxis(np.indices((5,) * n), 0, -1) * spacing
    high, low = _Hessian.of(0.5 * np.einsum("...i,ij,...j", x, hessian, x), 1, spacing).extremes()
    assert high[(2,) * n] == pytest.approx(0.5)
    assert low[(2,) * n] <= -2 + 1e-9
    assert n == 3 or low[2, 2] == pytest.approx(-2)


def test_the_line_feature_is_the_cosine_of_twice_the_angle_between_two_ridges():
    y, x = np.indices((5, 5), float)
    upright = _Hessian.of(x**2, 1, (1, 1))
    for angle in (0, 0.4, np.pi / 2):
        slanted = _Hessian.of(3 * (x * np.cos(angle) + y * np.sin(angle)) ** 2, 1, (1, 1))
        assert slanted.along(upright)[2, 2] == pytest.approx(3 * np.cos(2 * angle), rel=2e-3)


def test_the_network_learns_what_no_line_parts():
    x = rng().normal(5, 3, (2, 600)).astype(np.float32)
    classes = ((x[0] > 5) != (x[1] > 5)).astype(np.intp)

    def accuracy(linear):
        network = Network.fit(x, classes, np.ones(600), np.ones(2), ridge=1e-3, linear=linear)
        return np.mean(network.logs(x).argmax(0) == classes)

    assert accuracy(linear=True) < 0.65 < 0.93 < accuracy(linear=False)
