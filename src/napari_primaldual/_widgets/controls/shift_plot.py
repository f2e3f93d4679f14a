"""The plot of a drift by frame."""

from collections.abc import Mapping

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._convex.arrays import Array, Floats

# These colours can be read on both the light and the dark theme.
_COLORS = {"Z": "#37b24d", "Y": "#e8890c", "X": "#2a9df4"}
_FLAG = "#e03131"
_TEXT = "#8a9099"
_HEIGHT = 104
_LEAST_RANGE = 1.0
"""In pixels, so that the noise of a steady series does not look like drift."""


class ShiftPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.shifts: Mapping[str, Floats] = {}
        self._flagged = np.zeros(0, bool)
        self.setFixedHeight(_HEIGHT)
        self.setToolTip(
            "How far the specimen had moved in each frame, along each axis.\n"
            "A red mark is a frame that is blank, faint or blurred."
        )
        self.hide()

    def draw(self, shifts: Mapping[str, Floats], flagged: Array) -> None:
        """Show the shift in pixels along each axis, by its letter."""
        self.shifts, self._flagged = shifts, flagged
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:  # noqa: N802
        if not self.shifts:
            return
        every, last = np.array(list(self.shifts.values())), len(self._flagged) - 1
        low = np.floor(every.min())
        high = max(np.ceil(every.max()), low + _LEAST_RANGE)
        metrics = self.fontMetrics()
        line = metrics.height()
        left = max(metrics.horizontalAdvance(f"{end:.0f} px ") for end in (low, high)) + 4
        frame = QRectF(self.rect()).adjusted(left, line / 2, -line, -line - 2)

        def at(t: float, shift: float) -> QPointF:
            up = (shift - low) / (high - low)
            return frame.bottomLeft() + QPointF(frame.width() * t / last, -frame.height() * up)

        painter = QPainter(self)
        painter.setPen(QColor(_TEXT))
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        for end in (low, high):
            box = QRectF(0, at(0, end).y() - line / 2, left - 4, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignRight, f"{end + 0:.0f} px")
        below = QRectF(frame.left(), frame.bottom() + 2, frame.width(), line)
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, "0")
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, "drift by frame")
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, str(last))
        # Each column of pixels shows the extremes of its frames, so that no jump is lost.
        starts = np.arange(0, last + 1, 1 + last // self.width())
        painter.setPen(QPen(QColor(_FLAG), 3))
        for t in starts[np.maximum.reduceat(self._flagged, starts)].tolist():
            painter.drawLine(at(t, low), at(t, low) - QPointF(0, line / 2))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for letter, shifts in self.shifts.items():
            ends = np.transpose([f.reduceat(shifts, starts) for f in (np.minimum, np.maximum)])
            points = list(map(at, starts.repeat(2).tolist(), ends.ravel().tolist()))
            painter.setPen(QPen(QColor(_COLORS[letter]), 1))
            painter.drawPolyline(QPolygonF(points))
            painter.drawText(points[-1] + QPointF(3, line / 4), letter)
        painter.end()
