"""Keeps napari from crashing when a layer is removed."""

from napari import Viewer
from napari.utils.events import Event
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget, QWidget

from .napari_versions import removal_events


class _Guard(QObject):
    """Makes the canvas's OpenGL context the current one before each removal.

    napari 0.9.2 then sends its waiting OpenGL commands to whichever context is current, and after
    any repaint that is the window's. The guard belongs to the canvas, and so outlasts the docks,
    as their results do.
    """

    def __init__(self, canvas: QOpenGLWidget, viewer: Viewer) -> None:
        super().__init__(canvas)
        for emitter in removal_events(viewer):
            emitter.connect(self._make_current)

    def _make_current(self, event: Event) -> None:
        try:
            self.parent().makeCurrent()
        except RuntimeError:  # The window is gone, and the layers have outlived it.
            event.source.events[event.type].disconnect(self._make_current)


def main_window(widget: QWidget) -> QMainWindow | None:
    """The window in which a widget is docked, or from which it floats."""
    while widget is not None and not isinstance(widget, QMainWindow):
        widget = widget.parentWidget()
    return widget


def guard_canvas(widget: QWidget, viewer: Viewer) -> None:
    """Guard the canvas of the window that `widget` is in, unless that has been done."""
    window = main_window(widget)
    if window is None or window.centralWidget() is None:
        return
    canvas = window.centralWidget().findChild(QOpenGLWidget)
    if canvas is not None and canvas.findChild(_Guard) is None:
        _Guard(canvas, viewer)
