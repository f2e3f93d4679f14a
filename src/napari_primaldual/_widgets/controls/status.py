"""Progress, the convergence plot, and one message in plain words."""

import numpy as np
import pyqtgraph
from magicgui.widgets import Label, ProgressBar
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..._solver.report import Check
from .fields import column

_STEPS = 1000
_LINE, _TEXT, _ERROR = "#2a9df4", "#8a9099", "#e8590c"


class Status:
    def __init__(self) -> None:
        self.bar = ProgressBar(max=_STEPS, visible=False)
        self.message = Label(name="message")
        label = self.message.native
        label.setTextFormat(Qt.TextFormat.PlainText)  # It quotes the names of layers and files.
        label.setWordWrap(True)
        label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.plot = pyqtgraph.PlotWidget(background=None, enableMenu=False)
        self.plot.setFixedHeight(84)
        self.plot.setLogMode(y=True)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.setStyleSheet("background: transparent")
        self.plot.setToolTip(
            "The distance from the exact result, by iteration. The run ends at the dashed line."
        )
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setPen(_TEXT)
            self.plot.getAxis(side).setTextPen(_TEXT)
            self.plot.getAxis(side).setStyle(maxTextLevel=0)
        self.curve = self.plot.plot(
            pen=pyqtgraph.mkPen(_LINE, width=2),
            symbol="o",
            symbolSize=4,
            symbolPen=None,
            symbolBrush=_LINE,
        )
        self._goal = self.plot.plot(pen=pyqtgraph.mkPen(_TEXT, style=Qt.PenStyle.DashLine))
        self.plot.hide()
        self.widget = column(self.bar, self.message, labels=False)
        self.widget.native.layout().addWidget(self.plot)

    def say(self, text: str, error: bool = False) -> None:
        self.message.value = text
        self.message.native.setStyleSheet(f"color: {_ERROR}" * error)

    def progress(self, fraction: float | None) -> None:
        self.bar.visible = fraction is not None
        self.bar.value = round(_STEPS * (fraction or 0))

    def draw(self, checks: list[Check] | tuple[Check, ...], tol: float) -> None:
        if checks:
            floor = 1e-3 * tol or 1e-12
            self.curve.setData(
                [c.iteration for c in checks], [max(c.accuracy, floor) for c in checks]
            )
            self._goal.setData(*(([0, checks[-1].iteration], [tol, tol]) if tol else ([], [])))
            values = [max(c.accuracy, floor) for c in checks] + [tol] * bool(tol)
            low, high = (
                int(np.floor(np.log10(min(values)))),
                int(np.ceil(np.log10(max(values)) + 1e-9)),
            )
            decades = range(low, high + 1, 1 + (high - low) // 4)
            self.plot.getAxis("left").setTicks([[(n, f"1e{n}") for n in decades]])
            self.plot.setYRange(low, high, padding=0.15)
            self.plot.show()
