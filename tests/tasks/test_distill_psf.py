import json

import dask.array as da
import numpy as np
import pytest
from beads import recorded, same_size, spots
from click.testing import CliRunner
from phantoms import specimen
from scipy import ndimage, signal

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._inputs.description import Channel, Description, Objective
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.write import write_picture
from napari_primaldual._psf.models import compute

PLACES = [(20.3, 30.6), (25.5, 100.2), (70.8, 60.1), (110.4, 22.7), (105.1, 104.5)]
FIELD = spots((128, 128), PLACES, heights=[500, 400, 600, 450, 550])
TRUE = spots((21, 21), [(10, 10)])
FWHM = 2 * np.sqrt(2 * np.log(2))
IMAGE = ndimage.gaussian_filter(200 * specimen((40, 44), 0.8), 1.5).astype(np.float32)
FIXED = {"weight": 0.02, "tol": 0, "max_iter": 20}


def error(psf, true=TRUE):
    """The share of the light that is in the wrong place, twice over."""
    ours, true = same_size(np.asarray(psf), true)
    return abs(ours - true).sum()


def command(line):
    return CliRunner().invoke(main, line.split())


@pytest.mark.parametrize(
    ("centers", "height", "fault", "count"),
    [
        ([(66, 110), (69, 114)], 500, "touching", 1),
        ([(62, 104), (68, 111)], 500, "touching", 2),
        ([(66, 110)], 9000, "saturated", 1),
        ([(66, 126)], 500, "cut off", 1),
        ([(66, 110)], 40, "faint", 1),
    ],
)
def test_bad_beads_are_left_out(centers, height, fault, count):
    beads = np.minimum(recorded(FIELD + spots(FIELD.shape, centers, heights=height)), 4095)
    psf = npd.distill_psf(beads, spacing=0.05)
    assert (psf.report.n_beads, psf.report.dropped) == ((5,), ({fault: count},))
    assert psf.report.widths[0] == pytest.approx(dict.fromkeys("YX", 0.1 * FWHM), rel=0.03)
    assert f"5 beads were used (left out: {count} {fault})" in str(psf.report)
    assert error(psf) < 0.07


@pytest.mark.parametrize("seed", range(4))
def test_beads_are_aligned_to_a_fraction_of_a_voxel(seed):
    rng = np.random.default_rng(seed)
    centers = [np.add((8, y, x), rng.uniform(-0.5, 0.5, 3)) for y in (12, 36) for x in (12, 36)]
    sigma = (1.3, 0.9, 1.1)
    psf = npd.distill_psf(spots((17, 48, 48), centers[: seed + 1], sigma), spacing=(0.3, 0.1, 0.1))
    assert psf.report.n_beads == (seed + 1,)
    assert error(psf, spots((15, 15, 15), [(7, 7, 7)], sigma)) < 0.03
    assert list(psf.report.widths[0].values()) == pytest.approx(
        FWHM * np.multiply(sigma, (0.3, 0.1, 0.1)), rel=0.02
    )


def test_the_haze_of_neighbours_is_taken_off_and_that_of_the_bead_is_kept():
    optics = {"na": 1.2, "wavelength": 0.52, "index": 1.33, "voxel": (0.3, 0.13, 0.13)}
    true = compute({"model": "widefield", **optics}, "ZYX")
    points = np.zeros((25, 110, 110))
    points[12, *np.random.default_rng(2).integers(8, 102, (2, 14))] = 2000 / true.max()
    psf = npd.distill_psf(recorded(signal.fftconvolve(points, true, "same")))
    ours, true = same_size(psf.image, true)
    np.testing.assert_allclose(ours.sum(axis=(1, 2)), true.sum(axis=(1, 2)), atol=0.007)
    assert error(psf, true) < 0.25


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.astype(">u2"),
        lambda a: 1e-12 * a,
        lambda a: da.from_array(a, 50),
        lambda a: a + np.linspace(0, 60, 128),
        lambda a: np.pad(a, ((0, 0), (40, 0))),
        lambda a: np.where(np.arange(128) == 45, np.nan, a),
        lambda a: np.where(spots(a.shape, [(50, 20), (90, 80)]) == 1, 60000, a),
        lambda a: np.random.default_rng(0).poisson(0.2 * FIELD + 0.05),
    ],
    ids=["integers", "tiny", "lazy", "uneven", "padded", "nan", "hot", "photons"],
)
def test_the_same_beads_in_other_forms(change):
    psf = npd.distill_psf(change(recorded(FIELD)))
    assert psf.report.n_beads == (5,)
    assert error(psf) < 0.12


def test_channels_frames_and_the_order_of_axes():
    narrow = spots(FIELD.shape, PLACES, (1.2, 1.6), 800)
    beads = recorded(np.stack([[FIELD.T, narrow.T]] * 2).transpose(0, 2, 3, 1))
    psf = npd.distill_psf(beads, axes="TXYC")
    assert (psf.axes, psf.report.unit) == ("CXY", "pixels")
    assert "first frame" in str(psf.report)
    assert psf.report.widths[1] == pytest.approx({"X": 1.6 * FWHM, "Y": 1.2 * FWHM}, rel=0.03)
    both = npd.deconvolve([IMAGE] * 2, psf, axes="CYX", **FIXED).image
    alone = npd.deconvolve(IMAGE, psf.image[1].T, **FIXED).image
    np.testing.assert_allclose(both[1], alone, atol=0.05)
    with pytest.raises(ValueError, match="psf has 2 channels, but the image has 1"):
        npd.deconvolve(IMAGE, psf)


@pytest.mark.parametrize(
    ("beads", "cause"),
    [
        (recorded(0 * FIELD), "No bead stands out"),
        (np.zeros((9, 9)), "No bead stands out"),
        (np.full((9, 9), np.nan), "No bead stands out"),
        (np.minimum(recorded(FIELD), 255), "5 saturated. Use a shorter exposure"),
        (recorded(spots((4, 40, 40), [(0, 20, 20)], heights=500)), "cut off. Record more planes"),
    ],
)
def test_a_field_without_a_good_bead_is_refused(beads, cause):
    with pytest.raises(ValueError, match=cause):
        npd.distill_psf(beads)


def test_the_voxel_size_goes_with_it(tmp_path):
    assert "in µm: 65 nm" in str(npd.distill_psf(recorded(FIELD), spacing=65).report)
    psf = npd.distill_psf(recorded(FIELD), spacing=0.075)
    wanted = npd.deconvolve(IMAGE, psf.image, spacing=0.1, psf_spacing=0.075, **FIXED)
    result = npd.deconvolve(IMAGE, psf, spacing=0.1, **FIXED)
    np.testing.assert_allclose(result.image, wanted.image, atol=1e-3)
    assert result.report.notes == ("The PSF was resampled to the image's voxel size.",)
    assert not npd.deconvolve(IMAGE, psf, spacing=1, **FIXED).report.notes
    assert "taken to be the PSF's" in str(npd.deconvolve(IMAGE, psf, **FIXED).report)
    psf.save(tmp_path / "psf.tif")
    with pytest.raises(FileExistsError):
        psf.save(tmp_path / "psf.tif")
    (stored,) = read_pictures(tmp_path / "psf.tif")
    np.testing.assert_array_equal(stored.data, psf.image)
    assert stored.description.sizes == pytest.approx({"Y": 0.075, "X": 0.075})


def test_from_a_file_of_beads_to_a_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    beads = recorded(FIELD).astype(np.uint16)
    for name, data, side in (("beads.tif", beads, 0.075), ("cells.tif", IMAGE, 0.1)):
        sizes = dict.fromkeys("YX", side)
        write_picture(tmp_path / name, Picture(data, Description(axes="YX", sizes=sizes)))
    said = command("distill-psf beads.tif psf.tif").output
    assert "5 beads were used" in said
    assert "µm" in said
    for refused in ("psf.tif", "beads.tif --overwrite", "psf.png"):
        assert command(f"distill-psf beads.tif {refused}").exit_code == 1
    recipe = {"format": 1, "task": "deconvolve", "parameters": FIXED, "inputs": {"psf": "psf.tif"}}
    (tmp_path / "recipe.json").write_text(json.dumps(recipe))
    assert command("run recipe.json cells.tif --output-dir out").exit_code == 0
    wanted = npd.deconvolve(IMAGE, npd.distill_psf(beads, spacing=0.075), spacing=0.1, **FIXED)
    (result,) = read_pictures(tmp_path / "out/cells_deconvolved.tif")
    np.testing.assert_allclose(result.data, wanted.image, atol=1e-2)


def test_a_model_takes_the_optics_from_each_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = np.stack([IMAGE] * 2)
    described = Description(
        axes="CYX",
        sizes={"Y": 0.08, "X": 0.08},
        channels=(Channel(emission=0.46), Channel(emission=0.67)),
        objective=Objective(name="Plan-Apo 63x/1.4 Oil", na=1.4),
    )
    write_picture(tmp_path / "a.tif", Picture(pixels, described))
    write_picture(tmp_path / "b.tif", Picture(IMAGE, Description(axes="YX")))
    flags = "--psf widefield --weight 0.02 --tol 0 --max-iter 20 --save-recipe r.json"
    said = command(f"deconvolve a.tif sharp.tif {flags}").output
    assert "na=1.4 wavelength=0.46,0.67 index=1.515 voxel=0.08,0.08" in said
    optics = {"na": 1.4, "wavelength": (0.46, 0.67), "index": 1.515, "voxel": 0.08}
    wanted = npd.deconvolve(pixels, {"model": "widefield", **optics}, axes="CYX", **FIXED)
    np.testing.assert_allclose(
        read_pictures(tmp_path / "sharp.tif")[0].data, wanted.image, atol=1e-3
    )
    refusal = command("run r.json b.tif --output-dir out")
    assert refusal.exit_code == 1
    assert "does not give the NA, emission, immersion index and voxel size" in refusal.output
