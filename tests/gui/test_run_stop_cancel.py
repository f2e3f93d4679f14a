"""Whatever the user does in mid-run."""

import numpy as np
import pytest
from phantoms import blocks

import napari_primaldual as npd

IMAGE = blocks((60, 70)).astype(np.float32)


@pytest.fixture
def endless(app):
    app.viewer.add_image(IMAGE, name="first")
    app.open("Denoise")
    app.set(weight="0.2", tol="0", max_iter="1000000000")
    app.start()
    app.until(lambda: bool(app.panel.status.plot.iterations))
    return app


@pytest.mark.binding
def test_cancel_leaves_nothing_behind_and_run_works_again(endless):
    endless.panel.running.cancel.native.click()
    endless.idle()
    assert (len(endless.viewer.layers), endless.message) == (1, "Cancelled.")
    endless.set(tol="", max_iter="")
    assert np.array_equal(endless.run()[0].data, npd.denoise(IMAGE, weight=0.2).image)


def test_stop_keeps_the_iterate_of_the_inputs_as_they_were(endless):
    viewer = endless.viewer
    viewer.add_image(IMAGE[::-1], name="second")
    viewer.layers.remove("first")
    endless.set(weight="5")
    endless.panel.run()
    endless.panel.running.stop.native.click()
    endless.settle()
    assert [layer.name for layer in viewer.layers] == ["second", "first denoised"]
    assert "Stopped on request" in endless.message
    wanted = npd.denoise(IMAGE, weight=0.2, tol=0, max_iter=endless.panel.answer.report.iterations)
    assert np.array_equal(viewer.layers[1].data, wanted.image)


@pytest.mark.binding
def test_closing_the_dock_ends_the_work(endless):
    endless.dock.destroyOnClose()
    endless.idle()
    endless.viewer.add_image(IMAGE)
    assert len(endless.viewer.layers) == 2


@pytest.mark.binding
def test_closing_the_viewer_ends_the_work(endless):
    endless.viewer.close()
    endless.idle()
    assert endless.panel.answer is None


def test_the_limit_is_explained(app):
    app.viewer.add_image(IMAGE)
    app.open("Denoise")
    app.set(weight="1", max_iter="3")
    app.run()
    assert "Not converged" in app.message
    assert "Raise the iteration limit under Advanced" in app.message
