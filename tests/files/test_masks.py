"""Masks for inpainting, as paint programs save them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._io.handling import Handling
from napari_primaldual._io.recipes import Recipe
from napari_primaldual._io.run_recipe import process
from napari_primaldual._tasks.registry import TASKS

IMAGE = np.random.default_rng(0).integers(40, 200, (40, 48), np.uint8)
STROKE = np.zeros(IMAGE.shape, bool)
STROKE[13:19, 5:37] = True
SOFT = np.uint8(255 * ndimage.uniform_filter(ndimage.binary_erosion(STROKE) * 1.0, 3) + 0.5)
SCATTERED = np.random.default_rng(1).random(IMAGE.shape) < 0.8
QUICK = {"regularizer": "spline", "max_iter": 16}


def drawn(ink, canvas):
    inks = np.ndim(ink)
    return Image.fromarray(np.uint8(np.where(STROKE[(..., *[None] * inks)], ink, canvas)))


PICTURES = {
    "0 and 1.png": drawn(1, 0),
    "0 and 255.png": drawn(255, 0),
    "one bit, inverted.png": Image.fromarray(~STROKE),
    "inverted.png": drawn(0, 255),
    "blue on black.png": drawn([0, 0, 255], 0),
    "red on white.png": drawn([255, 0, 0], 255),
    "red on white.tif": drawn([255, 0, 0], 255),
    "palette.png": drawn([255, 0, 0], 255).quantize(2),
    "opaque.png": drawn([255, 255, 255, 255], [0, 0, 0, 255]),
    "black on clear.png": drawn([0, 0, 0, 255], 0),
    "black on clear white.png": drawn([0, 0, 0, 255], [255, 255, 255, 0]),
    "grey and alpha.png": drawn([0, 128], 0),
    "palette on clear.png": drawn([0, 0, 0, 255], 0).quantize(2),
    "erased.png": drawn([0, 0, 0, 0], np.dstack([IMAGE] * 3 + [0 * IMAGE + 255])),
    "over the image.png": drawn([255, 0, 0], IMAGE[..., None]),
    "soft.png": Image.fromarray(SOFT),
    "soft, inverted.png": Image.fromarray(255 - SOFT),
    "grey.jpg": drawn(255, 0),
    "inverted.jpg": drawn([0, 0, 0], 255),
}


def filled(folder, name, **keywords):
    """Which pixels a run with this mask file fills in, and what it says."""
    tifffile.imwrite(folder / "in.tif", IMAGE)
    said = []
    recipe = Recipe(TASKS["inpaint"], QUICK | keywords, {"mask": Path(folder / name)})
    process(
        recipe, folder / "in.tif", folder / "out.tif", Handling(say=said.append, note=said.append)
    )
    return tifffile.imread(folder / "out.tif") != IMAGE, " ".join(said)


@pytest.mark.parametrize("name", PICTURES)
def test_the_stroke_is_filled(name, tmp_path):
    PICTURES[name].save(tmp_path / name)
    changed, said = filled(tmp_path, name)
    assert np.array_equal(changed, SOFT > 0 if "soft" in name else STROKE)
    as_it_is = name.startswith(("0 and", "blue", "opaque", "soft.", "grey."))
    assert ("was taken to mark" in said) != as_it_is


def test_a_mask_of_most_pixels_is_not_taken_for_inverted(tmp_path):
    Image.fromarray(SCATTERED).save(tmp_path / "mask.png")
    assert np.array_equal(filled(tmp_path, "mask.png")[0], SCATTERED)


def test_labels_overrule_the_reading(tmp_path):
    PICTURES["inverted.png"].save(tmp_path / "mask.png")
    assert np.array_equal(filled(tmp_path, "mask.png", labels=255)[0], ~STROKE)


def test_a_mask_of_nothing_or_of_nearly_all_is_remarked_on():
    assert "Nothing was filled in" in str(npd.inpaint(IMAGE, 0 * IMAGE).report)
    assert "none of the chosen labels" in str(npd.inpaint(IMAGE, STROKE, labels=2).report)
    assert "set labels to 0" in str(npd.inpaint(IMAGE, ~STROKE, **QUICK).report)
    assert npd.inpaint(IMAGE, ~STROKE, labels=0, **QUICK).report.n_missing == STROKE.sum()


def test_a_picture_in_colour_is_a_mask_in_python_too():
    report = npd.inpaint(IMAGE, np.asarray(PICTURES["black on clear.png"]), **QUICK).report
    assert report.n_missing == STROKE.sum()
    assert "not transparent" in str(report)
