import gc
import threading
from functools import cache

import pytest


class Driver:
    """Uses a widget in a real viewer as a person would."""

    def __init__(self, viewer, qtbot):
        self.viewer, self._qtbot = viewer, qtbot

    def open(self, name):
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget("napari-primaldual", name)
        self.panel.warming.cancel()
        self._qtbot.wait(50)  # The dock takes its room from the canvas.
        self.viewer.fit_to_view()
        return self.panel

    def set(self, **values):
        for name, value in values.items():
            field = self.panel.form.fields[name]
            getattr(field, "number", field.widget).value = value

    def until(self, condition):
        self._qtbot.waitUntil(condition, timeout=120_000)

    def wait(self, milliseconds):
        self._qtbot.wait(milliseconds)

    def settle(self):
        self.wait(1)  # The controls are checked once the event loop is free.
        self.until(lambda: not (self.panel.live.busy or self.panel.running.worker.busy))

    def start(self):
        self.panel.running.run.native.click()

    def run(self):
        """The layers that a run adds."""
        self.panel.live.turn(False)
        count = len(self.viewer.layers)
        self.start()
        self.settle()
        return list(self.viewer.layers)[count:]

    def preview(self):
        self.panel.live.turn(True)
        self.settle()
        assert self.panel.live.layers, self.message
        return self.panel.live.layers[0]

    def idle(self):
        self.until(lambda: all(t.name != "primaldual-widget" for t in threading.enumerate()))
        self._qtbot.wait(20)

    @property
    def message(self):
        return self.panel.status.message.value


@pytest.fixture
def app(make_napari_viewer, qtbot, npe2pm, request, monkeypatch):
    if not request.node.get_closest_marker("binding"):
        _spare_the_collector(monkeypatch)
    npe2pm.register(_manifest())
    driver = Driver(make_napari_viewer(show=True), qtbot)
    yield driver
    driver.panel.live.worker.cancel()
    driver.panel.running.worker.cancel()
    driver.idle()
    vars(driver).clear()  # napari's fixture checks that nothing keeps the viewer alive.


def _spare_the_collector(monkeypatch):
    """Closing a viewer takes several full collections, which need see only what the test made."""
    from napari_primaldual._widgets.responsive import INTERPRETER

    INTERPRETER.thaw()
    monkeypatch.setattr(INTERPRETER, "freeze", lambda: None)
    gc.freeze()


@cache
def _manifest():
    from npe2 import PluginManifest

    return PluginManifest.from_distribution("napari-primaldual")
