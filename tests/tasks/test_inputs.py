import inspect

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from phantoms import blocks, camera, rng, specimen
from task_cases import CALLS, WHOLE

import napari_primaldual as npd

IMAGE = np.clip(camera(40 * specimen((64, 72)), offset=30), 0, 255).astype(np.uint8)


def memory_mapped(image, folder):
    np.save(folder / "image.npy", image)
    return np.load(folder / "image.npy", mmap_mode="r")


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u2", 1, 100),
        (">u2", 200, 0),
        ("i2", 3, -400),
        ("f2", 1, 0),
        ("f4", 1e-12, 0),
        ("f8", 1e20, 0),
    ],
)
def test_scale_offset_and_type_carry_through(dtype, gain, offset):
    result = npd.denoise((gain * IMAGE.astype(float) + offset).astype(dtype)).image
    assert result.dtype == (np.float64 if dtype == "f8" else np.float32)
    np.testing.assert_allclose((result - offset) / gain, npd.denoise(IMAGE).image, atol=0.05)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda image, _: np.asfortranarray(image),
        lambda image, _: image[::-1, ::-1].copy()[::-1, ::-1],
        memory_mapped,
        lambda image, _: xarray.DataArray(image, dims=("y", "x")),
        lambda image, _: zarr.create_array({}, data=image, chunks=(20, 20)),
        lambda image, _: da.from_array(image, 20),
        lambda image, _: image.tolist(),
    ],
)
def test_any_container_gives_the_same_and_is_untouched(wrap, tmp_path):
    image = IMAGE.astype(float)
    given = wrap(image.copy(), tmp_path)
    assert np.array_equal(np.asarray(npd.denoise(given)), npd.denoise(image).image)
    assert np.array_equal(np.asarray(given[:]), image)


def test_nan_infinity_and_masked_values_are_filled_and_counted():
    holes = rng().random(IMAGE.shape) < 0.01
    variants = [np.where(holes, bad, IMAGE) for bad in (np.nan, np.inf, -np.inf)]
    results = [npd.denoise(image) for image in (*variants, np.ma.array(IMAGE * 1.0, mask=holes))]
    for result in results:
        assert result.report.n_missing == holes.sum()
        assert np.array_equal(result.image, results[0].image)
    assert abs(results[0].image - npd.denoise(IMAGE).image)[holes].mean() < 5


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30,), (1, 20, 25), (20, 25)])
@pytest.mark.parametrize("level", [0, 7])
def test_constant_images_stay_so_in_every_task(shape, level):
    image = np.full(shape, level, np.uint16)
    results = npd.denoise(image), npd.deconvolve(image, 1), npd.zoom(image, 2), npd.inpaint(image)
    for result in results:
        np.testing.assert_allclose(result.image, level, atol=1e-3)
    assert not npd.optical_flow(image, image).flow.any()
    assert np.all(npd.segment(image, n_classes=2).labels == 1)
    assert np.array_equal(npd.refine_labels(image).labels, image)


def test_a_single_line_is_smoothed():
    line = 5 + rng().standard_normal((1, 400))
    assert npd.denoise(line).image.std() < 0.5


@pytest.mark.parametrize(
    ("image", "keywords", "cause"),
    [
        (np.zeros((0, 4)), {}, "image is empty"),
        (1j * IMAGE, {}, "real numbers.*complex"),
        (IMAGE.astype(object), {}, "real numbers.*object"),
        (np.full((4, 4), np.nan), {}, "Every pixel"),
        (IMAGE, {"weight": -1}, "weight must be .*0 or more.*-1"),
        (IMAGE, {"weight": np.nan}, "weight must be a finite"),
        (IMAGE, {"weight": (1, 2)}, "one for each of the 1 channels"),
        (IMAGE, {"noise": "pink"}, "noise must be one of 'auto'.*'pink'"),
        (IMAGE, {"axes": "ZYX"}, "such as 'YX', but got 'ZYX'"),
        (IMAGE, {"spacing": (1, 1, 1)}, "spacing must have one value for each"),
        (IMAGE, {"regularizer": "tv", "blur": 1}, "blur goes with"),
        (IMAGE, {"memory": "lots"}, "such as '2GB'"),
        (IMAGE - 50.0, {"noise": "poisson"}, "counts of 0 or more"),
        (np.zeros((40, 40, 3)), {}, "axes='YXC' or 'ZYX'"),
        (np.zeros((5, 6, 7, 8)), {}, "axes='TZYX'"),
    ],
)
def test_errors_name_the_cause_and_the_remedy(image, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        npd.denoise(image, **keywords)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="Did you mean 'regularizer'"):
        npd.denoise(IMAGE, regulariser="tv")


@pytest.mark.parametrize("axes", ["TCYX", "YXCT", "XCYT"])
def test_nothing_leaks_between_frames_or_channels(axes):
    stack = rng().random((2, 3, 12, 14))
    order = ["TCYX".index(a) for a in axes]
    found = npd.denoise(stack.transpose(order), axes=axes.lower(), weight=(0.1, 0.2, 0.3)).image
    alone = npd.denoise(stack[1, 2], weight=0.3).image
    np.testing.assert_allclose(found.transpose(np.argsort(order))[1, 2], alone, atol=1e-9)


def test_spacing_has_no_unit_and_strength_scales_the_weight():
    volume = blocks((5, 9, 11))
    wanted = npd.denoise(volume, weight=0.2, spacing=(3, 1, 1)).image
    found = npd.denoise(volume, weight=0.1, strength=2, spacing=(300, 100, 100)).image
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("name", CALLS | WHOLE)
def test_the_reported_parameters_repeat_the_result(name):
    call = (CALLS | WHOLE)[name]
    first = call(max_iter=16)
    assert "auto" not in first.report.parameters.values()
    assert set(first.report.parameters) <= set(inspect.signature(call.func).parameters)
    assert np.array_equal(call.func(*call.args, **first.report.parameters), first)
