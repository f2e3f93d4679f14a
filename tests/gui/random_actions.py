"""A seeded user who does anything at any moment, and checks that the widget stays sound."""

import random
from collections import Counter

import numpy as np
from napari.layers import Labels
from phantoms import blocks, rng
from qtpy.QtWidgets import QApplication

from napari_primaldual._widgets.controls.pickers import PREVIEW
from napari_primaldual._widgets.napari_versions import camera_of

WIDGETS = ("Denoise", "Inpaint", "Deconvolve", "Optical flow", "Segment")
_SHAPE = (32, 40)
_MOST_LAYERS = 9
_NAMES = ("psf", "<b>bold</b>", "it's", "max_iter", "µm 细胞", "a (preview)")
_ODDS = {
    "preview": 5,
    "run": 5,
    "cancel": 2,
    "stop": 1,
    "paint": 3,
    "undo": 2,
    "delete": 3,
    "rename": 2,
    "select": 3,
    "choose": 3,
    "add": 2,
    "look": 2,
    "adjust": 2,
    "close": 1,
    "settle": 5,
}


class RandomUser:
    def __init__(self, app, widget, seed):
        self.app, self.viewer, self.widget = app, app.viewer, widget
        self.random = random.Random(f"{widget} {seed}")
        self.done = Counter()
        """How often each action was taken, and how many "results" and "previews" were seen."""
        self._images = []

    def play(self, count):
        self.viewer.layers.clear()
        self.viewer.dims.ndisplay = 2
        self._add_image(3 if self.widget == "Optical flow" else 0)
        strokes = np.zeros(_SHAPE, np.uint8)
        strokes[2:4, 2:20], strokes[14:16, 14:22] = 1, 2
        self.viewer.add_labels(strokes)
        self._open()
        # It begins with what is likeliest to go wrong: a Run that removes a preview on show.
        opening = ["preview", "settle", "run", "settle"]
        for action in opening + self.random.choices(list(_ODDS), list(_ODDS.values()), k=count):
            print(self.widget, action, flush=True)  # pytest shows these if the test fails.
            getattr(self, action)()
            self.done[action] += 1
            if self.random.random() < 0.7:
                self.app.wait(self.random.choice((1, 5, 30)))
        self.settle()

    @property
    def _panel(self):
        return self.app.panel

    def _open(self):
        self.app.open(self.widget)
        self.app.set(max_iter="4", backend="numpy")  # Quick, and with little to compile.
        if self.widget in ("Denoise", "Deconvolve"):
            self.app.set(weight="1", regularizer="tv")
        if self.widget == "Optical flow":
            self._panel.pickers.task_box.value = "Motion in a series"
            self.app.set(quality="fast")

    def _add_image(self, frames):
        image = rng(len(self._images)).poisson(60 * blocks(_SHAPE, 0) + 5).astype(np.uint16)
        if frames:
            image = np.stack([np.roll(image, t, 1) for t in range(frames)])
        self._images.append((image, image.copy()))
        self.viewer.add_image(image, axis_labels=("t", "y", "x")[-image.ndim :], rgb=False)

    def _any_layer(self, kind=object):
        layers = [layer for layer in self.viewer.layers if isinstance(layer, kind)]
        return self.random.choice(layers) if layers else None

    def _press(self, button):
        if not button.native.isHidden():
            button.native.click()

    def preview(self):
        self._press(self._panel.live.switch)

    def run(self):
        while len(self.viewer.layers) > _MOST_LAYERS:
            self.viewer.layers.pop()
        self._press(self._panel.running.run)

    def cancel(self):
        self.run()
        self._press(self._panel.running.cancel)

    def stop(self):
        self._press(self._panel.running.stop)

    def paint(self):
        if layer := self._any_layer(Labels):
            layer.brush_size = 4
            layer.paint([self.random.randrange(n) for n in layer.data.shape], self._one_of(0, 1, 2))

    def undo(self):
        if layer := self._any_layer(Labels):
            self._one_of(layer.undo, layer.undo, layer.redo)()

    def delete(self):
        layers = self.viewer.layers
        if self.random.random() < 0.1:
            layers.select_all()
            layers.remove_selected()
        elif layer := self._any_layer():
            layers.remove(layer)
        if not self._panel.pickers.image.choices and self.random.random() < 0.8:
            self.add()

    def rename(self):
        if layer := self._any_layer():
            layer.name = self._one_of(*_NAMES)

    def select(self):
        self.viewer.layers.selection.active = self._any_layer()

    def choose(self):
        pickers = self._panel.pickers
        boxes = [pickers.task_box, pickers.image, pickers.axes, *pickers.others.values()]
        boxes += [self._panel.blur] if self.widget == "Deconvolve" else []
        box = self._one_of(*(box for box in boxes if not box.native.isHidden())).native
        if box.count():
            box.setCurrentIndex(self.random.randrange(box.count()))

    def add(self):
        if self._panel.pickers.image.choices and self.random.random() < 0.4:
            self.viewer.add_labels(np.zeros(_SHAPE, np.uint8))
        else:
            self._add_image(self._one_of(0, 3))

    def look(self):
        dims = self.viewer.dims
        dims.set_current_step(0, self.random.randrange(3))
        camera_of(self.viewer).zoom = self._one_of(5, 15, 40)
        if self.random.random() < 0.15:
            dims.ndisplay = 5 - dims.ndisplay

    def adjust(self):
        self._panel.form.fields["strength"].slider.value = self.random.randrange(-12, 12)
        self._press(self._panel.live.flip)
        if self.widget == "Optical flow":
            self._panel.every.value = self.random.randrange(4, 16)

    def close(self):
        self.app.dock.destroyOnClose()
        assert not self._previews()
        self._open()

    def settle(self):
        self.app.settle()
        QApplication.processEvents()
        panel = self._panel
        assert panel.running.run.enabled
        assert self._previews() == set(panel.live.layers)
        assert panel.live.on or not panel.live.layers
        assert not self.app.message.endswith("…"), self.app.message
        assert all(np.array_equal(*pair) for pair in self._images)
        for box in (panel.pickers.image, *panel.pickers.others.values()):
            assert box.value is None or box.value in self.viewer.layers
            assert box.value is None or box.native.currentText() == box.value.name
        self.done["previews"] += bool(panel.live.layers)
        self.done["results"] += panel.answer is not None

    def _previews(self):
        return {layer for layer in self.viewer.layers if PREVIEW in layer.metadata}

    def _one_of(self, *things):
        return self.random.choice(things)
