"""A result can be repeated in the viewer, on the command line and in a script."""

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from phantoms import blocks, rng
from qtpy.QtWidgets import QApplication

from napari_primaldual._cli.main import main

IMAGE = rng().poisson(60 * blocks((40, 50), 0)).astype(np.uint16)
MARKS = (rng().random(IMAGE.shape) < 0.05) * np.uint8(1 + (IMAGE > 35))


@pytest.mark.parametrize(
    ("widget", "settings"),
    [
        ("Denoise", {"strength": "1.7", "regularizer": "tgv"}),
        ("Inpaint", {"regularizer": "tv"}),
        ("Deconvolve", {"strength": "3"}),
        ("Segment", {"strength": "0.1"}),
    ],
)
def test_recipe_python_and_folder_give_the_same(app, tmp_path, widget, settings):
    app.viewer.add_image(IMAGE)
    app.viewer.add_labels(MARKS)
    panel = app.open(widget)
    app.set(**settings)
    wanted = app.run()[0].data

    panel.recipes.copy()
    exec(QApplication.clipboard().text(), names := {"viewer": app.viewer})
    assert np.array_equal(names["result"], wanted)

    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "a.tif", IMAGE)
    panel.recipes.save(tmp_path / "r.json")
    line = ["run", f"{tmp_path}/r.json", f"{folder}/a.tif", "--output-dir", f"{tmp_path}/command"]
    assert CliRunner().invoke(main, line).exit_code == 0
    panel.recipes.apply(folder, tmp_path / "viewer")
    app.settle()
    assert "1 done" in app.message
    in_folder = wanted
    if widget == "Segment":  # A folder gets what the strokes teach, and not the strokes.
        taught = names["result"].classifier
        in_folder = names["npd"].segment(IMAGE, classifier=taught, strength=0.1).labels
    for name, pixels in (("command", wanted), ("viewer", in_folder)):
        assert np.array_equal(tifffile.imread(*(tmp_path / name).glob("a_*.tif")), pixels)

    app.set(max_iter="1", strength="9")
    panel.recipes.load(tmp_path / "r.json")
    assert np.array_equal(app.run()[0].data, wanted)
    panel.recipes.freeze()
    assert np.array_equal(app.run()[0].data, wanted)


def test_a_saved_recipe_replaces_no_image_of_the_user(app, tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", IMAGE)
    (tmp_path / "cells_mask.tif").write_text("the user's own")
    app.viewer.open(tmp_path / "cells.tif", plugin="napari-primaldual")
    app.viewer.add_labels(MARKS)
    panel = app.open("Inpaint")
    for _ in range(2):
        panel.recipes.save(tmp_path / "cells.json")
    with pytest.raises(ValueError, match="is an input"):
        panel.recipes.save(tmp_path / "cells.tif")
    assert (tmp_path / "cells_mask.tif").read_text() == "the user's own"
    assert [path.name for path in tmp_path.glob("*_mask_*")] == ["cells_mask_2.tif"]
    assert np.array_equal(tifffile.imread(tmp_path / "cells_mask_2.tif"), MARKS)
    assert np.array_equal(tifffile.imread(tmp_path / "cells.tif"), IMAGE)
