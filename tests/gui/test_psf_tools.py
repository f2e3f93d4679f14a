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
from napari_primaldual._widgets.export import as_python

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
    app.settle()
    assert app.message.startswith("If 'beads' shows more than one bead, press 'Distil beads'")
    layer = pressed(app, panel.distill)
    assert (beads.visible, layer.visible) == (False, True)
    psf = npd.distill_psf(field, spacing=0.05)
    assert app.message == str(psf.report)
    assert panel.pickers.others["psf"].value is layer
    assert pressed(app, panel.show_psf).data.shape[0] < 0.7 * layer.data.shape[0]
    assert "resampled" in app.message
    wanted = npd.deconvolve(PIXELS[0], psf, spacing=0.1, **QUICK)
    np.testing.assert_allclose(app.run()[0].data, wanted, rtol=1e-3)
    assert [one.name for one in app.viewer.layers if one.visible] == ["cells", "cells deconvolved"]
    layer.save(str(tmp_path / "psf.tif"), plugin="napari-primaldual")
    (saved,) = read_pictures(tmp_path / "psf.tif")
    assert saved.description.sizes == pytest.approx({"Y": 0.05, "X": 0.05})


def test_beads_are_not_offered_as_a_channel(app):
    app.viewer.add_image(PIXELS[0], name="beads")
    red = app.viewer.add_image(PIXELS[1], name="red")
    pickers = app.open("Deconvolve").pickers
    assert not pickers.together.visible
    green = app.viewer.add_image(PIXELS[0], name="green")
    assert pickers.siblings() == [red, green]


def test_each_channel_gets_the_psf_of_its_name(app, tmp_path):
    def named(path, pixels, *names):
        channels = tuple(Channel(name=name) for name in names)
        write_picture(path, Picture(pixels, Description(axes="CYX", channels=channels)))
        return app.viewer.open(path, plugin="napari-primaldual")

    def check(layers, channels):
        np.testing.assert_allclose([one.data for one in layers], wanted[channels], rtol=1e-4)

    squares = np.square(np.indices((9, 9)) - 4).sum(0)
    narrow, middle, wide = (np.exp(-squares / width).astype(np.float32) for width in (1, 3, 6))
    wanted = np.asarray(npd.deconvolve(PIXELS, np.stack([narrow, wide]), axes="CYX", **QUICK))
    (source := tmp_path / "in").mkdir()
    dapi, gfp = named(source / "a.tif", PIXELS, "DAPI", "GFP")
    panel = app.open("Deconvolve")
    app.set(weight="5", max_iter="8")
    psfs = named(tmp_path / "psf.tif", np.stack([wide, middle, narrow]), "GFP", "Cy5", "DAPI")
    assert panel.pickers.others["psf"].value in psfs
    assert panel.pickers.image.value in (dapi, gfp)
    panel.pickers.together.value = True
    check(app.run(), [0, 1])
    assert "these channels of the PSF were used: DAPI, GFP." in app.message
    script = {"viewer": app.viewer}
    exec(as_python(panel.request()), script)
    np.testing.assert_allclose(script["result"], wanted, rtol=1e-4)

    panel.pickers.together.value, panel.pickers.image.value = False, gfp
    check(app.run(), [1])
    named(source / "b.tif", PIXELS[::-1], "GFP", "DAPI")
    panel.pickers.image.value = gfp
    panel.recipes.apply(source, tmp_path / "out")
    app.settle()
    for name, order in (("a", [0, 1]), ("b", [1, 0])):
        (result,) = read_pictures(tmp_path / "out" / f"{name}_deconvolved.tif")
        np.testing.assert_allclose(result.data, wanted[order], rtol=1e-4)

    panel.recipes.load(tmp_path / "out" / "deconvolve.json")  # Its PSF is one layer.
    check(app.run(), [1])
    panel.pickers.image.value = app.viewer.add_image(PIXELS[0], name="unnamed")
    assert app.run() == []
    assert "their names do not say which go with 'unnamed'" in app.message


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
