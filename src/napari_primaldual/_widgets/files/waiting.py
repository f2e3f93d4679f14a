"""Work that napari waits for, done in such a way that its window goes on answering."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ..._solver.report import Cancelled

_QUIET_SECONDS = 0.1
"""Work that ends within this time shows no dialog."""
_POLL_SECONDS = 0.02
_BAR_STEPS = 1000
_Result = TypeVar("_Result")
Work = Callable[[Callable[[float], None]], _Result]
"""It is given a function to call with the share that is done."""


def with_progress(text: str, work: Work[_Result], cancellable: bool = True) -> _Result:
    """The result of `work`, under a progress dialog if there is a window. Cancel raises."""
    if (
        "qtpy.QtWidgets" not in sys.modules
        or threading.current_thread() is not threading.main_thread()
    ):
        return work(lambda _: None)
    from qtpy.QtCore import QEventLoop, Qt
    from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

    from ..responsive import INTERPRETER

    if QApplication.instance() is None:
        return work(lambda _: None)
    done = 0.0
    cancelled = False

    def report(share: float) -> None:
        nonlocal done
        if cancelled:
            raise Cancelled
        done = share

    with ThreadPoolExecutor(1, "primaldual-file") as pool:
        future = pool.submit(INTERPRETER.giving_way()(work), report)
        if not wait([future], _QUIET_SECONDS).not_done:
            return future.result()
        dialog = QProgressDialog("", "Cancel", 0, 0, QApplication.activeWindow())
        label = QLabel()
        label.setTextFormat(Qt.TextFormat.PlainText)  # It quotes the name of a file.
        label.setText(text)
        dialog.setLabel(label)
        dialog.setWindowTitle("Primal-dual")
        dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
        dialog.setAutoReset(False)
        if not cancellable:
            dialog.setCancelButton(None)
        dialog.show()
        events = QEventLoop.ProcessEventsFlag
        try:
            while wait([future], _POLL_SECONDS).not_done:
                if done and not cancelled:
                    dialog.setMaximum(_BAR_STEPS)
                    dialog.setValue(round(_BAR_STEPS * done))
                # Once the dialog has been dismissed, nothing else keeps clicks from the layers.
                shown = dialog.isVisible()
                QApplication.processEvents(
                    events.AllEvents if shown else events.ExcludeUserInputEvents
                )
                cancelled = cancellable and dialog.wasCanceled()
        finally:
            cancelled = True
            dialog.hide()
            dialog.deleteLater()
        return future.result()
