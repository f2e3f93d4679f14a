"""Our docks as tabs. One above the other, each would be too short for its main controls."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

from .controls.scrolling import Scrolled

_SIDES = (Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea)


def join_as_tab(window: QMainWindow, dock: QDockWidget) -> None:
    """Put a new dock in front of another of ours that is on the same side, if there is one."""
    area = window.dockWidgetArea(dock)
    if area not in _SIDES or dock.isFloating():
        return
    for other in window.findChildren(QDockWidget):
        beside = other.isVisible() and not other.isFloating() and other is not dock
        if beside and window.dockWidgetArea(other) == area and other.findChild(Scrolled):
            window.tabifyDockWidget(other, dock)
            return
