"""The Denoise widget."""

from collections.abc import Iterator
from dataclasses import replace

from magicgui.widgets import CheckBox

from .._convex.arrays import Array
from .._solver.parallel import Callback
from .._tasks.denoise.api import denoise
from .layers.results import Planned, residual, restored
from .panel import Panel
from .request import Answer, Display, Request


class Denoise(Panel):
    TASKS = {"Denoise each frame": "denoise", "Fuse the frames into one": "fuse"}  # noqa: RUF012

    def build(self) -> None:
        tooltip = (
            "Add a hidden layer of the input minus the result. It should look like pure noise."
        )
        self.removed = CheckBox(text="Also add what was removed", tooltip=tooltip)
        self.extras.append(self.removed)

    def show_own_controls(self) -> None:
        has_frames = "T" in (self.pickers.axes.value or "")
        self.pickers.task_box.visible = has_frames or self.pickers.task.series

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
