"""Connects a widget to the viewer for as long as it is docked, and ends its work after that."""

import weakref
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject, QTimer

from .worker import Worker

if TYPE_CHECKING:
    from .panel import Panel

_CONTENT = ("data", "paint", "scale", "translate", "rotate", "shear", "affine", "units")


class Watcher(QObject):
    def __init__(self, panel: "Panel", lanes: list[Worker]) -> None:
        super().__init__(panel.native)
        self.revision = 0
        """It rises with each change to a layer that is followed."""
        self._panel, self._lanes, self._connected = panel, lanes, False
        self._layers: list[Any] = []
        self._window: Any = None
        self._viewer_links: list[tuple[Any, Callable[..., None]]] = []
        self._closed = QTimer(self)
        self._closed.setSingleShot(True)
        self._closed.timeout.connect(self._check_closed)
        self._connect()
        panel.native.installEventFilter(self)
        panel.native.destroyed.connect(partial(_release, weakref.ref(self)))

    def follow(self, layers: Iterable[Any]) -> None:
        wanted = list({id(layer): layer for layer in layers if layer is not None}.values())
        if self._connected and wanted != self._layers:
            self._link_layers("disconnect")
            self._layers, self.revision = wanted, self.revision + 1
            self._link_layers("connect")

    def _connect(self) -> None:
        viewer, live = self._panel.viewer, self._panel.live
        layers, camera, dims = viewer.layers, viewer.scene.camera.events, viewer.dims.events
        self._viewer_links = [
            (layers.events.inserted, self._inserted),
            (layers.events.removed, self._removed),
            (layers.events.renamed, self._renamed),
            (layers.selection.events.active, self._selected),
            *(
                (event, live.view_moved)
                for event in (camera.center, camera.zoom, viewer.canvas.events.size)
            ),
            *((event, live.update) for event in (dims.point, dims.order, dims.ndisplay)),
        ]
        for event, slot in self._viewer_links:
            event.connect(slot)
        self._connected = True

    def release(self) -> None:
        """It touches no Qt object, so it may be called while they are being destroyed."""
        for lane in self._lanes:
            lane.cancel()
        for event, slot in self._viewer_links:
            event.disconnect(slot)
        self._link_layers("disconnect")
        self._viewer_links, self._layers, self._connected = [], [], False

    def _link_layers(self, verb: str) -> None:
        for layer in self._layers:
            for name in _CONTENT:
                if name in layer.events:
                    getattr(layer.events[name], verb)(self._content_changed)
            getattr(layer.events.set_data, verb)(self._redrawn)

    def _content_changed(self, event: Any) -> None:
        self.revision += 1
        self._panel.pickers.refresh()

    def _redrawn(self, event: Any) -> None:
        """Another level may be on show now."""
        self._panel.live.view_moved()

    def _inserted(self, event: Any) -> None:
        self._panel.pickers.refresh()
        self._panel.suggest()

    def _removed(self, event: Any) -> None:
        self._panel.live.layer_removed(event)
        self._panel.pickers.refresh()

    def _renamed(self, event: Any) -> None:
        self._panel.pickers.refresh()

    def _selected(self, event: Any) -> None:
        if not self._panel.live.on:
            self._panel.pickers.follow_selection()

    def eventFilter(self, watched: Any, event: Any) -> bool:  # noqa: N802
        kind = event.type()
        if kind == QEvent.Type.ParentChange and watched is self.parent():
            self._moved(watched)
        elif kind == QEvent.Type.Show and watched is self.parent():
            self._window = watched.window()
            if self._window is not watched:
                self._window.installEventFilter(self)
        elif kind == QEvent.Type.Close and watched is self._window:
            self._closed.start(0)  # The user may yet decline to close.
        return False

    def _moved(self, native: Any) -> None:
        """Closing a dock sends no close event: the widget only loses its parent."""
        if native.parent() is None:
            self._end()
        elif not self._connected:
            self._connect()
            self._panel.pickers.refresh()

    def _check_closed(self) -> None:
        if not self._window.isVisible() and not self._window.inherits("QDockWidget"):
            self.release()

    def _end(self) -> None:
        self._panel.live.turn(False)
        if self._panel.running.active:
            self._panel.running.abandon()
        self.release()


def _release(reference: Callable[[], Watcher | None], *_: Any) -> None:
    if watcher := reference():
        watcher.release()
