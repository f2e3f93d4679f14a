"""The plot of the accuracy by iteration."""

from collections.abc import Sequence
from math import ceil, floor, log10

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._solver.report import Check

# These colours can be read on both the light and the dark theme.
_LINE = "#2a9df4"
_TEXT = "#8a9099"
_HEIGHT = 84
_FLOOR_SHARE = 1e-3
"""The plot ends at this share of the tolerance, as a logarithmic axis cannot show zero."""
_FLOOR_WITHOUT_TOL = 1e-12
_TOOLTIP = (
    "How far the result is from settling, by iteration. Lower is closer.\n"
    "A solve ends at the dashed line, which is the 'Tolerance', or at the 'Iteration limit'.\n"
    "Where it stops early on purpose, reaching the line does not prove that the result is exact."
)


class Plot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.iterations: list[int] = []
        self.accuracies: list[float] = []
        self._tol = 0.0
        self.setFixedHeight(_HEIGHT)
        self.setToolTip(_TOOLTIP)
        self.hide()

    def draw(self, checks: Sequence[Check], tol: float) -> None:
        """Show these checks, with the tolerance as a dashed line. With none, it is hidden."""
        least = _FLOOR_SHARE * tol or _FLOOR_WITHOUT_TOL
        self.iterations = [check.iteration for check in checks]
        self.accuracies = [max(check.accuracy, least) for check in checks]
        self._tol = tol
        self.setVisible(bool(checks))
        self.update()

    def _decades(self) -> range:
        """The powers of ten from below the lowest value to above the highest."""
        values = [*self.accuracies, self._tol or self.accuracies[0]]
        return range(floor(log10(min(values))), ceil(log10(max(values)) + 1e-9) + 1)

    def paintEvent(self, event: QPaintEvent) -> None:  # noqa: N802
        if not self.iterations:
            return
        decades, last = self._decades(), max(*self.iterations, 1)
        metrics = self.fontMetrics()
        line = metrics.height()
        frame = QRectF(self.rect()).adjusted(
            metrics.horizontalAdvance("1e-10 "), line / 2, -4, -line - 2
        )

        def at(iteration: int, exponent: float) -> QPointF:
            up = (exponent - decades[0]) / (len(decades) - 1)
            return frame.bottomLeft() + QPointF(
                frame.width() * iteration / last, -frame.height() * up
            )

        painter = QPainter(self)
        painter.setPen(QColor(_TEXT))
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        for exponent in decades[:: 1 + (len(decades) - 1) // 4]:
            box = QRectF(0, at(0, exponent).y() - line / 2, frame.left() - 4, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignRight, f"1e{exponent}")
        below = QRectF(frame.left(), frame.bottom() + 2, frame.width(), line)
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, "0")
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, "iterations")
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, str(last))
        if self._tol:
            painter.setPen(QPen(QColor(_TEXT), 1, Qt.PenStyle.DashLine))
            painter.drawLine(at(0, log10(self._tol)), at(last, log10(self._tol)))
        stride = 1 + len(self.iterations) // self.width()  # At most a point for each pixel.
        pairs = list(zip(self.iterations, self.accuracies, strict=True))[::-stride]
        points = QPolygonF([at(iteration, log10(accuracy)) for iteration, accuracy in pairs])
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(_LINE), 2))
        painter.drawPolyline(points)
        painter.setPen(QPen(QColor(_LINE), 5, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
        painter.drawPoints(points)
        painter.end()
