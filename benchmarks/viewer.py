"""From a change in a widget to new pixels in its layer, in a real window. It needs a display."""

import time

import napari
import numpy as np
from common import table
from qtpy.QtWidgets import QApplication
from skimage import data

from napari_primaldual._samples import scenes


def until(done):
    """The seconds that it takes, and the longest turn of the event loop."""
    start = last = time.perf_counter()
    longest = 0.0
    while not done():
        QApplication.processEvents()
        time.sleep(0.001)
        longest, last = max(longest, time.perf_counter() - last), time.perf_counter()
    return time.perf_counter() - start, longest


def follow(name, widget, image, change, seeds=None):
    viewer = napari.Viewer()
    viewer.add_image(image)
    if seeds is not None:
        viewer.add_labels(seeds)
    _, panel = viewer.window.add_plugin_dock_widget("napari-primaldual", widget)
    viewer.window.resize(1366, 768)
    end = time.perf_counter() + 0.5
    until(lambda: time.perf_counter() > end)
    opening = until(lambda: not panel.warming.busy)[1]
    viewer.scene.camera.center = (0, 256, 256)
    viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / 512
    panel.live.turn(True)
    until(lambda: not panel.live.busy)
    shown, firsts, lasts, stalls = [], [], [], [opening]
    panel.live.layers[0].events.data.connect(lambda _: shown.append(time.perf_counter()))
    for turn in range(12):
        shown.clear()
        start = time.perf_counter()
        change(viewer, panel, turn)
        stalls.append(until(lambda: not panel.live.busy)[1])
        firsts.append(shown[0] - start)
        lasts.append(shown[-1] - start)
    viewer.close()
    return name, *(round(1000 * t) for t in (np.median(firsts), np.median(lasts), max(stalls)))


def slide(viewer, panel, turn):
    panel.form.fields["strength"].slider.value = turn + 1


def stroke(viewer, panel, turn):
    viewer.layers[1].paint((20 + 8 * turn, 20), 1)


def run(bench):
    image = scenes.photographed(data.immunohistochemistry()[..., 2] / 4)
    nuclei, seeds = (np.tile(part, (2, 2)) for part in scenes.painted_nuclei())
    seeds[300:303, 300:330] = 3
    cases = [
        ("Denoise, 512² image", "Denoise", image, slide),
        ("Denoise, 8192² image", "Denoise", np.tile(image, (16, 16)), slide),
        ("Segment, a stroke with three classes", "Segment", nuclei, stroke, seeds),
    ]
    head = ["A view of 512²", "ms to the first picture", "To the converged one", "Longest stall"]
    table(head, (follow(*case) for case in cases))
