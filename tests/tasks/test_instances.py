"""Objects without dots."""

import numpy as np
import pytest
from phantoms import balls, rng, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._chunking.plan import Plan
from napari_primaldual._chunking.workspace import ChunkedWorkspace
from napari_primaldual._solver.window import Window
from napari_primaldual._tasks.segment.features import plain_workspace
from napari_primaldual._tasks.segment.instances.splitter import Splitter

CENTERS = np.array([(20, 20), (20, 39), (55, 25), (60, 70), (25, 75), (45, 57), (75, 45)])
TRUTH = balls((80, 96), CENTERS, 11)
IMAGE = (TRUTH > 0) + rng().normal(0, 0.2, TRUTH.shape)
SEEDS = np.zeros(TRUTH.shape, np.uint8)
SEEDS[3, 5:90] = SEEDS[35:75, 8] = 1
SEEDS[20, 12:28] = 2


def instances(image=IMAGE, seeds=SEEDS, **keywords):
    return npd.segment(image, seeds, mode="instances", **keywords)


def split(kinds, image=None, diameter=20.0, marks=None, spacing=None, tile=None, edges=1.0):
    """The splitting alone, of classes that are given."""
    work = plain_workspace(kinds.ndim)
    if tile:
        plan = Plan(kinds.shape, tile, (2,) * kinds.ndim, 1, on_disk=False)
        work = ChunkedWorkspace(kinds.ndim, work.settings, lambda *_: None, plan, None)
    image = np.float32(kinds > 0 if image is None else image)[None]
    splitter = Splitter(diameter, edges, 0, (False,) * kinds.ndim, spacing or (1.0,) * kinds.ndim)
    labels = splitter.labels(work, np.uint8(kinds), image, None, marks)
    return labels(Window.whole(kinds.shape))


def least_overlap(labels, truth):
    """Of any true object with the one that covers most of it."""
    overlaps = []
    for value in np.unique(truth[truth > 0]):
        a, b = truth == value, labels == np.bincount(labels[truth == value]).argmax()
        overlaps.append((a & b).sum() / (a | b).sum())
    return min(overlaps)


def test_touching_objects_are_split_at_the_estimated_size():
    result = instances()
    assert np.array_equal(np.unique(result.labels), np.arange(8))
    assert least_overlap(result.labels, TRUTH) > 0.8
    assert result.report.parameters["diameter"] == pytest.approx(22, abs=3)
    assert np.array_equal(result.classes, npd.segment(IMAGE, SEEDS).labels)
    assert np.array_equal(result.labels > 0, result.classes == 2)


def test_chunks_and_an_output_on_disk_give_the_same_labels(tmp_path):
    maps = np.stack([TRUTH == 0, TRUTH > 0])
    whole = instances(seeds=None, probabilities=maps)
    stored = instances(seeds=None, probabilities=maps, chunks=32, out=tmp_path / "o.zarr")
    assert np.array_equal(np.asarray(stored), whole.labels)
    np.testing.assert_allclose(*(r.measure(IMAGE).columns["sum_ch1"] for r in (stored, whole)))


@pytest.mark.parametrize("seed", range(6))
def test_any_chunks_give_the_labels_of_the_whole(seed):
    random = rng(seed)
    shape, spacing = ((14, 30, 34), (2.3, 1.0, 1.0)) if seed % 2 else ((70, 90), (1.0, 1.3))
    field = ndimage.gaussian_filter(random.normal(size=shape), 3 / np.array(spacing))
    kinds = np.digitize(field / field.std(), [-0.2, 1.4])
    image = np.where(random.random(shape) < 0.01, np.nan, field + random.normal(0, 0.01, shape))
    marks = random.integers(1, 3, shape) * (random.random(shape) < 0.01)
    tile = tuple(random.integers(7, 20, len(shape)).tolist())
    diameter = random.uniform(2, 12)
    whole, chunked = (split(kinds, image, diameter, marks, spacing, one) for one in (None, tile))
    assert np.array_equal(chunked, whole)
    assert np.array_equal(whole > 0, kinds > 0)
    assert np.array_equal(np.unique(whole), np.arange(whole.max() + 1))


def test_more_objects_than_16_bits_hold():
    kinds = np.zeros((520, 520), np.uint8)
    kinds[::2, ::2] = 1
    labels = split(kinds, diameter=2.0, tile=(200, 200))
    assert np.array_equal(labels, ndimage.label(kinds)[0])
    assert labels.max() == 260**2


def test_objects_that_lie_above_each_other_in_long_voxels():
    truth = balls((20, 30, 50), [(6, 15, 15), (12, 15, 15), (12, 15, 33)], 10, (3, 1, 1))
    labels = split(truth > 0, spacing=(3.0, 1.0, 1.0))
    assert labels.max() == 3
    assert least_overlap(labels, truth) > 0.85


def test_a_dim_line_splits_what_has_no_neck_unless_edges_are_ignored():
    y, x = np.indices((40, 60))
    inside = np.hypot((y - 20) / 12, (x - 30) / 22) < 1
    image = inside * np.where(abs(x - 30) < 2, 0.5, 1)
    labels = split(inside, image)
    assert least_overlap(labels, inside * (1 + (x > 30))) > 0.85
    assert split(inside, image, edges=0.0).max() == 1


def test_rods_large_objects_and_objects_with_holes_stay_whole():
    inside = balls((120, 160), [(60, 55)], 45) + balls((120, 160), [(30, 135)], 11) > 0
    inside[108:118, 20:140] = True
    inside[28:33, 132:137] = False
    assert split(inside, inside * (0.9 + 0.2 * texture(inside.shape, 3))).max() == 3


def test_a_larger_diameter_splits_less():
    lobes = balls((60, 60), [(30, 23), (30, 37)], 8) > 0
    assert [split(lobes, diameter=d).max() for d in (16.0, 60.0)] == [2, 1]


def test_dots_part_an_object_and_a_stroke_joins_two():
    dots = np.zeros(TRUTH.shape, int)
    dots[55, [20, 30]] = 5
    dots[np.arange(18, 23).repeat(4), np.arange(20, 40)] = 5
    labels = instances(dots=dots).labels
    assert labels[20, 20] == labels[20, 39]
    assert labels[55, 23] != labels[55, 27]
    assert labels.max() == 7


def test_a_thin_slanted_stroke_of_background_cuts():
    seeds = SEEDS.copy()
    seeds[np.arange(45, 66), np.arange(15, 36)] = 1
    labels = instances(seeds=seeds).labels
    assert labels.max() == 8
    assert 0 < labels[50, 30] != labels[60, 20] > 0


def test_small_objects_and_those_on_the_border_can_be_left_out():
    inside = balls((7, 40, 60), [(3, 20, 15), (3, 20, 58)], 8) > 0
    inside[2:5, 4:7, 34:37] = True
    maps = np.stack([~inside, inside])

    def count(**keywords):
        return instances(inside, None, probabilities=maps, weight=0.1, **keywords).labels.max()

    assert [count(min_size=27), count(min_size=28)] == [3, 2]
    assert [count(min_size=0, border=border) for border in ("drop", "drop_xy")] == [1, 2]


def test_each_class_has_objects_of_its_own_and_any_may_be_the_background():
    classes = np.where(TRUTH == 0, 2, np.where(TRUTH % 2, 1, 3))
    maps = np.stack([classes == value for value in (1, 2, 3)])
    result = instances(seeds=None, probabilities=maps, background=2)
    table = result.measure(IMAGE)
    assert sorted(table.columns["class"]) == [1, 1, 1, 1, 3, 3, 3]
    assert (table.summary["count_class_1"], table.summary["count_class_3"]) == (4, 3)


def test_a_frame_without_objects_has_a_count_of_zero():
    inside = np.stack([TRUTH > 0, TRUTH < 0])
    maps = np.stack([~inside, inside])
    result = instances(inside, None, probabilities=maps, axes="TYX")
    assert result.measure(inside).summary["count"].tolist() == [7, 0]
    empty = instances(inside[1], None, probabilities=maps[:, 1])
    assert len(empty.measure(inside[1])) == 0
    assert "No object was found" in str(empty.report)


def test_options_of_another_mode_and_a_background_that_is_no_class_are_refused():
    with pytest.raises(ValueError, match="min_size goes with mode='instances'"):
        npd.segment(IMAGE, SEEDS, min_size=5)
    with pytest.raises(ValueError, match="the classes are 1, 2"):
        instances(background=3)


def test_dotted_objects_lie_on_zero_only_when_asked():
    seeds = 10 * balls(TRUTH.shape, CENTERS, 1.5) + (SEEDS == 1)
    kept, zero = (
        npd.segment(IMAGE, seeds, mode="objects", zero_background=z) for z in (False, True)
    )
    assert kept.labels.min() == 1
    assert np.array_equal(zero.labels, kept.labels * (kept.labels != 1))
    for result in (kept, zero):
        assert result.measure(IMAGE).columns["label"].tolist() == list(range(10, 80, 10))
