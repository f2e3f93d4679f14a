"""The Inpaint widget."""

import numpy as np
from napari.layers import Labels

from .._convex.arrays import Array
from .._solver.parallel import Callback
from .._tasks.inpaint.api import inpaint
from .panel import Panel, is_blank
from .request import Answer

_FINDERS = {"above", "below", "spike"}
"""The options that mark pixels as missing without a mask."""
_PAINT = "Choose a layer as 'Mask', or press 'New layer to paint' and paint over the damage."


class Inpaint(Panel):
    TASKS = {"Inpaint": "inpaint"}  # noqa: RUF012

    def build(self) -> None:
        self.new_mask = self.paint_button("mask")
        box = self.pickers.widget
        box.insert(box.index(self.pickers.others["mask"]) + 1, self.new_mask)

    def suggest(self) -> None:
        self.pickers.suggest("mask", Labels)

    def _needs_mask(self) -> bool:
        return not _FINDERS & self.form.values().keys()

    def require(self) -> None:
        can_be_nan = np.dtype(self.pickers.image.value.dtype).kind == "f"
        if self.pickers.others["mask"].value is None and self._needs_mask() and not can_be_nan:
            raise ValueError(f"There is nothing to fill in. {_PAINT}")

    def caution(self) -> str:
        mask = self.pickers.others["mask"].value
        if not self._needs_mask():
            return ""
        if mask is None:
            return f"Without a mask, only pixels that are NaN or infinite are filled in. {_PAINT}"
        return f"Nothing is painted in '{mask.name}' yet." if is_blank(mask) else ""

    def remark(self, answer: Answer) -> str:
        if answer.report.n_missing:
            return ""
        return "Nothing was filled in, as no pixel is masked or missing."

    def rehearse(self, image: Array, callback: Callback) -> None:
        inpaint(image, image > 60, callback=callback)
