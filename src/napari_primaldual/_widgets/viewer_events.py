"""Connects a widget to the viewer for as long as it is docked, and ends its work after that."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event, EventEmitter
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

from .canvas_guard import guard_canvas, main_window
from .controls.pickers import PREVIEW, Pickers
from .controls.run_buttons import RunButtons
from .docks import join_as_tab
from .layers.inputs import is_labels, unwrapped
from .napari_versions import is_renaming, renaming_events, view_events
from .preview.controller import LivePreview
from .responsive import INTERPRETER
from .selection import is_passing
from .worker import Worker

_CONTENT = (
    "data",
    "paint",
    "scale",
    "translate",
    "rotate",
    "shear",
    "affine",
    "units",
    "axis_labels",
    "metadata",
)
"""The events of a layer after which a result from it would differ."""
_UNDO_MILLISECONDS = 250
"""napari sends no event for an undo in a hidden layer, so its history is looked at this often."""
_Link = tuple[EventEmitter, Callable[[Event], None]]


class _Relay:
    """A slot for a parent's destruction, as a method of a plain object, which is held weakly.

    PySide would keep a closure, and the viewer with it, and cannot call a method of a dying child.
    PyQt would call a closure that the garbage collector has emptied, and crash.
    """

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def call(self) -> None:
        self._action()


class ViewerEvents(QObject):
    """Passes the events of the viewer, and of the layers in use, on to a widget's controls."""

    def __init__(
        self,
        parent: QWidget,
        viewer: Viewer,
        *,
        pickers: Pickers,
        live: LivePreview,
        running: RunButtons,
        workers: Sequence[Worker],
        layer_added: Callable[[], None],
    ) -> None:
        """`workers` are cancelled when `parent` leaves its dock, or its window is closed."""
        super().__init__(parent)
        self.revision = 0
        """It rises with each change to a layer that is followed."""
        self._viewer = viewer
        self._pickers = pickers
        self._live = live
        self._running = running
        self._workers = workers
        self._layer_added = layer_added
        self._connected = False
        self._layers: list[Layer] = []
        self._undone: list[int] = []
        self._newest: weakref.ref[Layer] | None = None
        """The layer that has just been added, which napari is about to select."""
        self._selecting = False
        self._window: QWidget | None = None
        self._new_in_window = False
        self._viewer_links: list[_Link] = []
        self._closed = QTimer(self)
        self._closed.setSingleShot(True)
        self._closed.timeout.connect(self._check_closed)
        self._shown = QTimer(self)
        self._shown.setSingleShot(True)
        self._shown.timeout.connect(self._come_to_front)
        self._history = QTimer(self)
        self._history.timeout.connect(self._notice_undo)
        self._connect()
        parent.installEventFilter(self)
        self._on_destruction = _Relay(self.release)
        parent.destroyed.connect(self._on_destruction.call)

    def follow(self, layers: Iterable[Layer | None]) -> None:
        """Listen to these layers, in the place of those before."""
        wanted = list({id(layer): layer for layer in layers if layer is not None}.values())
        if not self._connected or wanted == self._layers:
            return
        for emitter, slot in self._layer_links():
            emitter.disconnect(slot)
        self._layers = wanted
        self._undone = self._undone_strokes()
        self.revision += 1
        for emitter, slot in self._layer_links():
            emitter.connect(slot)

    def select(self, layer: Layer) -> None:
        """Select a result. Other widgets follow it, but the next run here is on the same input."""
        self._selecting = True
        try:
            self._viewer.layers.selection.active = layer
        finally:
            self._selecting = False

    def release(self) -> None:
        """Cancel all work and stop listening. It touches no Qt object, so they may be dying."""
        for worker in self._workers:
            worker.cancel()
        for emitter, slot in (*self._viewer_links, *self._layer_links()):
            emitter.disconnect(slot)
        self._viewer_links = []
        self._layers = []
        self._undone = []
        self._connected = False
        INTERPRETER.thaw()

    def _connect(self) -> None:
        viewer = self._viewer
        self._viewer_links = [
            (viewer.layers.events.inserted, self._inserted),
            (viewer.layers.events.removing, self._removing),
            (viewer.layers.events.removed, self._removed),
            (renaming_events(viewer), self._renamed),
            (viewer.layers.selection.events.active, self._selected),
            *((emitter, self._live.view_moved) for emitter in view_events(viewer)),
            (viewer.dims.events.point, self._live.update),
            (viewer.dims.events.order, self._live.update),
            (viewer.dims.events.ndisplay, self._live.update),
        ]
        for emitter, slot in self._viewer_links:
            emitter.connect(slot)
        self._connected = True
        self._history.start(_UNDO_MILLISECONDS)

    def _layer_links(self) -> Iterator[_Link]:
        """Each event of the layers that are followed, with the method that handles it."""
        for layer in self._layers:
            for name in _CONTENT:
                if name in layer.events:
                    yield layer.events[name], self._content_changed
            yield layer.events.set_data, self._redrawn

    def _content_changed(self, event: Event) -> None:
        self._renew()

    def _renew(self) -> None:
        self.revision += 1
        self._undone = self._undone_strokes()
        self._pickers.refresh()

    def _undone_strokes(self) -> list[int]:
        """How many can be redone in each painted layer. napari has no public way to tell."""
        return [len(layer._redo_history) for layer in self._layers if is_labels(layer)]

    def _notice_undo(self) -> None:
        """Undo and redo change a layer's pixels, and only redraw it."""
        if self._undone_strokes() != self._undone:
            self._renew()

    def _redrawn(self, event: Event) -> None:
        """Another level may be on show now."""
        self._notice_undo()
        self._live.view_moved()

    def _inserted(self, event: Event) -> None:
        self._newest = None if is_passing() else weakref.ref(unwrapped(event.value))
        if PREVIEW not in event.value.metadata:
            self._pickers.refresh()
            self._layer_added()

    def _removing(self, event: Event) -> None:
        """napari frees the memory of a deleted layer by a collection, which must then see it."""
        if PREVIEW not in self._viewer.layers[event.index].metadata:
            INTERPRETER.thaw()

    def _removed(self, event: Event) -> None:
        self._live.layer_removed(event)
        self._pickers.refresh()

    def _renamed(self, event: Event) -> None:
        if is_renaming(event):
            self._pickers.refresh()

    def _selected(self, event: Event) -> None:
        """A hidden layer is followed when it is clicked, but not when it is added."""
        if event.value is None:
            return
        added = self._newest is not None and self._newest() is unwrapped(event.value)
        self._newest = None
        if not (self._selecting or is_passing()):
            self._pickers.follow_selection(hidden_too=not added)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:  # noqa: N802
        """Notice that the widget is docked or undocked, or that its window is closed."""
        kind = event.type()
        if kind == QEvent.Type.ParentChange and watched is self.parent():
            self._reparented(watched)
        elif kind == QEvent.Type.Show and watched is self.parent():
            guard_canvas(watched, self._viewer)
            if not event.spontaneous():  # As it is when the window is restored.
                self._new_in_window |= self._window is None
                self._shown.start(0)
            self._window = window = main_window(watched) or watched.window()
            if window is not watched:
                window.installEventFilter(self)
        elif kind == QEvent.Type.Close and watched is self._window:
            self._closed.start(0)  # The user may yet decline to close.
        return False

    def _come_to_front(self) -> None:
        dock = self.parent().parentWidget()
        if isinstance(dock, QDockWidget) and (window := main_window(dock)):
            if self._new_in_window:
                join_as_tab(window, dock)
            dock.raise_()
        self._new_in_window = False

    def _reparented(self, widget: QWidget) -> None:
        """Closing a dock sends no close event: the widget only loses its parent."""
        if widget.parent() is None:
            self._end()
        elif not self._connected:
            self._connect()
            self._pickers.refresh()

    def _check_closed(self) -> None:
        window = self._window
        if window is not None and not window.isVisible() and not window.inherits("QDockWidget"):
            self.release()

    def _end(self) -> None:
        self._live.turn(False)
        if self._running.active:
            self._running.abandon()
        self._history.stop()
        if self._window is not None and self._window is not self.parent():
            self._window.removeEventFilter(self)
        self._window = None
        self.release()
