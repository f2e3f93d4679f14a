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
    "drift": ("movie", "Optical flow", "light"),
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
    if name == "denoise":  # The left half shows the input.
        result, (row, column) = viewer.layers[-1], (375, 425)
        result.data, result.translate = result.data[:, column:], (0, column)
        viewer.scene.camera.center, viewer.scene.camera.zoom = (0, row, column), 2.9
    save_picture(viewer, name)
    viewer.close()


if __name__ == "__main__":
    for name, how in SHOTS.items():
        shoot(name, *how)
