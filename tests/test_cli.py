import shlex
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from phantoms import rng
from task_cases import COUNTS, PLANE

import napari_primaldual as npd
from napari_primaldual._cli import doctor
from napari_primaldual._cli.main import main
from napari_primaldual._io.read import read_pictures
from napari_primaldual._tasks.registry import TASKS

SERIES = np.stack([COUNTS, np.roll(COUNTS, 1, 0)])
MARKS = (rng().random(COUNTS.shape) < 0.05) * np.uint8(1 + (np.median(COUNTS) < COUNTS))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in {"in": COUNTS, "series": SERIES, "marks": MARKS, "next": SERIES[1]}.items():
        tifffile.imwrite(f"{name}.tif", data)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("denoise in.tif", lambda: npd.denoise(COUNTS)),
        ("fuse series.tif --weight 9", lambda: npd.fuse(SERIES, weight=9)),
        ("inpaint in.tif --mask marks.tif", lambda: npd.inpaint(COUNTS, MARKS)),
        (
            "deconvolve in.tif --psf 'gaussian sigma=1,1.5'",
            lambda: npd.deconvolve(COUNTS, {"model": "gaussian", "sigma": (1, 1.5)}),
        ),
        ("zoom in.tif --factor 1,2 --psf 0.5", lambda: npd.zoom(COUNTS, (1, 2), psf=0.5)),
        ("optical-flow in.tif --moving next.tif", lambda: npd.optical_flow(*SERIES)),
        ("optical_flow_series series.tif", lambda: npd.optical_flow_series(SERIES)),
        ("stabilize series.tif --reference 1", lambda: npd.stabilize(SERIES, reference=1)),
        ("segment in.tif --seeds marks.tif", lambda: npd.segment(COUNTS, MARKS)),
        ("refine-labels marks.tif --strength 0.2", lambda: npd.refine_labels(MARKS, strength=0.2)),
    ],
)
def test_each_command_and_its_recipe_give_what_the_call_gives(line, call):
    run(f"{line} out.tif --save-recipe r.json")
    wanted = np.squeeze(call())
    assert np.array_equal(tifffile.imread("out.tif"), wanted)
    run(f"run r.json {line.split()[1]} --output-dir all --format ome.zarr")
    (stored,) = Path("all").glob("*.zarr")
    assert np.array_equal(np.squeeze(zarr.open_array(stored / "0")), wanted)


@pytest.mark.parametrize("output", ["out.tif", "out.ome.tif", "out.ome.zarr"])
def test_calibration_is_used_and_follows_a_zoom(output):
    volume, metadata = np.stack([COUNTS[:20, :20]] * 3), {"axes": "ZYX", "unit": "um", "spacing": 1}
    tifffile.imwrite("z.tif", volume, imagej=True, resolution=(2, 2), metadata=metadata)
    run(f"zoom z.tif {output} --factor 2,1,1 --weight 1 --keep-type")
    (picture,) = read_pictures(Path(output))
    assert (picture.description.spacing, picture.data.dtype) == ((0.5, 0.5, 0.5), np.uint16)
    wanted = npd.zoom(volume, (2, 1, 1), weight=1, spacing=(2, 1, 1)).image
    assert np.array_equal(picture.data[:], wanted.round())


def test_alpha_is_carried_over():
    rgba = rng().integers(0, 256, (20, 22, 4), np.uint8)
    Path("é a.png").write_bytes(imagecodecs.png_encode(rgba))
    run("denoise 'é a.png' out.png --weight 30")
    found = imagecodecs.imread("out.png")
    assert np.array_equal(found[..., 3], rgba[..., 3])
    assert np.array_equal(found[..., 1], npd.denoise(rgba[..., 1], weight=30).image.round())


def test_assumptions_are_said_and_flags_override_them():
    assert "taken as Z" in run("denoise series.tif a.tif --weight 9")
    assert "taken as" not in run("denoise series.tif b.tif --weight 9 --axes tyx")
    assert np.array_equal(tifffile.imread("b.tif")[0], npd.denoise(COUNTS, weight=9).image)


def test_further_outputs():
    run("segment in.tif out.png --seeds marks.tif --all-outputs")
    assert np.array_equal(
        tifffile.imread("out_confidence.tif"), npd.segment(COUNTS, MARKS).confidence
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise in.tif in.tif --overwrite", "is an input"),
        ("inpaint in.tif marks.tif --mask marks.tif --overwrite", "is an input"),
        ("denoise in.tif next.tif", "exists"),
        ("denoise in.tif out.jpg", "must end in"),
        ("denoise in.tif nowhere/out.tif", "not a folder"),
        ("denoise series.tif out.png --weight 1", "PNG holds one plane"),
        ("denoise absent.tif out.tif", "does not exist"),
        ("denoise in.tif out.tif --axes ZYX", "axes must"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (error,) = [text for text in run(line, 1).splitlines() if "--axes if" not in text]
    assert cause in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_batch_carries_on_past_a_bad_file_and_skips_what_is_finished():
    Path("r.json").write_text('{"format": 1, "task": "denoise", "parameters": {"weight": 0.1}}')
    Path("bad.tif").write_text("damaged")
    line = "run r.json in.tif bad.tif 'n*.tif' --output-dir out"
    assert "2 done, 0 skipped as finished, 1 failed.\nbad.tif" in run(line, 1)
    tifffile.imwrite("bad.tif", PLANE)
    assert "1 done, 2 skipped as finished, 0 failed" in run(line)
    assert np.array_equal(tifffile.imread("out/bad_denoised.tif"), npd.denoise(PLANE, weight=0.1))


def test_the_demo_writes_a_picture_where_there_is_no_display():
    assert "before-after.png" in run("demo --output before-after.png")
    before, after = np.hsplit(imagecodecs.imread("before-after.png") * 1.0, 2)
    assert np.diff(after).std() < 0.3 * np.diff(before).std()


def test_the_doctor_compares_every_task(monkeypatch):
    monkeypatch.setattr(doctor, "_ITERATIONS", 4)
    output = run("doctor --side 32")
    assert all(word in output for word in ("Threads", "GPU", "All backends agree"))
    rows = [line[:20].strip() for line in output.splitlines()]
    assert {*TASKS, "segment, instances"} <= {*rows}


def test_the_doctor_names_each_fault_and_goes_on(monkeypatch):
    def broken(backend, **_):
        if backend != "numpy":
            raise RuntimeError("no kernel")
        return npd.denoise(PLANE, weight=0.1)

    def wrong(backend, **_):
        return npd.denoise(PLANE + (backend != "numpy") * 0.01, weight=0.1)

    monkeypatch.setattr(doctor, "_cases", lambda _: {"first": broken, "second": wrong})
    output = run("doctor", status=1)
    assert "first on cpu failed with RuntimeError: no kernel" in output
    assert "second on cpu differs from NumPy" in output
