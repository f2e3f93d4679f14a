"""The Denoise widget."""

from collections.abc import Iterator
from dataclasses import replace

from magicgui.widgets import CheckBox

from .._convex.arrays import Array
from .._inputs.stack import Stack
from .._solver.parallel import Callback
from .._tasks.denoise.api import denoise
from .layers.results import Planned, residual, restored
from .panel import Panel
from .request import Answer, Display, Request

_NEIGHBORS = "Use the neighbouring frames"


class Denoise(Panel):
    TASKS = {"Denoise the frames": "denoise", "Fuse the frames into one": "fuse"}  # noqa: RUF012

    def build(self) -> None:
        tooltip = (
            "Add a hidden layer of the input minus the result. It should look like pure noise."
        )
        self.removed = CheckBox(text="Also add what was removed", tooltip=tooltip)
        self.extras.append(self.removed)
        tooltip = (
            "Average each frame of a movie with those around it, along the motion and only where "
            "they agree. It removes much more noise, and takes several times as long."
        )
        self.neighbors = CheckBox(text=_NEIGHBORS, tooltip=tooltip)
        self.neighbors.changed.connect(self._neighbors_ticked)
        self.form.main.append(self.neighbors)

    def _neighbors_ticked(self, on: bool) -> None:
        self.form.fields["smooth_time"].set("auto" if on else None, None)

    def show_own_controls(self) -> None:
        has_frames = "T" in (self.pickers.axes.value or "")
        self.pickers.task_box.visible = has_frames or self.pickers.task.series
        self.neighbors.visible = has_frames and self.pickers.task.name == "denoise"
        with self.neighbors.changed.blocked():
            self.neighbors.value = self.form.fields["smooth_time"].widget.native.text() == "auto"

    def remark(self, answer: Answer) -> str:
        source = answer.request.source
        is_movie = Stack(source.data(), source.axes, ()).length("T") > 2
        if is_movie and answer.report.parameters.get("smooth_time") == 0:
            return f"This is a movie: tick '{_NEIGHBORS}' to remove more noise."
        return ""

    def completed(self, request: Request) -> Request:
        return replace(request, display=Display(removed=self.removed.value))

    def present(self, answer: Answer) -> Iterator[Planned]:
        yield from restored(answer)
        if answer.request.display.removed:
            yield from residual(answer)

    def rehearse(self, image: Array, callback: Callback) -> None:
        denoise(image, callback=callback)
        for curvature in (0, 1):
            denoise(image, blur=1, curvature=curvature, callback=callback)
        denoise(image, blur=0, curvature=0, callback=callback)
