"""A PSF goes with the channel, and the voxel size, that it is for."""

import json

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from phantoms import rng
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual._cli.main import main

IMAGE = rng().poisson(50, (2, 24, 24)).astype(np.uint16)
PSFS = np.float32([ndimage.gaussian_filter(np.pad([[1.0]], 7), sigma) for sigma in (1, 2)])
QUICK = {"weight": 1, "max_iter": 8}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, data, **channel):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    metadata = {"axes": "CYX"[-data.ndim :], **sizes, "Channel": channel}
    tifffile.imwrite(name, data, metadata=metadata)


def deconvolved(psf):
    line = ["deconvolve", "a.ome.tif", "o.tif", "--weight", "1", "--max-iter", "8", "--psf", psf]
    return CliRunner().invoke(main, line).output


@pytest.mark.parametrize(
    ("key", "values"), [("Name", ["GFP", "Cy5"]), ("EmissionWavelength", [520, 670])]
)
@pytest.mark.parametrize("part", [slice(2), slice(1)])
def test_channels_are_paired_by_name_or_emission(key, values, part):
    write("a.ome.tif", IMAGE[part].squeeze(), **{key: values[part]})
    write("psf.ome.tif", PSFS[::-1], **{key: values[::-1]})
    assert "By name or emission" in deconvolved("psf.ome.tif")
    wanted = npd.deconvolve(IMAGE[part], PSFS[part], axes="CYX", **QUICK).image
    np.testing.assert_allclose(tifffile.imread("o.tif"), wanted.squeeze(), 1e-5)


def test_a_step_on_one_channel_takes_that_of_the_psf(tmp_path):
    write("a.ome.tif", IMAGE)
    write("psf.ome.tif", PSFS)
    step = {"task": "deconvolve", "channels": [1], "inputs": {"psf": "psf.ome.tif"}}
    steps = [step | {"parameters": QUICK}]
    (tmp_path / "r.json").write_text(json.dumps({"format": 2, "steps": steps}), "utf-8")
    table = npd.run_recipe("r.json", "a.ome.tif", "out")
    wanted = npd.deconvolve(IMAGE[1], PSFS[1], **QUICK).image
    np.testing.assert_allclose(tifffile.imread("out/a_deconvolved.tif"), wanted, 1e-5)
    assert "The point spread function was given as an image." in table.read_text("utf-8")


def test_channels_that_cannot_be_paired_are_refused():
    write("a.ome.tif", IMAGE[0])
    write("psf.ome.tif", PSFS, Name=["GFP", "Cy5"])
    assert "The PSF has 2 channels, but the image has 1" in deconvolved("psf.ome.tif")


@pytest.mark.parametrize(("voxel", "told"), [(0.101, False), (0.05, True)])
def test_a_model_for_other_voxels_is_pointed_out(voxel, told):
    write("a.ome.tif", IMAGE[0])
    said = deconvolved(f"widefield na=1 index=1.33 wavelength=0.5 voxel={voxel},{voxel}")
    assert "Wrote" in said
    assert ("but the image has 0.1,0.1 µm" in said) == told


@pytest.mark.parametrize(("background", "told"), [(50, False), (100, True)])
def test_a_background_above_the_image_is_pointed_out(background, told):
    report = npd.deconvolve(IMAGE[0], 1.0, background=background, **QUICK).report
    assert ("above most of the image" in str(report)) == told
