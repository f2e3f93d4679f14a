"""Progress, the convergence plot, and one message in plain words."""

from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph
from magicgui.widgets import Label, ProgressBar
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..._io.batch import explain
from ..._solver.report import Check
from .fields import column

_BAR_STEPS = 1000
# These colours can be read on both the light and the dark theme.
_LINE = "#2a9df4"
_TEXT = "#8a9099"
_ERROR = "#e8590c"
_FLOOR_SHARE = 1e-3
"""The plot ends at this share of the tolerance, as a logarithmic axis cannot show zero."""
_FLOOR_WITHOUT_TOL = 1e-12


class Status:
    def __init__(self) -> None:
        self.bar = ProgressBar(max=_BAR_STEPS, visible=False)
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
        self.message.native.setStyleSheet(f"color: {_ERROR}" if error else "")

    def progress(self, fraction: float | None) -> None:
        """Show the share of the work that is done, or with None hide the bar."""
        self.bar.visible = fraction is not None
        self.bar.value = round(_BAR_STEPS * (fraction or 0))

    def attempt(self, action: Callable[[], None]) -> None:
        """Do something, and show what goes wrong as the message."""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            self.say(explain(error), error=True)

    def draw(self, checks: Sequence[Check], tol: float) -> None:
        """Plot the accuracy by iteration, with the tolerance as a dashed line."""
        if not checks:
            return
        floor = _FLOOR_SHARE * tol or _FLOOR_WITHOUT_TOL
        accuracies = [max(check.accuracy, floor) for check in checks]
        self.curve.setData([check.iteration for check in checks], accuracies)
        if tol:
            self._goal.setData([0, checks[-1].iteration], [tol, tol])
            self._span_decades([*accuracies, tol])
        else:
            self._goal.setData([], [])
            self._span_decades(accuracies)
        self.plot.show()

    def _span_decades(self, values: Sequence[float]) -> None:
        """Fit the vertical axis to whole decades around `values`, with at most four labels."""
        low = int(np.floor(np.log10(min(values))))
        high = int(np.ceil(np.log10(max(values)) + 1e-9))
        decades = range(low, high + 1, 1 + (high - low) // 4)
        self.plot.getAxis("left").setTicks([[(n, f"1e{n}") for n in decades]])
        self.plot.setYRange(low, high, padding=0.15)
