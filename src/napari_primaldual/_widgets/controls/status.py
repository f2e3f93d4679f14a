"""Progress, the convergence plot, and one message in plain words."""

from collections.abc import Callable

from magicgui.widgets import Label, ProgressBar
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..._io.batch_summary import explain
from ..._solver.report import Report
from .fields import column
from .plot import Plot
from .scrolling import scroll_to

_BAR_STEPS = 1000
_ERROR = "#e8590c"
"""It can be read on both the light and the dark theme."""


class Status:
    def __init__(self, reword: Callable[[str], str]) -> None:
        self.reword = reword
        """Puts a message of the library into the words on the screen."""
        self._caution = ""
        self.bar = ProgressBar(max=_BAR_STEPS, visible=False)
        self.message = Label(name="message")
        label = self.message.native
        label.setTextFormat(Qt.TextFormat.PlainText)  # It quotes the names of layers and files.
        label.setWordWrap(True)
        label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.plot = Plot()
        self.widget = column(self.bar, self.message, labels=False)
        self.widget.native.layout().addWidget(self.plot)

    def say(self, text: str, error: bool = False) -> None:
        """Show `text` as it is. With none, show the caution if there is one."""
        if not text:
            text, error = self._caution, True
        self.message.value = text
        self.message.native.setStyleSheet(f"color: {_ERROR}" if error else "")
        if error and text:
            scroll_to(self.message.native)

    def answer(self, text: str, error: bool = False) -> None:
        """Say what a button has done, and scroll past any table above the message."""
        self.say(text, error)
        scroll_to(self.message.native)

    def fail(self, error: Exception) -> None:
        self.say(self.reword(explain(error)), error=True)
        self.plot.draw((), 0)

    def report(self, report: Report, before: str = "", after: str = "") -> None:
        """Say how a solve went, between two remarks, and plot it."""
        self.say(" ".join(filter(None, [before, self.reword(str(report)), after])))
        self.plot.draw(report.history, report.parameters["tol"])
        scroll_to(self.widget.native)

    def caution(self, text: str, show: bool) -> None:
        """Keep what is wrong with the controls, if anything. `show` says it now, if it is news."""
        earlier, self._caution = self._caution, text
        if show and text != earlier and (text or self.message.value == earlier):
            self.say("")
            self.plot.draw((), 0)

    def progress(self, fraction: float | None) -> None:
        """Show the share of the work that is done, or with None hide the bar."""
        self.bar.visible = fraction is not None
        self.bar.value = round(_BAR_STEPS * (fraction or 0))

    def attempt(self, action: Callable[[], None]) -> None:
        """Do something, and show what goes wrong as the message."""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            self.fail(error)
