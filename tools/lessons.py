"""Follows the manual's lessons in a window, by the words on the screen, and takes pictures."""

import csv
import tempfile
from pathlib import Path
from unittest import mock

import napari
from click.testing import CliRunner
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QFileDialog
from screenshots import save_picture, wait

from napari_primaldual._cli.main import main
from napari_primaldual._samples import scenes

PLUGIN = "napari-primaldual"


class Lesson:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1366, 740)

    def open(self, widget):
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget(PLUGIN, widget)
        self.settle()
        self.viewer.fit_to_view()

    def press(self, text):
        buttons = self.dock.findChildren(QAbstractButton)
        (button,) = (one for one in buttons if one.text() == text and one.isVisible())
        assert not button.visibleRegion().isEmpty(), f"'{text}' is out of sight."
        button.click()
        self.settle()

    def choose(self, text):
        boxes = self.dock.findChildren(QComboBox)
        box = [one for one in boxes if one.findText(text) >= 0 and one.isVisible()][-1]
        box.setCurrentText(text)
        self.settle()

    def settle(self):
        panel = self.panel
        wait(lambda: panel.running.worker.busy or panel.warming.busy or panel.live.busy)

    def show(self, name):
        print(f"{name}: {self.panel.status.message.value}")
        save_picture(self.viewer, f"lesson-{name}")


def movie():
    lesson = Lesson()
    lesson.viewer.open_sample(PLUGIN, "dim_movie")
    lesson.open("Optical flow")
    lesson.choose("Crop to the shared part")
    lesson.press("Run")
    lesson.viewer.layers[0].visible = False
    lesson.show("drift")
    lesson.open("Denoise")
    for text in ("Use the neighbouring frames", "Preview", "Advanced"):
        lesson.press(text)
    for text in ("Also add what was removed", "Advanced", "Run"):
        lesson.press(text)
    lesson.show("denoise")
    lesson.press("Advanced")
    lesson.press("Copy methods text")
    print(QApplication.clipboard().text())
    lesson.viewer.close()


def beads():
    lesson = Lesson()
    lesson.viewer.open_sample(PLUGIN, "beads")
    lesson.open("Deconvolve")
    lesson.choose("Measured (a layer)")
    lesson.choose("beads (simulated)")
    lesson.press("Distil beads")
    lesson.show("psf")
    lesson.press("Run")
    lesson.viewer.layers[-1].reset_contrast_limits()
    lesson.viewer.dims.ndisplay = 3
    lesson.show("deconvolve")
    lesson.viewer.close()


def counting(folder):
    print(CliRunner().invoke(main, ["samples", str(folder / "plate")]).output)
    lesson = Lesson()
    lesson.viewer.open(folder / "plate" / "well1.tif", plugin=PLUGIN)
    lesson.open("Segment")
    lesson.choose("Split objects")
    lesson.press("New layer to paint")
    lesson.viewer.layers[-1].data = scenes.painted_nuclei()[1]
    lesson.press("Preview")
    lesson.press("Run")
    lesson.show("counting")
    lesson.press("Advanced")
    answers = [str(folder / name) for name in ("plate", "counts")]
    with mock.patch.object(QFileDialog, "getExistingDirectory", side_effect=answers):
        lesson.press("Apply to a folder")
    with (folder / "counts" / "all_summary.csv").open(encoding="utf-8-sig") as file:
        print([(row["file"], row["count"]) for row in csv.DictReader(file)])
    lesson.viewer.close()


if __name__ == "__main__":
    movie()
    beads()
    with tempfile.TemporaryDirectory() as folder:
        counting(Path(folder))
