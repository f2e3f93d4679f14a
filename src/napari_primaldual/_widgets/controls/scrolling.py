"""Parts of a widget that scroll when their dock is short."""

from qtpy.QtCore import QEvent, QObject, QPoint, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QScrollArea,
    QScrollBar,
    QSizePolicy,
    QWidget,
)

_LEAST_HEIGHT = 30
"""One row of controls."""
_STATUS_SHARE = 0.3
_STATUS_HEIGHT = 180
"""The settings leave that share of a dock to the message and the plot, up to this height."""
_BUTTONS_HEIGHT = 40
_LAYOUT_MILLISECONDS = 30
"""Nested layouts take several turns of the event loop to settle."""


class Scrolled(QScrollArea):
    """It takes what room is left."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def sizeHint(self) -> QSize:  # noqa: N802
        return self.minimumSizeHint()

    def minimumSizeHint(self) -> QSize:  # noqa: N802
        bar = self.verticalScrollBar().sizeHint().width()
        return QSize(self.widget().minimumSizeHint().width() + bar, _LEAST_HEIGHT)


def scroll_to(widget: QWidget) -> None:
    """Bring its top as high as the scrolled part that it is in allows."""
    area = widget.parentWidget()
    while area and not isinstance(area, Scrolled):
        area = area.parentWidget()
    if area:
        area.verticalScrollBar().setValue(widget.mapTo(area.widget(), QPoint()).y())


class ScrolledSettings(Scrolled):
    """As high as its content, as far as that leaves room in `panel` for the message."""

    def __init__(self, content: QWidget, panel: QWidget) -> None:
        super().__init__(content)
        self.setParent(panel)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._resizing = _Resizing(self)
        for watched in (panel, content):
            watched.installEventFilter(self._resizing)
        self._wheel = _WheelScrolls(self)
        for kind in (QComboBox, QAbstractSlider, QAbstractSpinBox):
            for control in content.findChildren(kind):
                if not isinstance(control, QScrollBar):
                    control.installEventFilter(self._wheel)
        self._wanted = content
        self._revealing = QTimer(self)
        self._revealing.setSingleShot(True)
        self._revealing.timeout.connect(self._reveal)

    def reveal(self, part: QWidget) -> None:
        """Scroll no further than is needed to show it, once it has been given its place."""
        self._wanted = part
        self._revealing.start(_LAYOUT_MILLISECONDS)

    def _reveal(self) -> None:
        self.ensureWidgetVisible(self._wanted, 0, _LEAST_HEIGHT)

    def sizeHint(self) -> QSize:  # noqa: N802
        content, least = self.widget(), self.minimumSizeHint()
        wanted = content.sizeHint().height()
        if content.hasHeightForWidth():
            wanted = content.heightForWidth(self.viewport().width())
        margins = self.contentsMargins()
        wanted += margins.top() + margins.bottom()
        whole = self.parentWidget().height()
        room = whole - _BUTTONS_HEIGHT - min(round(_STATUS_SHARE * whole), _STATUS_HEIGHT)
        return QSize(least.width(), max(min(wanted, room), least.height()))


class _Resizing(QObject):
    """Has its parent's size asked for again, when the dock or the controls in it change."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:  # noqa: N802
        kind = event.type()
        if kind == QEvent.Type.Resize or (
            kind == QEvent.Type.LayoutRequest and watched is self.parent().widget()
        ):
            self.parent().updateGeometry()
        return False


class _WheelScrolls(QObject):
    """Without this, scrolling past a list or a slider would change its value unnoticed."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:  # noqa: N802
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True
