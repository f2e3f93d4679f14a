"""The live preview: follows the viewer, and keeps one layer of each kind up to date."""

import time
from collections.abc import Callable, Iterable

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtCore import QObject, QTimer

from ..._io.batch import explain
from ..._solver.report import Cancelled, Progress, Report
from ..controls.fields import toggle
from ..controls.pickers import PREVIEW
from ..controls.status import Status
from ..layers.inputs import unwrapped
from ..layers.results import Planned, add_layer
from ..request import Answer, Request
from ..worker import Worker, WorkItem
from .compute import Previewer
from .viewport import View

_PATIENCE = 0.15
"""Seconds. A first picture that takes longer gives way to a newer request."""
_SETTLE_MILLISECONDS = 30
"""A pan or zoom sends a burst of events, which this wait turns into one request."""
_UPDATED = ("metadata", "scale", "translate", "edge_width", "length")
"""What a new answer changes in a preview's layer, besides its data. The look is left alone."""


class LivePreview:
    """The Preview and Before buttons, and the layers that they show."""

    def __init__(
        self,
        viewer: Viewer,
        parent: QObject,
        status: Status,
        capture: Callable[[], tuple[Request, Layer]],
        present: Callable[[Answer], Iterable[Planned]],
    ) -> None:
        """`capture` gives the request and its layer. `present` is called off the main thread."""
        self._viewer = viewer
        self._status = status
        self._capture = capture
        self._present = present
        self.worker = Worker(parent, lambda error: status.say(explain(error), error=True))
        self.layers: list[Layer] = []
        self._previewer = Previewer()
        self._asked: str | None = None
        """Tells the last request and view from any other, so that it is not solved twice."""
        self._subject: str | None = None
        """Tells what the layers are a preview of. For another subject they are made anew."""
        self._arranging = False
        """The preview is changing its own layers, and must not answer the events of that."""
        self._dismissed = False
        """The user has deleted one of its layers, so it is about to be turned off."""
        self.switch = toggle(
            "Preview", "Solve what is on screen, and follow every change.", self._switched
        )
        self.flip = toggle(
            "Before", "Hide the preview, to compare it with the input.", self._flipped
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
        return self.worker.busy or self._timer.isActive()

    def turn(self, on: bool) -> None:
        self.switch.native.setChecked(on)

    def update(self, *_: object) -> None:
        """Renew the preview as soon as the event loop is free."""
        if self.on and not self._arranging:
            self._timer.start(0)

    def view_moved(self, *_: object) -> None:
        """Renew the preview after a short wait."""
        if self.on and not self._arranging and not self._timer.isActive():
            self._timer.start(_SETTLE_MILLISECONDS)

    def layer_removed(self, event: Event) -> None:
        """Deleting a layer of the preview turns it off."""
        if not self._arranging and unwrapped(event.value) in self.layers:
            # Not now, since napari may be removing several layers.
            self.worker.cancel()
            self.layers.remove(unwrapped(event.value))
            self._dismissed = True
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
        """Cancel the work, and take the preview's layers out of the viewer."""
        self.worker.cancel()
        self._asked = None
        self._dismissed = False
        self._arranging = True
        try:
            for layer in self.layers:
                if layer in self._viewer.layers:
                    self._viewer.layers.remove(layer)
        finally:
            self.layers = []
            self._arranging = False

    def _ask(self) -> None:
        """Start a solve of what is on screen, unless it is the same as the last."""
        if self._dismissed:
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
        asked = repr((request.revision, request.keywords, request.running, request.display, view))
        if view is None:
            self._status.say(f"'{layer.name}' is out of sight, so there is nothing to preview.")
        elif asked != self._asked:
            previewer = self._previewer
            self.worker.submit(lambda item: self._work(item, previewer, request, view))
        self._asked = asked

    def _work(self, item: WorkItem, previewer: Previewer, request: Request, view: View) -> None:
        """In the background: post each answer, and give up when newer work waits."""
        deadline = time.perf_counter() + _PATIENCE

        def watch(_: Progress) -> None:
            if item.cancelled or (item.superseded and time.perf_counter() > deadline):
                raise Cancelled

        for answer, last in previewer.answers(request, view, watch):
            item.post(
                self._show, list(self._present(answer)), answer.report if last else None, view.cut
            )
            deadline = 0.0
            watch(Progress(0.0, None))

    def _show(self, planned: list[Planned], report: Report | None, cut: bool) -> None:
        """Put an answer in the layers. Only the last answer to a request has a `report`."""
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
            message = "Preview of what is on screen."
            if cut:
                message += " Only the middle is shown: zoom in for the rest."
            self._status.say(f"{message} {report}")
            self._status.draw(report.history, report.parameters["tol"])

    def _add(self, planned: list[Planned]) -> None:
        """Replace the preview's layers by new ones."""
        layers = self._viewer.layers
        for layer in self.layers:
            layers.remove(layer)
        self.layers = []
        selected = list(layers.selection)
        for plan in planned:
            keywords = _marked(plan).keywords
            keywords["name"] += " (preview)"
            keywords["visible"] = not self.flip.native.isChecked()
            self.layers.append(add_layer(self._viewer, plan._replace(keywords=keywords)))
        # Painting goes on in the layer that was selected.
        layers.selection.clear()
        layers.selection.update(map(unwrapped, selected))


def _marked(plan: Planned) -> Planned:
    """A copy whose metadata says that it is a preview."""
    metadata = plan.keywords["metadata"] | {PREVIEW: True}
    return plan._replace(keywords=plan.keywords | {"metadata": metadata})


def _change(layer: Layer, plan: Planned) -> None:
    """Give a layer of the preview new data and a new place."""
    keywords = _marked(plan).keywords
    for name in _UPDATED:
        if name in keywords and repr(getattr(layer, name)) != repr(keywords[name]):
            setattr(layer, name, keywords[name])
    layer.data = plan.data
