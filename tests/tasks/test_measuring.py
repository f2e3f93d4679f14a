"""The table of objects, against scikit-image."""

import csv
import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from phantoms import rng
from skimage.measure import regionprops

import napari_primaldual as npd
from napari_primaldual._execution import measuring


@pytest.fixture(scope="module")
def result_of():
    """Makes a result that holds any labels."""
    made = npd.refine_labels(np.eye(8, dtype=int), max_iter=1)

    def make(labels, axes, **parameters):
        report = replace(made.report, parameters={"axes": axes, **parameters})
        return replace(made, labels=labels, report=report)

    return make


@pytest.mark.parametrize("spacing", [(0.3, 0.2), (2.0, 0.5, 0.25)])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "f4"])
def test_the_table_agrees_with_regionprops(result_of, monkeypatch, spacing, dtype):
    monkeypatch.setattr(measuring, "_BLOCK_PIXELS", 50)
    space, shape = "ZYX"[-len(spacing) :], (5, 11, 13)[-len(spacing) :]
    labels = rng().choice([0, 3, 4, 70000], (2, *shape))
    image = rng(1).integers(0, min(2 ** (8 * int(dtype[-1]) - 1), 2**30), (2, *shape, 3))
    image = image.astype(dtype)
    lazy = da.from_array(image, 4) if dtype == "u1" else image
    table = result_of(labels, f"T{space}C").measure(lazy, spacing=spacing, file="a.tif")
    frames = [
        regionprops(*pair, spacing=spacing)
        for pair in zip(labels, image.astype(float), strict=True)
    ]
    regions = frames[0] + frames[1]
    size = "area_um2" if len(spacing) == 2 else "volume_um3"
    wanted = {"frame": [0, 0, 0, 1, 1, 1], "label": [r.label for r in regions]}
    wanted[size] = [r.area for r in regions]
    for i, a in enumerate(space.lower()):
        wanted[f"centroid_{a}_um"] = [r.centroid[i] for r in regions]
    for c in range(3):
        wanted[f"mean_ch{c + 1}"] = [r.intensity_mean[c] for r in regions]
        wanted[f"sum_ch{c + 1}"] = [r.image_intensity[..., c].sum() for r in regions]
    assert set(table.columns) == {"file", "class", *wanted}
    for name, values in wanted.items():
        np.testing.assert_allclose(table.columns[name], values, 1e-12, err_msg=name)
    by_frame = {name: np.reshape(values, (2, 3)) for name, values in wanted.items()}
    np.testing.assert_allclose(table.summary[f"total_{size}"], by_frame[size].sum(1))
    np.testing.assert_allclose(table.summary["mean_ch2"], by_frame["mean_ch2"].mean(1))


def test_one_plane_has_areas_and_no_spacing_gives_pixels(result_of):
    result = result_of(np.ones((1, 2, 3), int), "ZYX")
    assert result.measure(np.ones((1, 2, 3)), spacing=(5, 2, 2)).columns["area_um2"] == 24
    assert result.measure(np.ones((1, 2, 3))).columns["area_px"] == 6


def test_a_missing_pixel_leaves_the_mean_and_empties_the_sum(result_of):
    image = np.ma.masked_equal([[2, np.nan, 4], [5, 7, 9], [1, 2, 3]], 9)
    columns = result_of(np.arange(1, 4).repeat(3).reshape(3, 3), "YX").measure(image).columns
    np.testing.assert_array_equal(columns["mean_ch1"], [3, 6, 2])
    np.testing.assert_array_equal(columns["sum_ch1"], [np.nan, np.nan, 6])


def test_memory_does_not_grow_with_the_image(result_of, monkeypatch):
    monkeypatch.setattr(measuring, "_BLOCK_PIXELS", 2**14)
    ones = np.broadcast_to(np.uint8(1), (2000, 2000))
    tracemalloc.start()
    table = result_of(ones, "YX").measure(ones)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.columns["sum_ch1"] == ones.size
    assert peak < ones.size


def test_saving(result_of, tmp_path):
    table = result_of(np.array([[0, 5, 5]]), "YX").measure([[9, -1, -2]], file="=µ.tif")
    table.save(path := tmp_path / "t.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1] == [
            "'=µ.tif",
            "0",
            "5",
            "1",
            "2",
            "0",
            "1.5",
            "-1.5",
            "-3",
        ]
    with pytest.raises(FileExistsError):
        table.save_summary(path)
    with pytest.raises(ValueError, match=r"end in \.csv"):
        table.save(tmp_path / "image.tif", overwrite=True)


def test_classes_and_images_or_spacings_that_do_not_fit_are_refused(result_of):
    ones = np.ones((5, 6), int)
    with pytest.raises(ValueError, match="mode='instances'"):
        result_of(ones, "YX", mode="classes").measure(ones)
    with pytest.raises(ValueError, match=r"must have shape \(5, 6\)"):
        result_of(ones, "YX").measure(ones.T)
    for spacing in ((1, 2, 3), -1):
        with pytest.raises(ValueError, match="spacing must"):
            result_of(ones, "YX").measure(ones, spacing=spacing)
