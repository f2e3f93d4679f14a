"""The live preview: follows the viewer, and keeps one layer of each kind up to date."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._io.batch import explain
from ..._solver.report import Cancelled, Progress, Report
from ..controls.fields import button
from ..controls.pickers import PREVIEW, unwrapped
from ..controls.status import Status
from ..layers.results import Planned
from ..request import Answer, Request
from ..worker import Worker, WorkItem
from .compute import Previewer
from .viewport import View

_PATIENCE = 0.15
"""Seconds. A first picture that takes longer gives way to a newer request."""
_SETTLE_MILLISECONDS = 30
_UPDATED = ("metadata", "scale", "translate", "edge_width", "length")


class Live:
    def __init__(
        self,
        viewer: Any,
        parent: QObject,
        status: Status,
        capture: Callable[[], tuple[Request, Any]],
        present: Callable[[Answer], Iterable[Planned]],
    ) -> None:
        """`capture` gives the request and its layer. `present` is called off the main thread."""
        self._viewer, self._status, self._capture, self._present = viewer, status, capture, present
        self.lane = Worker(parent, lambda error: status.say(explain(error), error=True))
        self.layers: list[Any] = []
        self._previewer, self._asked, self._subject, self._arranging = Previewer(), "", "", False
        self.switch = button(
            "Preview", "Solve what is on screen, and follow every change.", self._switched, True
        )
        self.flip = button(
            "Before", "Hide the preview, to compare it with the input.", self._flipped, True
        )
        self.flip.enabled = False
        self._timer = QTimer(parent)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._ask)

    @property
    def on(self) -> bool:
        return bool(self.switch.native.isChecked())

    @property
    def busy(self) -> bool:
        return self.lane.busy or self._timer.isActive()

    def turn(self, on: bool) -> None:
        self.switch.native.setChecked(on)

    def update(self, *_: Any) -> None:
        if self.on and not self._arranging:
            self._timer.start(0)

    def view_moved(self, *_: Any) -> None:
        if self.on and not self._arranging and not self._timer.isActive():
            self._timer.start(_SETTLE_MILLISECONDS)

    def layer_removed(self, event: Any) -> None:
        if not self._arranging and unwrapped(event.value) in self.layers:
            # Not now, since napari may be removing several layers.
            self.lane.cancel()
            self.layers.remove(unwrapped(event.value))
            self._asked = "off"
            self._timer.start(0)

    def _switched(self, on: bool) -> None:
        self.flip.native.setChecked(False)
        self.flip.enabled = on
        self._forget()
        self._previewer = Previewer()
        self._status.say("Preparing the preview…" if on else "")
        self.update()

    def _flipped(self, before: bool) -> None:
        for layer in self.layers:
            layer.visible = not before

    def _forget(self) -> None:
        self.lane.cancel()
        self._asked, self._arranging = "", True
        try:
            for layer in self.layers:
                if layer in self._viewer.layers:
                    self._viewer.layers.remove(layer)
        finally:
            self.layers, self._arranging = [], False

    def _ask(self) -> None:
        if self._asked == "off":
            self.turn(False)
        if not self.on:
            return
        try:
            request, layer = self._capture()
        except ValueError as error:
            self._forget()
            self._status.say(explain(error), error=True)
            return
        subject = repr(
            (layer.unique_id, request.task.name, request.source.axes, request.source.names)
        )
        if subject != self._subject:
            self._forget()
            self._subject = subject
        view = View.of(self._viewer, layer, finest=bool(request.task.inputs))
        asked = repr((request.revision, request.keywords, request.running, request.shown, view))
        if view is None:
            self._status.say(f"'{layer.name}' is out of sight, so there is nothing to preview.")
        elif asked != self._asked:
            previewer = self._previewer
            self.lane.submit(lambda ticket: self._work(ticket, previewer, request, view))
        self._asked = asked

    def _work(self, ticket: WorkItem, previewer: Previewer, request: Request, view: View) -> None:
        deadline = time.perf_counter() + _PATIENCE

        def watch(_: Progress) -> None:
            if ticket.cancelled or (ticket.superseded and time.perf_counter() > deadline):
                raise Cancelled

        for answer, last in previewer.answers(request, view, watch):
            ticket.post(
                self._show, list(self._present(answer)), answer.report if last else None, view.cut
            )
            deadline = 0.0
            watch(Progress(0.0, None))

    def _show(self, planned: list[Planned], report: Report | None, cut: bool) -> None:
        shown = [plan for plan in planned if plan.keywords.get("visible", True)]
        self._arranging = True
        try:
            if len(shown) == len(self.layers):
                for layer, plan in zip(self.layers, shown, strict=True):
                    _change(layer, plan)
            else:
                self._add(shown)
        finally:
            self._arranging = False
        if report:
            middle = " Only the middle is shown: zoom in for the rest." * cut
            self._status.say(f"Preview of what is on screen.{middle} {report}")
            self._status.draw(report.history, report.parameters["tol"])

    def _add(self, planned: list[Planned]) -> None:
        layers = self._viewer.layers
        for layer in self.layers:
            layers.remove(layer)
        selected, self.layers = list(layers.selection), []
        for data, keywords, kind in planned:
            changes = {
                "name": f"{keywords['name']} (preview)",
                "visible": not self.flip.native.isChecked(),
            }
            changes["metadata"] = keywords["metadata"] | {PREVIEW: True}
            self.layers.append(
                unwrapped(getattr(self._viewer, f"add_{kind}")(data, **keywords | changes))
            )
        # Painting goes on in the layer that was selected.
        layers.selection.clear()
        layers.selection.update(map(unwrapped, selected))


def _change(layer: Any, plan: Planned) -> None:
    keywords = plan.keywords | {"metadata": plan.keywords["metadata"] | {PREVIEW: True}}
    for name in _UPDATED:
        if name in keywords and repr(getattr(layer, name)) != repr(keywords[name]):
            setattr(layer, name, keywords[name])
    layer.data = plan.data
