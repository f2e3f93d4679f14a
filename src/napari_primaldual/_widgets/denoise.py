"""The Denoise widget."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox

from .._tasks.denoise.api import denoise
from .layers.results import Planned, residual, restored
from .panel import Panel
from .request import Answer, Request


class Denoise(Panel):
    TASKS = {"Denoise each frame": "denoise", "Fuse the frames into one": "fuse"}  # noqa: RUF012

    def build(self) -> None:
        tooltip = (
            "Add a hidden layer of the input minus the result. It should look like pure noise."
        )
        self.removed = CheckBox(text="Also add what was removed", tooltip=tooltip)
        self.extras.append(self.removed)

    def update_controls(self) -> None:
        self.pickers.task_box.visible = (
            "T" in (self.pickers.axes.value or "") or self.pickers.task.series
        )
        super().update_controls()

    def completed(self, request: Request) -> Request:
        return replace(request, shown={"removed": self.removed.value})

    def present(self, answer: Answer) -> Iterator[Planned]:
        yield from restored(answer)
        if answer.request.shown["removed"]:
            yield from residual(answer)

    def rehearse(self, image: Any) -> None:
        denoise(image)
        for curvature in (0, 1):
            denoise(image, blur=1, curvature=curvature)
        denoise(image, blur=0, curvature=0)
