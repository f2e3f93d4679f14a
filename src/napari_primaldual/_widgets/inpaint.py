"""The Inpaint widget."""

from napari.layers import Labels

from .._convex.arrays import Array
from .._tasks.inpaint.api import inpaint
from .panel import Panel


class Inpaint(Panel):
    TASKS = {"Inpaint": "inpaint"}  # noqa: RUF012

    def build(self) -> None:
        self.new_mask = self.paint_button("mask")
        self.pickers.widget.insert(len(self.pickers.widget) - 1, self.new_mask)

    def suggest(self) -> None:
        self.pickers.suggest("mask", Labels)

    def rehearse(self, image: Array) -> None:
        inpaint(image, image > 60)
