"""Parts of a widget that scroll when their dock is short."""

from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QMainWindow,
    QScrollArea,
    QScrollBar,
    QSizePolicy,
    QWidget,
)

_LEAST_HEIGHT = 30
"""One row of controls."""
_FILLER_HEIGHT = 120
"""Room for a long message."""


class Scrolled(QScrollArea):
    """As high as its content if there is room. One that `fills` takes what room is left."""

    def __init__(self, content: QWidget, fills: bool) -> None:
        super().__init__()
        self._fills = fills
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        vertical = QSizePolicy.Policy.Expanding if fills else QSizePolicy.Policy.Maximum
        self.setSizePolicy(QSizePolicy.Policy.Preferred, vertical)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._wheel = _WheelScrolls(self)
        for kind in (QComboBox, QAbstractSlider, QAbstractSpinBox):
            for control in content.findChildren(kind):
                if not isinstance(control, QScrollBar):
                    control.installEventFilter(self._wheel)

    def sizeHint(self) -> QSize:  # noqa: N802
        content = self.widget()
        height = content.sizeHint().height()
        if self._fills:
            height = _FILLER_HEIGHT
        elif content.hasHeightForWidth():
            height = content.heightForWidth(self.viewport().width())
        return QSize(self.minimumSizeHint().width(), height)

    def minimumSizeHint(self) -> QSize:  # noqa: N802
        bar = self.verticalScrollBar().sizeHint().width()
        return QSize(self.widget().minimumSizeHint().width() + bar, _LEAST_HEIGHT)

    def event(self, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().event(event)


class _WheelScrolls(QObject):
    """Without this, scrolling past a list or a slider would change its value unnoticed."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:  # noqa: N802
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


def share_height(window: QMainWindow, dock: QDockWidget) -> None:
    """Make the docks on one side equally high. napari leaves the earlier ones their least."""
    area = window.dockWidgetArea(dock)
    sides = (Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea)
    ours = [
        each
        for each in window.findChildren(QDockWidget)
        if each.isVisible()
        and not each.isFloating()
        and window.dockWidgetArea(each) == area
        and each.findChild(Scrolled) is not None
    ]
    if area in sides and len(ours) > 1:
        height = sum(each.height() for each in ours) // len(ours)
        window.resizeDocks(ours, [height] * len(ours), Qt.Orientation.Vertical)
