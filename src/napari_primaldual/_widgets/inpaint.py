"""The Inpaint widget."""

import numpy as np
from napari.layers import Image, Labels, Layer

from .._convex.arrays import Array
from .._solver.parallel import Callback
from .._tasks.inpaint.api import inpaint
from .layers.inputs import unwrapped
from .layers.mask import add_mask, check_fits
from .panel import Panel, is_blank

_FINDERS = {"above", "below", "spike"}
"""The options that mark pixels as missing without a mask."""
_PAINT = "Choose a layer as 'Mask', or press 'New layer to paint' and paint over the damage."


class Inpaint(Panel):
    TASKS = {"Inpaint": "inpaint"}  # noqa: RUF012

    def build(self) -> None:
        self.new_mask = self.paint_button("mask")
        box = self.pickers.widget
        box.insert(box.index(self.pickers.others["mask"]) + 1, self.new_mask)
        self._read = ("", "")
        """The name of the last mask that was made from a picture, and how that was read."""
        self.pickers.also_listed["mask"] = Image
        self.pickers.others["mask"].changed.connect(self._mask_chosen)

    def _mask_chosen(self, layer: Layer | None) -> None:
        if isinstance(layer, Image) and layer is not self.pickers.image.value:
            self.status.attempt(lambda: self._convert(layer))

    def _convert(self, picture: Image) -> None:
        """Choose what a picture marks as the mask, in a layer that can be seen and corrected."""
        box = self.pickers.others["mask"]
        mask, notes = add_mask(self.viewer, picture, self.pickers.source())
        self._read = (mask.name, " ".join(notes))
        box.value = unwrapped(mask)

    def suggest(self) -> None:
        self.pickers.suggest("mask", Labels)

    def _needs_mask(self) -> bool:
        return not _FINDERS & self.form.values().keys()

    def require(self) -> None:
        can_be_nan = np.dtype(self.pickers.image.value.dtype).kind == "f"
        mask = self.pickers.others["mask"].value
        if isinstance(mask, Image):  # One that fits has been replaced by its Labels layer.
            check_fits(mask, self.pickers.source())
        if mask is None and self._needs_mask() and not can_be_nan:
            raise ValueError(f"There is nothing to fill in. {_PAINT}")

    def caution(self) -> str:
        mask = self.pickers.others["mask"].value
        if not self._needs_mask():
            return ""
        if mask is None:
            return f"Without a mask, only pixels that are NaN or infinite are filled in. {_PAINT}"
        how = self._read[1] if mask.name == self._read[0] else ""
        return f"Nothing is painted in '{mask.name}' yet." if is_blank(mask) else how

    def rehearse(self, image: Array, callback: Callback) -> None:
        inpaint(image, image > 60, callback=callback)
