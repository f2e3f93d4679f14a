"""The live preview: follows the viewer, and keeps one layer of each kind up to date."""

import time
from collections.abc import Callable, Iterable

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtCore import QObject, QTimer

from ..._solver.report import Cancelled, Progress
from ..controls.fields import toggle
from ..controls.pickers import PREVIEW
from ..controls.status import Status
from ..layers.inputs import unwrapped
from ..layers.results import Planned, add_hidden, reveal
from ..napari_versions import batched
from ..request import Answer, Request
from ..responsive import INTERPRETER
from ..selection import keeping_selection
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
        remark: Callable[[Answer], str],
    ) -> None:
        """`capture` gives the request and its layer. `present` is called off the main thread."""
        self._viewer = viewer
        self._status = status
        self._capture = capture
        self._present = present
        self._remark = remark
        self.worker = Worker(parent, self._failed)
        self.layers: list[Layer] = []
        self._unseen: Layer | None = None
        """The one that has just been added, and is still hidden."""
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
        self._status.plot.draw((), 0)
        self.update()

    def _flipped(self, before: bool) -> None:
        for layer in self.layers:
            layer.visible = not before

    def _failed(self, error: Exception) -> None:
        """The picture of earlier settings must not pass for that of these."""
        self._remove_layers()
        self._status.fail(error)

    def _forget(self) -> None:
        """Cancel the work, and take the preview's layers out of the viewer."""
        self.worker.cancel()
        self._asked = None
        self._dismissed = False
        self._remove_layers()

    def _remove_layers(self) -> None:
        ours, self.layers, self._unseen = self.layers, [], None
        if not ours:
            return
        INTERPRETER.hold_background()
        layers = self._viewer.layers
        self._arranging = True
        try:
            with keeping_selection(self._viewer), batched(self._viewer):
                for layer in ours:
                    if layer in layers:
                        layers.remove(layer)
        finally:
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
            self._status.fail(error)
            return
        subject = repr(
            (layer.unique_id, request.task.name, request.source.axes, request.source.names)
        )
        if subject != self._subject:
            self._forget()
            self._subject = subject
        view = View.of(self._viewer, layer, finest=any(one.solved for one in request.task.inputs))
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

        def watch(progress: Progress) -> None:
            item.end_if_cancelled(progress)
            if item.superseded and time.perf_counter() > deadline:
                raise Cancelled

        for answer, last in previewer.answers(request, view, watch):
            shown = [plan for plan in self._present(answer) if plan.visible]
            for index, plan in enumerate(shown):
                item.post(self._show, index, plan)
                item.post(self._reveal)
            if last:
                item.post(self._report, answer, view.cut)
            deadline = 0.0
            watch(Progress(0.0, None))

    def _show(self, index: int, plan: Planned) -> None:
        """Put one array of an answer in its layer, which is made if this is the first."""
        self._arranging = True
        try:
            if index < len(self.layers):
                _change(self.layers[index], plan)
            else:
                self._add(plan)
        finally:
            self._arranging = False

    def _report(self, answer: Answer, cut: bool) -> None:
        message = "Preview of what is on screen."
        if cut:
            message += " Only the middle is shown: zoom in for the rest."
        self._status.report(answer.report, message, self._remark(answer))

    def _add(self, plan: Planned) -> None:
        keywords = _marked(plan).keywords
        keywords["name"] += " (preview)"
        self._unseen = add_hidden(self._viewer, plan._replace(keywords=keywords))
        self.layers.append(self._unseen)

    def _reveal(self) -> None:
        layer, self._unseen = self._unseen, None
        if layer is not None and not self.flip.native.isChecked():
            reveal(layer)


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
