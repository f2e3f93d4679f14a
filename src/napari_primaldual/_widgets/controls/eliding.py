"""A list whose entry is too long for its box says so with an ellipsis, and opens wide enough."""

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QStyle, QStyleOptionComboBox, QStylePainter

_COMBO = QStyle.ComplexControl.CC_ComboBox
_MARGIN = 4
"""Pixels that the style leaves around the text."""


class _Widening(QObject):
    """Makes the open list as wide as its longest entry."""

    def eventFilter(self, watched: QAbstractItemView, event: QEvent) -> bool:  # noqa: N802
        if event.type() == QEvent.Type.Show:
            popup, screen = watched.window(), watched.screen().availableGeometry()
            wanted = watched.sizeHintForColumn(0) + watched.verticalScrollBar().sizeHint().width()
            popup.resize(max(popup.width(), min(wanted, screen.width())), popup.height())
            popup.move(min(popup.x(), screen.right() + 1 - popup.width()), popup.y())
        return False


class Eliding(QObject):
    """Paints the box that is its parent. The entries themselves stay whole."""

    def __init__(self, box: QComboBox, keep_end: bool) -> None:
        """`keep_end` is for layers, whose names differ in the steps at their ends."""
        super().__init__(box)
        self._mode = Qt.TextElideMode.ElideMiddle if keep_end else Qt.TextElideMode.ElideRight
        box.installEventFilter(self)
        box.view().installEventFilter(_Widening(box))

    def shown(self) -> QStyleOptionComboBox:
        """The box as it is drawn."""
        box, option = self.parent(), QStyleOptionComboBox()
        option.initFrom(box)
        field = box.style().subControlRect(
            _COMBO, option, QStyle.SubControl.SC_ComboBoxEditField, box
        )
        room = field.width() - _MARGIN
        option.currentText = box.fontMetrics().elidedText(box.currentText(), self._mode, room)
        return option

    def eventFilter(self, watched: QComboBox, event: QEvent) -> bool:  # noqa: N802
        if event.type() != QEvent.Type.Paint:
            return False
        option = self.shown()
        if option.currentText == watched.currentText():
            return False
        painter = QStylePainter(watched)
        painter.drawComplexControl(_COMBO, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True
