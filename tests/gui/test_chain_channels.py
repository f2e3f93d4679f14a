"""What was set for one channel reaches that channel of every file, wherever the file has it."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from workflow_cases import MOVIE, rows, write_movie

import napari_primaldual as npd
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.recipe_files import load_recipe
from napari_primaldual._tasks.registry import TASKS
from napari_primaldual._widgets.channel_values import KeptValues

EMISSION = {"DAPI": 460, "Cy5": 670}
PIXELS = {"DAPI": MOVIE[0, 0], "Cy5": 400 + 5 * MOVIE[0, 1]}
COUNT = {"mode": "instances", "n_classes": 2}


def write(path, names, pixel=0.1):
    channels = {
        "Name": names,
        "EmissionWavelength": [EMISSION[name] for name in names],
        "EmissionWavelengthUnit": ["nm"] * len(names),
    }
    metadata = {"axes": "CYX", "PhysicalSizeX": pixel, "PhysicalSizeY": pixel, "Channel": channels}
    tifffile.imwrite(path, np.stack([PIXELS[name] for name in names]), ome=True, metadata=metadata)


@pytest.fixture
def layers(app, tmp_path):
    (tmp_path / "in").mkdir()
    write(tmp_path / "in/a.tif", ["DAPI", "Cy5"])
    write(tmp_path / "in/b.tif", ["Cy5", "DAPI"])
    return app.viewer.open(tmp_path / "in/a.tif", plugin="napari-primaldual")


def by_name(path):
    (picture,) = read_pictures(path)
    names = [channel.name for channel in picture.description.channels]
    return dict(zip(names, picture.data, strict=True))


def deconvolving(app, layer, together=True):
    panel = app.open("Deconvolve")
    panel.pickers.image.value = layer
    panel.pickers.together.value = together
    panel.load({"psf": {"model": "widefield", "na": 1.2, "index": 1.33}, "max_iter": 16})
    return panel


def assert_repeated(app, panel, tmp_path, made, word):
    """By the widget and by its saved recipe, on both files."""
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    panel.recipes.save(tmp_path / "r.json")
    npd.run_recipe(tmp_path / "r.json", tmp_path / "in", tmp_path / "run")
    for path in (tmp_path / out / f"{file}_{word}.tif" for out in ("out", "run") for file in "ab"):
        for name, layer in zip(EMISSION, made, strict=True):
            np.testing.assert_allclose(by_name(path)[name], layer.data, rtol=1e-4)


@pytest.mark.parametrize("later", [False, True])
def test_each_channel_is_deconvolved_at_its_own_wavelength(app, tmp_path, layers, later):
    if later:
        denoise = app.open("Denoise")
        denoise.pickers.together.value = True
        denoise.load({"weight": 2})
        layers = app.run()
    panel = deconvolving(app, layers[0])
    assert_repeated(app, panel, tmp_path, app.run(), "deconvolved")


def test_a_recipe_from_one_channel_leaves_the_optics_to_each_file(app, tmp_path, layers):
    deconvolving(app, layers[0], together=False).recipes.save(tmp_path / "r.json")
    write(tmp_path / "fine.tif", ["Cy5", "DAPI"], pixel=0.08)
    (row,) = rows(npd.run_recipe(tmp_path / "r.json", [tmp_path / "fine.tif"], tmp_path / "out"))
    assert "emission 0.67 and 0.46 µm; immersion index 1.33; voxel sides 0.08" in row["methods"]


@pytest.mark.parametrize(("task", "word"), [("Denoise", "denoised"), ("Deconvolve", "deconvolved")])
def test_kept_values_stay_with_their_channels(app, tmp_path, layers, task, word):
    panel = app.open(task)
    panel.pickers.image.value = layers[0]
    panel.pickers.together.value = True
    app.run()
    panel.recipes.freeze()
    assert_repeated(app, panel, tmp_path, app.run(), word)
    assert "in this order: DAPI, Cy5" in app.message


def test_the_steps_of_the_measured_image_are_in_the_methods(app, tmp_path, layers):
    denoise = app.open("Denoise")
    denoise.pickers.image.value = layers[1]
    denoise.load({"weight": 7})
    (clean,) = app.run()
    panel = app.open("Segment")
    panel.pickers.image.value = layers[0]
    panel.pickers.together.value = False
    panel.load(COUNT)
    panel.pickers.others["measure"].value = clean
    app.run()
    panel.recipes.copy_methods()
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    assert "segmented, and measured once it is denoised" in app.message
    for text in (
        QApplication.clipboard().text(),
        rows(tmp_path / "out/all_files.csv")[0]["methods"],
    ):
        assert "as follows. The Cy5 channel was denoised with total variation" in text
        assert text.count("weight 7") == 1


def test_a_channel_without_a_name_keeps_its_number(app, tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in/a.tif", MOVIE[0], imagej=True, metadata={"axes": "CYX"})
    _, second = app.viewer.open(tmp_path / "in/a.tif", plugin="napari-primaldual")
    panel = app.open("Segment")
    panel.pickers.image.value = second
    panel.pickers.together.value = False
    panel.load(COUNT)
    labels = app.run()[0]
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    wanted = [MOVIE[0, 1][labels.data == label].mean() for label in (1, 2, 3)]
    found = [float(row["mean_ch2"]) for row in rows(tmp_path / "out/all_objects.csv")]
    np.testing.assert_allclose([panel.answer.table.columns["mean_ch2"], found], [wanted] * 2)
    assert "Channel 2 was segmented" in rows(tmp_path / "out/all_files.csv")[0]["methods"]


@pytest.fixture
def movie(app, tmp_path):
    (tmp_path / "in").mkdir()
    write_movie(tmp_path / "in/a.tif")
    return app.viewer.open(tmp_path / "in/a.tif", plugin="napari-primaldual")


def test_a_layer_that_was_only_moved_along_is_refused_with_its_remedy(app, tmp_path, movie):
    drift = app.open("Optical flow")
    drift.pickers.image.value = movie[1]
    drift.pickers.together.value = False
    (aligned,) = app.run()
    app.viewer.layers.selection = {movie[0]}
    drift.results.move.native.click()
    app.settle()
    moved, panel = app.viewer.layers[-1], app.open("Segment")
    panel.pickers.image.value = aligned
    panel.load(COUNT)
    panel.pickers.others["measure"].value = moved
    with pytest.raises(ValueError, match="Run each step on all channels at once"):
        panel.recipes.save(tmp_path / "r.json")


def test_the_flow_of_a_folder_comes_with_its_speeds(app, tmp_path, movie):
    panel = app.open("Optical flow")
    panel.pickers.choose_task(TASKS["optical_flow_series"])
    panel.pickers.image.value = movie[1]
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    speeds = [float(row["speed_um_per_frame"]) for row in rows(tmp_path / "out/a_flow_motion.csv")]
    np.testing.assert_allclose(speeds, [0.5 * np.sqrt(2)] * 2, rtol=0.2)


@pytest.mark.parametrize("loaded", [False, True])
def test_kept_values_follow_the_names_in_the_widget(app, tmp_path, layers, loaded):
    panel = app.open("Denoise")
    panel.pickers.image.value = layers[0]
    panel.pickers.together.value = True
    app.run()
    panel.recipes.freeze()
    dapi, cy5 = app.run()
    if loaded:
        panel.recipes.save(tmp_path / "r.json")
        panel.recipes.kept = KeptValues()
        panel.pickers.together.value = False
        panel.recipes.load(tmp_path / "r.json")
    app.viewer.layers.clear()
    swapped = app.viewer.open(tmp_path / "in/b.tif", plugin="napari-primaldual")
    panel.pickers.image.value = swapped[0]
    np.testing.assert_array_equal([one.data for one in app.run()], [cy5.data, dapi.data])
    panel.pickers.image.value, panel.pickers.together.value = swapped[1], False
    np.testing.assert_array_equal(app.run()[0].data, dapi.data)

    metadata = {"axes": "CYX", "Channel": {"Name": ["GFP", "RFP"]}}
    tifffile.imwrite(tmp_path / "other.ome.tif", MOVIE[0], metadata=metadata)
    other = app.viewer.open(tmp_path / "other.ome.tif", plugin="napari-primaldual")
    panel.pickers.image.value = other[0]
    with pytest.raises(ValueError, match="for the channels DAPI, Cy5, but the image has GFP"):
        panel.request()


def test_values_kept_on_one_channel_go_to_no_other(app, tmp_path, layers):
    panel = app.open("Denoise")
    panel.pickers.image.value = layers[1]
    (clean,) = app.run()
    panel.recipes.freeze()
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    (picture,) = read_pictures(tmp_path / "out/b_denoised.tif")
    np.testing.assert_allclose(picture.data, clean.data, rtol=1e-5)


def test_no_wavelength_is_guessed_for_a_file_that_gives_none(app, tmp_path, layers):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "in/c.tif", MOVIE[0], ome=True, metadata=metadata)
    panel = deconvolving(app, layers[0])
    panel.recipes.save(tmp_path / "r.json")
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    assert "c.tif: failed. The file does not give the emission" in app.message

    bare = app.viewer.open(tmp_path / "in/c.tif", plugin="napari-primaldual")
    panel.pickers.image.value = bare[0]
    panel.recipes.load(tmp_path / "r.json")
    with pytest.raises(ValueError, match="Fill in 'Emission"):
        panel.request()
    panel.recipes.apply(tmp_path / "in", tmp_path / "again")
    app.settle()
    assert "emission 0.46 and 0.67" in rows(tmp_path / "again/all_files.csv")[1]["methods"]


def test_labels_snap_to_the_chosen_channel_of_each_file(app, tmp_path, layers):
    panel = app.open("Segment")
    panel.pickers.image.value = layers[1]
    panel.pickers.together.value = False
    panel.load({"n_classes": 2})
    labels = app.run()[0]
    panel.pickers.choose_task(TASKS["refine_labels"])
    panel.pickers.image.value = labels
    panel.pickers.others["image"].value = layers[1]
    app.run()
    turned = np.stack([PIXELS["Cy5"], PIXELS["DAPI"]])[:, ::-1]
    metadata = {"axes": "CYX", "Channel": {"Name": ["Cy5", "DAPI"]}}
    tifffile.imwrite(tmp_path / "in/b.tif", turned, ome=True, metadata=metadata)
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    wanted = npd.refine_labels(tifffile.imread(tmp_path / "out/b_segmented.tif"), turned[0])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/b_refined.tif"), wanted.labels)
    last = load_recipe(tmp_path / "out/refine_labels.json").steps[-1]
    assert (last.takes, last.channels, last.recipe.inputs) == ({"image": "input"}, ("Cy5",), {})


def test_regions_reach_the_table_of_each_file_also_by_a_loaded_recipe(app, tmp_path, movie):
    halves = app.viewer.add_labels(np.repeat([[1] * 30 + [2] * 30], 56, 0), scale=(0.5, 0.5))
    panel = app.open("Optical flow")
    panel.pickers.choose_task(TASKS["optical_flow_series"])
    panel.pickers.image.value, panel.pickers.together.value = movie[1], False
    panel.recipes.save(tmp_path / "plain.json")
    panel.pickers.others["regions"].value = halves
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    table = tmp_path / "out/a_flow_motion.csv"
    assert [row["region"] for row in rows(table)] == ["1", "2", "1", "2"]
    npd.run_recipe(tmp_path / "plain.json", tmp_path / "in", tmp_path / "out")
    assert not table.exists()
    panel.recipes.load(tmp_path / "plain.json")
    panel.recipes.apply(tmp_path / "in", tmp_path / "out")
    app.settle()
    assert [row["region"] for row in rows(table)] == ["0", "0"]
