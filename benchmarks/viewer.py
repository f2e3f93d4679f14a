"""How soon a widget shows a change, and how long it holds up the window. It needs a display."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from common import table
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication
from skimage import data

SAMPLES = {
    "Denoise": "cell",
    "Inpaint": "scratches",
    "Deconvolve": "fibres",
    "Optical flow": "movie",
    "Segment": "nuclei",
}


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


def longest_stall(action, busy=lambda: False):
    """The longest gap in a timer's beat, from `action` until a moment after `busy` has ended."""
    beats, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()
    last_busy = None

    def act():
        nonlocal last_busy
        try:
            action()
        finally:
            last_busy = time.perf_counter()

    def beat():
        nonlocal last_busy
        beats.append(time.perf_counter())
        if last_busy is None:
            return
        if busy():
            last_busy = beats[-1]
        elif beats[-1] > last_busy + 0.3:
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(5)
    QTimer.singleShot(0, act)
    loop.exec()
    timer.stop()
    return round(1000 * np.diff(beats).max())


def first_use(widget, folder):
    """The stalls of each step, in a process that has neither imported nor compiled anything."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    for i, (keywords, kind) in enumerate(json.loads((folder / "layers.json").read_text())):
        getattr(viewer, f"add_{kind}")(np.load(folder / f"{i}.npy"), **keywords)
    viewer.dims.set_current_step(0, 1)
    longest_stall(lambda: None)
    assert "napari_primaldual._tasks" not in sys.modules
    dock = panel = None

    def open_dock():
        nonlocal dock, panel
        dock, panel = viewer.window.add_plugin_dock_widget("napari-primaldual", widget)

    stalls = [
        longest_stall(open_dock),
        longest_stall(lambda: panel.live.turn(True), lambda: panel.live.busy or panel.warming.busy),
        longest_stall(panel.run, lambda: panel.running.worker.busy),
        longest_stall(dock.destroyOnClose),
    ]
    assert panel.answer, panel.status.message.value
    viewer.close()
    return stalls


def in_a_new_process(widget):
    """The sample is handed over in files, since making it would import the package."""
    from napari_primaldual._samples import layers

    sample = getattr(layers, SAMPLES[widget])()
    with tempfile.TemporaryDirectory() as folder:
        for i, (pixels, _, _) in enumerate(sample):
            np.save(Path(folder, f"{i}.npy"), pixels)
        looks = [layer[1:] for layer in sample]
        Path(folder, "layers.json").write_text(json.dumps(looks, default=float))
        printed = subprocess.check_output(
            [sys.executable, __file__, widget, folder], env=os.environ | {"NUMBA_CACHE_DIR": folder}
        )
    return widget, *json.loads(printed.splitlines()[-1])


def run(bench):
    from napari_primaldual._samples import scenes

    head = ["Longest stall on first use, ms", "Opening", "Compiling and preview", "Run", "Closing"]
    table(head, map(in_a_new_process, SAMPLES))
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


if __name__ == "__main__":
    print(json.dumps(first_use(sys.argv[1], Path(sys.argv[2]))))
