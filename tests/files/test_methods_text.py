"""The paragraph for a paper says what was done, and leaves out no value that was set."""

import json

import numpy as np
import pytest
import tifffile
from phantoms import camera, rng, specimen
from workflow_cases import COUNT, MOVIE, rows

import napari_primaldual as npd
from napari_primaldual._io.methods.sentences import SENTENCES
from napari_primaldual._io.methods.text import methods_text
from napari_primaldual._io.read import read_pictures
from napari_primaldual._tasks.registry import TASKS

STACK = camera(30 * specimen((6, 32, 32))).astype(np.uint16)


@pytest.fixture
def methods(tmp_path):
    def run(image, metadata, *steps):
        tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata=metadata)
        steps = [{"name": f"s{i}", **step} for i, step in enumerate(steps)]
        (tmp_path / "r.json").write_text(json.dumps({"format": 2, "steps": steps}))
        npd.run_recipe(tmp_path / "r.json", [tmp_path / "a.ome.tif"], tmp_path / "out")
        (last,) = read_pictures(tmp_path / "out" / f"a_{steps[-1]['name']}.tif")
        return methods_text(last.description.history)

    return run


def step(task, **parameters):
    return {"task": task, "parameters": parameters}


def test_it_names_the_channels_the_voxels_and_only_the_papers_that_it_cites(methods):
    sizes = {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    text = methods(
        np.stack([STACK, STACK]),
        {"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes},
        step("denoise", weight=[5, 7], max_iter=20),
        step("segment", mode="instances", n_classes=2, min_size=9) | {"channels": "GFP"},
    )
    for words in (
        "Voxels measured 0.3 × 0.1 × 0.1 µm (Z, Y, X).",
        "The channels DAPI and GFP were denoised in 3D with total variation (Rudin et al., 1992; "
        "weight 5 and 7).",
        "Further settings: max iter 20.",
        "The GFP channel was then segmented in 3D",
        "found by clustering",
        "fewer than 9 voxels",
        "Physica D 60",
    ):
        assert text.count(words) == 1, text
    assert "Bredies" not in text


def test_given_probabilities_are_not_called_a_classifier(methods, tmp_path):
    bright = (STACK[3] > np.median(STACK)).astype(np.float32)
    maps = np.stack([bright, 1 - bright])
    tifffile.imwrite(tmp_path / "p.tif", maps, imagej=True, metadata={"axes": "CYX"})
    text = methods(STACK[3], {}, step("segment") | {"inputs": {"probabilities": "p.tif"}})
    assert "given as an image" in text
    assert "network" not in text


@pytest.mark.parametrize(("tol", "early"), [(1e-4, True), (9e-5, False)])
def test_an_early_stop_of_deconvolution_is_stated(methods, monkeypatch, tol, early):
    monkeypatch.setattr("napari_primaldual._tasks.deconvolve.defaults.LARGE_STACK", 1000)
    text = methods(STACK, {"axes": "ZYX"}, step("deconvolve", psf=1, weight=1, tol=tol, max_iter=3))
    assert "Gaussian point spread function (σ 1 pixels)" in text
    assert ("at most 3 preconditioned steps" in text) == ("Richardson-Lucy" in text) == early


@pytest.mark.parametrize("border", ["nan", "crop"])
def test_it_says_when_an_empty_border_is_filled_by_the_next_step(methods, border):
    movie = np.stack([np.roll(STACK[3], t, axis=1) for t in range(3)])
    drift, denoise = step("correct_drift", border=border), step("denoise", weight=5, max_iter=5)
    text = methods(movie, {"axes": "TYX"}, drift, denoise)
    assert ("filled from their surroundings" in text) == (border == "nan")


def test_each_task_has_its_sentences():
    assert set(SENTENCES) == {*TASKS, "residual"}


@pytest.mark.parametrize("task", TASKS)
def test_no_number_that_was_set_is_lost(task):
    geometry = ("axes", "spacing", "n_classes")  # The step's own facts state these.
    for name in set(TASKS[task].declaration.options) - set(geometry):
        if isinstance(TASKS[task].declaration.defaults.get(name), bool | str):
            continue
        stored = {"task": task, "version": "1", "parameters": {name: 417}}
        assert "417" in methods_text([json.dumps(stored)]), name


@pytest.mark.parametrize("task", TASKS)
def test_a_damaged_history_gives_a_text_all_the_same(task):
    odd = [None, "", "{}", -1, 10**400, float("nan"), [], [[1], 2], {"model": []}, [{}], True]
    names, generator = list(TASKS[task].declaration.options), rng()
    for _ in range(30):
        parameters = {name: odd[generator.integers(len(odd))] for name in names}
        stored = json.dumps({"task": task, "version": "1", "parameters": parameters})
        assert methods_text(["[1]", "", stored]).startswith("Images were processed")


@pytest.mark.parametrize("limit", [2, 2000])
def test_a_solve_that_was_cut_short_is_stated(methods, tmp_path, limit):
    text = methods(STACK[0], {"axes": "YX"}, step("denoise", weight=9, max_iter=limit))
    npd.denoise(STACK[0], weight=9, max_iter=limit, out=tmp_path / "a.zarr")
    for one in (text, methods_text(read_pictures(tmp_path / "a.zarr")[0].description.history)):
        assert ("reached its limit before it had converged" in one) == (limit == 2)


def test_an_image_that_was_moved_along_has_its_own_past(methods, tmp_path):
    follow = step("correct_drift", border="crop") | {"takes": {"also": "input"}}
    methods(MOVIE[:, 1], {"axes": "TYX"}, step("denoise", weight=5), follow)
    text = methods_text(read_pictures(tmp_path / "out/a_s1_also.tif")[0].description.history)
    assert "corrected for drift" in text
    assert "measured on another image" in text
    assert "denoised" not in text


def test_a_mask_and_a_separate_image_to_measure_in_are_mentioned(methods, tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", np.eye(*MOVIE.shape[2:], dtype=np.uint8))
    tifffile.imwrite(tmp_path / "red.tif", MOVIE[0, 0])
    fill = step("inpaint") | {"inputs": {"mask": "mask.tif"}}
    methods(MOVIE[0, 1], {"axes": "YX"}, fill, COUNT | {"inputs": {"measure": "red.tif"}})
    text = rows(tmp_path / "out/all_files.csv")[0]["methods"]
    assert "A mask marked the pixels" in text
    assert "measured in separate images" in text


def test_the_channel_on_which_drift_was_measured_is_named(methods):
    metadata = {"axes": "TCYX", "Channel": {"Name": ["GFP", "DAPI"]}}
    assert "measured on the DAPI channel" in methods(
        MOVIE, metadata, step("correct_drift", channel=1)
    )
