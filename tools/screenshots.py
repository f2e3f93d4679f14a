"""Takes the screenshots in docs/images, each of a widget on its sample in a real window."""

import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

FOLDER = Path(__file__).parent.parent / "docs" / "images"
SHOTS = {
    "denoise": ("cell", "Denoise", "dark"),
    "inpaint-widget": ("scratches", "Inpaint", "light"),
    "deconvolve": ("fibres", "Deconvolve", "dark"),
    "flow": ("movie", "Optical flow", "dark"),
    "segment": ("nuclei", "Segment", "light"),
}


def wait(busy=lambda: False):
    end = time.monotonic() + 0.5
    while busy() or time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def save_picture(viewer, name):
    wait()
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3])
    shot.save(FOLDER / f"{name}.png", optimize=True)


def show_from(result, column):
    """Cut the result off at a column, so that the input shows to its left."""
    result.data = result.data[..., column:, :] if result.rgb else result.data[..., column:]
    result.translate = (*result.translate[:-1], column * result.scale[-1])


def shoot(name, sample, widget, theme):
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.open_sample("napari-primaldual", sample)
    _, panel = viewer.window.add_plugin_dock_widget("napari-primaldual", widget)
    if name == "flow":
        panel.pickers.task_box.value = "Motion in a series"
    viewer.window.resize(1366, 740)
    wait()
    viewer.fit_to_view()
    panel.running.run.native.click()
    wait(lambda: panel.running.worker.busy or panel.warming.busy)
    result = viewer.layers[-1]
    if name == "denoise":
        show_from(result, 425)
        viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 375, 425), 2.9
    elif name == "inpaint-widget":
        viewer.layers["mask"].visible = False
        show_from(result, 256)
    elif name == "deconvolve":  # In 3D, where each fibre shows whole.
        raw = viewer.layers[0]
        raw.data = raw.data[..., :64]
        show_from(result, 64)
        for layer in (raw, result):
            layer.contrast_limits_range = layer.contrast_limits = (100, 0.7 * layer.data.max())
        viewer.dims.ndisplay = 3
        viewer.fit_to_view()
    save_picture(viewer, name)
    viewer.close()


if __name__ == "__main__":
    for name, how in SHOTS.items():
        shoot(name, *how)
