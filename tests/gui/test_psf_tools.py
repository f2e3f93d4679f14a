"""The optics from a file, Show PSF, Distil beads, and the time that a run has left."""

import threading
from itertools import count

import numpy as np
import pytest
from beads import recorded, spots
from phantoms import blocks, rng

import napari_primaldual as npd
from napari_primaldual._inputs.description import Channel, Description, Objective
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.read import read_pictures
from napari_primaldual._io.write import write_picture
from napari_primaldual._psf.models import compute
from napari_primaldual._solver.report import Progress
from napari_primaldual._widgets.controls.time_left import TimeLeft

PIXELS = rng().poisson(60 * blocks((2, 40, 44), 0) + 5).astype(np.uint16)
QUICK = {"weight": 5, "max_iter": 8}


def opened(app, path, pixels, side, na=None, emissions=()):
    description = Description(
        axes="CYX"[-pixels.ndim :],
        sizes={"Y": side, "X": side},
        channels=tuple(Channel(emission=emission) for emission in emissions),
        objective=na and Objective(na=na, immersion_index=1.33),
    )
    write_picture(path, Picture(pixels, description))
    return app.viewer.open(path, plugin="napari-primaldual")


def pressed(app, button):
    """The layer that a button adds."""
    before = len(app.viewer.layers)
    button.native.click()
    app.settle()
    assert len(app.viewer.layers) == before + 1, app.message
    return app.viewer.layers[-1]


def test_the_optics_come_from_the_file(app, tmp_path):
    (source := tmp_path / "in").mkdir()
    (plain,) = opened(app, tmp_path / "plain.tif", PIXELS[0], 0.4)
    (other,) = opened(app, source / "b.tif", PIXELS[0, 1:], 0.1, 1.0, [0.6])
    blue, red = opened(app, source / "a.tif", PIXELS, 0.1, 1.2, [0.46, 0.67])
    panel = app.open("Deconvolve")
    panel.blur.value, panel.pickers.image.value = "widefield", red
    app.set(weight="5", max_iter="8")

    def boxes():
        return [panel.numbers[name].widget.value for name in ("na", "wavelength", "index")]

    assert boxes() == ["1.2", "0.67", "1.33"]
    assert panel.optics.line.value == "From the file: NA, emission and immersion index."
    panel.pickers.together.value = True
    assert boxes()[1] == "0.46, 0.67"
    water = {"model": "widefield", "na": 1.2, "index": 1.33, "voxel": 0.1}
    shown = pressed(app, panel.show_psf)
    assert (panel.blur.value, panel.pickers.image.value) == ("widefield", red)
    np.testing.assert_allclose(
        shown.data[1], compute(water | {"wavelength": 0.67}, "YX"), atol=1e-7
    )
    assert tuple(shown.scale[1:]) == tuple(blue.scale)
    app.preview()
    panel.recipes.apply(source, tmp_path / "out")
    app.settle()
    wanted = npd.deconvolve(PIXELS[0, 1:], water | {"na": 1.0, "wavelength": 0.6}, **QUICK)
    (result,) = read_pictures(tmp_path / "out/b_deconvolved.tif")
    np.testing.assert_allclose(result.data, wanted, rtol=1e-4)

    panel.pickers.together.value, panel.pickers.image.value = False, other
    panel.numbers["na"].widget.value = "1.1"
    assert "The file says otherwise of the NA." in panel.optics.line.value
    panel.pickers.image.value = plain
    app.settle()
    assert boxes() == ["1.1", "0.52", "1.515"]
    assert "which the file does not give" in panel.optics.line.value
    assert "sampled too coarsely" in app.message
    panel.numbers["wavelength"].widget.value = "520"
    app.settle()
    assert app.message.startswith("'Emission (µm)' must be")
    assert "520 nm is 0.52 µm" in app.message


def test_beads_are_distilled_used_and_saved(app, tmp_path):
    field = recorded(500 * spots((70, 80), [(15.2, 20), (50, 18.5), (30.4, 60)])).astype(np.uint16)
    (beads,) = opened(app, tmp_path / "beads.tif", field, 0.05)
    opened(app, tmp_path / "cells.tif", PIXELS[0], 0.1)
    panel = app.open("Deconvolve")
    panel.blur.value, panel.pickers.others["psf"].value = "measured", beads
    app.set(weight="5", max_iter="8")
    layer = pressed(app, panel.distill)
    psf = npd.distill_psf(field, spacing=0.05)
    assert app.message == str(psf.report)
    assert panel.pickers.others["psf"].value is layer
    assert pressed(app, panel.show_psf).data.shape[0] < 0.7 * layer.data.shape[0]
    assert "resampled" in app.message
    wanted = npd.deconvolve(PIXELS[0], psf, spacing=0.1, **QUICK)
    np.testing.assert_allclose(app.run()[0].data, wanted, rtol=1e-3)
    layer.save(str(tmp_path / "psf.tif"), plugin="napari-primaldual")
    (saved,) = read_pictures(tmp_path / "psf.tif")
    assert saved.description.sizes == pytest.approx({"Y": 0.05, "X": 0.05})


def test_the_time_left_follows_the_pace_after_the_first_progress():
    clock = TimeLeft()
    assert [clock.told(*now) for now in [(0, 0), (0.1, 100), (0.11, 101)]] == [""] * 3
    assert clock.told(0.5, 120) == "About 25 s left."
    assert clock.told(0.5, 340) == "About 5 min left."
    assert clock.told(0.2, 1300) == "About 2.5 h left."


def test_a_run_says_the_time_left(app):
    panel, seen = app.open("Denoise"), threading.Event()

    def work(callback):
        for step in count(1):
            callback(Progress(step / (step + 500), None))
            if seen.wait(0.02):
                return

    panel.running.start(work, lambda _: None, 0)
    app.until(lambda: app.message.endswith(" left."))
    seen.set()
    assert app.message.startswith("Working… About")
