import numpy as np
import pytest
from phantoms import balls, rng, texture

import napari_primaldual as npd
from napari_primaldual._estimation.logistic import Logistic
from napari_primaldual._execution.hooks import survey
from napari_primaldual._solver.iterate import Settings
from napari_primaldual._solver.stopping import Stopping
from napari_primaldual._tasks.segment.class_costs import MeanCosts
from napari_primaldual._tasks.segment.features import Scaling, plain_workspace
from napari_primaldual._tasks.segment.fingerprint import fingerprint
from napari_primaldual._tasks.segment.learning import Learned
from napari_primaldual._tasks.segment.object_costs import Objects
from napari_primaldual._tasks.segment.problem import Potts

CENTERS = np.array([(20, 20), (20, 39), (55, 25), (60, 70), (25, 75), (44, 52)])
TRUTH = balls((80, 96), CENTERS, 11)
IMAGE = (TRUTH > 0) + rng().normal(0, 0.35, TRUTH.shape)


def strokes(ground=1, body=2):
    seeds = np.zeros(TRUTH.shape, np.uint32)
    seeds[3, 5:90] = ground
    seeds[35:75, 8] = ground
    seeds[20, 12:28] = body
    return seeds


def overlap(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.mark.parametrize("data_term", ["classifier", "mean"])
def test_unpainted_objects_are_found_and_seeds_keep_their_values(data_term):
    seeds = strokes(3, 70000)
    seeds[60, 70] = 3  # Against all that the image says.
    result = npd.segment(IMAGE, seeds, data_term=data_term)
    assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
    assert overlap(result.labels == 70000, TRUTH > 0) > 0.85
    wrong = (result.labels == 70000) != (TRUTH > 0)
    assert result.confidence[wrong].mean() < result.confidence[~wrong].mean() - 0.1


def test_texture_tells_classes_of_one_mean_apart():
    right = np.indices((64, 96))[1] >= 48
    seeds = np.zeros(right.shape, int)
    seeds[10:54, 20], seeds[10:54, 70] = 1, 2
    labels = npd.segment(rng().normal(0, 1 + 3 * right), seeds).labels
    assert overlap(labels == 2, right) > 0.9


def test_one_pixel_seeds_and_seeds_everywhere():
    seeds = np.zeros(TRUTH.shape, int)
    seeds[3, 3], seeds[20, 20] = 1, 2
    assert overlap(npd.segment(TRUTH > 0, seeds).labels == 2, TRUTH > 0) > 0.8
    everywhere = rng().choice([3, 7, 70000], TRUTH.shape)
    assert np.array_equal(npd.segment(IMAGE, everywhere).labels, everywhere)


@pytest.mark.parametrize("mode", ["classes", "objects"])
@pytest.mark.parametrize("seeds", [None, 0 * TRUTH, strokes(1, 1)])
def test_too_few_labels_get_a_message_that_says_what_to_paint(seeds, mode):
    with pytest.raises(ValueError, match="Paint"):
        npd.segment(IMAGE, seeds, mode=mode)


def test_touching_objects_are_split():
    seeds = 10 * balls(TRUTH.shape, CENTERS, 1.5) + strokes(1, 0)
    result = npd.segment(IMAGE, seeds, mode="objects")
    assert result.report.parameters["background"] == 1
    assert min(overlap(result.labels == 10 * i, i == TRUTH) for i in range(1, 7)) > 0.8


@pytest.mark.parametrize("mode", ["classes", "objects"])
def test_strokes_on_one_plane_segment_a_volume(mode):
    truth = balls((15, 40, 60), [(7, 20, 15), (7, 20, 42)], 10, (2, 1, 1))
    seeds = np.zeros(truth.shape, int)
    seeds[7, [2, 36]] = 1
    seeds[7, 20, 10:20] = 2
    if mode == "objects":
        seeds[7, 20, 42] = 3
    image = (truth > 0) + rng().normal(0, 0.3, truth.shape)
    labels = npd.segment(image, seeds, mode=mode, spacing=(2, 1, 1)).labels
    assert overlap(labels > 1, truth > 0) > 0.75
    assert labels[7, 20, 44] == labels.max()


def test_strokes_on_one_frame_classify_a_series():
    labels = npd.segment([IMAGE, IMAGE[::-1]], strokes(), axes="TYX").labels
    assert overlap(labels[1] == 2, TRUTH[::-1] > 0) > 0.85


def test_colors_without_seeds():
    truth = np.digitize(texture((60, 70), 8), [0.3, 0.5, 0.7])
    palette = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0.5), (1, 1, 1)])
    image = palette[truth] + rng().normal(0, 0.2, (60, 70, 3))
    assert np.mean(npd.segment(image, n_classes=4, axes="YXC").labels == truth + 1) > 0.96


def test_probability_maps_on_any_scale():
    inside = np.clip(0.25 + 0.5 * IMAGE, 0, 1)
    maps = (255 * np.dstack([1 - inside, inside])).astype(np.uint8)
    assert overlap(npd.segment(IMAGE, probabilities=maps).labels == 2, TRUTH > 0) > 0.9


def test_only_the_tight_relaxation_makes_a_sharp_triple_junction():
    y, x = np.indices((60, 60)) - 29.5
    sector = (np.degrees(np.arctan2(y, x)) + 90) % 360 // 120
    costs = np.float32(50 * (np.hypot(y, x) > 24) * (sector != np.arange(3)[:, None, None]))
    shares = {}
    for name in ("simple", "tight"):
        work = plain_workspace(2)
        work.settings = Settings(Stopping(0, 1000))
        shares[name] = Potts(1.0, name).shares(work, costs, 1.0, (1.0, 1.0))
    middle = np.hypot(y, x) < 15
    mixed = {name: np.mean(share.min(0)[middle] > 0.05) for name, share in shares.items()}
    assert mixed["tight"] < 0.02
    assert mixed["simple"] > 0.1
    angles = 360 * np.bincount(shares["tight"].argmax(0)[middle]) / middle.sum()
    np.testing.assert_allclose(angles, 120, atol=8)


def test_refining_removes_specks_and_keeps_values():
    truth = 1000 * TRUTH
    ragged = np.where(
        rng().random(truth.shape) < 0.05, 1000 * rng(1).integers(0, 7, truth.shape), truth
    )
    labels = npd.refine_labels(ragged).labels
    assert np.array_equal(np.unique(labels), np.unique(truth))
    assert np.mean(labels != truth) < 0.25 * np.mean(ragged != truth)


def test_refining_with_a_huge_weight_ends_and_says_how_far_borders_move():
    result = npd.refine_labels(TRUTH, weight=1e4, max_iter=5, backend="numpy")
    assert set(np.unique(result.labels)) <= set(np.unique(TRUTH))
    assert "at most 25 pixels" in " ".join(result.report.notes)


def test_refining_snaps_to_the_edges_of_an_image():
    image = np.indices((30, 40))[1] >= 20
    labels = np.roll(image, 1, 1) & image
    assert np.array_equal(npd.refine_labels(labels).labels, labels)
    assert np.array_equal(npd.refine_labels(labels, image).labels, image)


def test_fractions_and_other_shapes_are_refused():
    with pytest.raises(ValueError, match="whole numbers"):
        npd.segment(IMAGE, strokes() / 3)
    with pytest.raises(ValueError, match=r"seeds has shape \(79, 96\)"):
        npd.segment(IMAGE, strokes()[1:])


def test_packed_cells_part_at_their_membranes():
    walls = np.isin(np.arange(96), [13, 14, 55, 56, 70, 71])
    cells = np.cumsum(np.isin(np.arange(96), [14, 56, 71])) + np.full((60, 1), 2)
    seeds = np.zeros(cells.shape, int)
    seeds[5:15, 55] = 1
    seeds[29:32, [6, 34, 63, 84]] = cells[0, [6, 34, 63, 84]]
    labels = npd.segment(rng().normal(1 - walls, 0.15, cells.shape), seeds, mode="objects").labels
    assert np.mean((labels == cells)[:, ~walls]) > 0.95


DOTS = Logistic((0.5, -0.5), ((0.25, 2.0, ((1.0,), (-1.0,))),))
DOTS_TEXT = "Classifier(bias=(0.5, -0.5), features=((0.25, 2.0, ((1.0,), (-1.0,))),))"


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (None, "None"),
        (MeanCosts(((0.0,), (1.0,)), 0.02), "Means(means=((0.0,), (1.0,)), spread=0.02)"),
        (
            Objects(1, 20.0, DOTS, Logistic((0.0, 1.0), ()), 0.75),
            f"Objects(background=1, radius=20.0, dots={DOTS_TEXT}, "
            "outlines=Classifier(bias=(0.0, 1.0), features=()), trust=0.75)",
        ),
    ],
    ids=["probabilities", "means", "objects"],
)
def test_the_fingerprint_is_the_text_that_released_checkpoints_hold(model, text):
    learned = Learned(Scaling((3.0,), (250.0,), (0.125,)), [1, 7], model, "How.", ("A note.",))
    assert fingerprint(learned) == (
        "_Learned(scaling=Scaling(zeros=(3.0,), spans=(250.0,), steepness=(0.125,)), "
        f"values=[1, 7], model={text}, notes=('A note.',))"
    )


def test_a_job_carries_the_fingerprint_in_plain_numbers():
    job = survey(
        lambda see: npd.segment(np.zeros(TRUTH.shape), strokes(), data_term="mean", callback=see)
    )
    assert job.fingerprint == (
        "_Learned(scaling=Scaling(zeros=(0.0,), spans=(1.0,), steepness=(0.001,)), "
        "values=[1, 2], model=Means(means=((0.0,), (0.0,)), spread=0.02), notes=())"
    )


@pytest.mark.parametrize("seed", range(4))
def test_an_empty_field_is_background_and_the_classes_are_doubted(seed):
    result = npd.segment(100 + 4 * np.random.default_rng(seed).poisson(5, (96, 96)), n_classes=2)
    assert np.mean(result.labels == 1) > 0.99
    assert "do not fall into separate classes" in str(result.report)


def test_the_classes_of_a_denoised_empty_field_are_doubted_and_those_of_a_noisy_full_one_are_not():
    for image, doubted in ((120 + 0.01 * (TRUTH > 0), True), (IMAGE, False)):
        assert ("separate classes" in str(npd.segment(image, n_classes=2).report)) == doubted


@pytest.mark.parametrize("seed", range(3))
def test_one_dim_object_in_a_large_field_is_counted_once(seed):
    light = 5 + 8 * (balls((256, 256), [(46, 46)], 7) > 0)
    result = npd.segment(np.random.default_rng(seed).poisson(light), n_classes=2, mode="instances")
    assert result.labels.max() == result.labels[46, 46] == 1
