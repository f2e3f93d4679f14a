"""Where the manifest finds the widgets. Their first import takes a second, so a thread does it."""

from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module
from types import ModuleType

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from .responsive import INTERPRETER, keep_drawing

_MODULES = {
    "Deconvolve": "deconvolve",
    "Denoise": "denoise",
    "Inpaint": "inpaint",
    "OpticalFlow": "flow",
    "Segment": "segment",
}
_FRAME_SECONDS = 0.02


def __getattr__(name: str) -> type:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_imported(f"{__package__}.{_MODULES[name]}"), name)


def _imported(name: str) -> ModuleType:
    """The module, for which the window waits without freezing."""
    if QApplication.instance() is None:
        return import_module(name)
    INTERPRETER.freeze()
    QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    try:
        with ThreadPoolExecutor(1, "primaldual-import") as thread:
            module = thread.submit(INTERPRETER.giving_way()(import_module), name)
            while wait([module], _FRAME_SECONDS).not_done:
                keep_drawing()
    finally:
        QApplication.restoreOverrideCursor()
    INTERPRETER.freeze_more()
    return module.result()
