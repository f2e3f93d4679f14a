"""All that differs between the releases of napari from 0.6 on."""

import atexit
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

from napari import Viewer
from napari.components import Camera
from napari.utils.events import Event, EventEmitter
from qtpy.QtWidgets import QApplication


def _model(viewer: Viewer) -> Viewer:
    """The viewer without the proxy in which plugins get it, which warns of private names."""
    return getattr(viewer, "__wrapped__", viewer)


def camera_of(viewer: Viewer) -> Camera:
    """It moved in 0.9."""
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera


def canvas_size(viewer: Viewer) -> tuple[int, int]:
    """Its height and width in the screen's pixels, which are public from 0.9 on."""
    return viewer.canvas.size if hasattr(viewer, "canvas") else _model(viewer)._canvas_size


def view_events(viewer: Viewer) -> Iterator[EventEmitter]:
    """Those after which another part of the world is on screen."""
    camera = camera_of(viewer)
    yield from (camera.events.center, camera.events.zoom)
    if hasattr(viewer, "canvas"):
        yield viewer.canvas.events.size
    elif hasattr(viewer, "window"):
        yield _model(viewer).window._qt_viewer.canvas.events.resize


def renaming_events(viewer: Viewer) -> EventEmitter:
    """Events among which `is_renaming` finds those of a layer's name.

    Before 0.7.1 the list has none of its own for that, but passes on all events of its layers.
    """
    events = viewer.layers.events
    return events.renamed if "renamed" in events else events


def is_renaming(event: Event) -> bool:
    return event.type in ("renamed", "name")


def batched(viewer: Viewer) -> AbstractContextManager[None]:
    """Within it, the canvas follows changes to the layer list only once, where napari can."""
    return getattr(viewer.layers, "batched_update", nullcontext)()


def removal_events(viewer: Viewer) -> list[EventEmitter]:
    """Those that come before one layer is removed, or several at once."""
    events = viewer.layers.events
    return [events[name] for name in ("removing", "begin_batch") if name in events]


@atexit.register
def _end_status_threads() -> None:
    """A script that leaves its viewer open would abort as Qt unloads, under napari 0.7.

    napari ends the thread behind its status bar only when the window is closed.
    """
    for window in QApplication.topLevelWidgets():
        if thread := getattr(window, "status_thread", None):
            thread.close_terminate()
            thread.wait()
