"""The Optical flow widget, which also steadies a series."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, Slider
from napari.layers import Layer, Vectors
from qtpy.QtGui import QImage, QPixmap

from .._convex.arrays import Array
from .._solver.parallel import Callback
from .._tasks.optical_flow.api import optical_flow
from .layers.flow import arrows, flow_layers, wheel
from .layers.inputs import KEY
from .layers.results import Planned, restored
from .panel import Panel
from .request import Answer, ArrowStyle, Display, Request

_WHEEL_PIXELS = 48


class OpticalFlow(Panel):
    TASKS = {  # noqa: RUF012
        "Motion in a series": "optical_flow_series",
        "Motion between two images": "optical_flow",
        "Steady a series": "stabilize",
    }

    def build(self) -> None:
        self.arrow_layer: Vectors | None = None
        self.redrawing = self.new_worker(self.status.fail)
        self.every = Slider(
            label="Arrow spacing",
            min=2,
            max=64,
            value=ArrowStyle.spacing,
            tooltip="Pixels from one arrow to the next.",
        )
        # Under PySide, magicgui's FloatSlider keeps a closed viewer alive.
        self.length = FloatSpinBox(
            label="Arrow length",
            min=0.5,
            max=20,
            step=0.5,
            value=ArrowStyle.length,
            tooltip="So many times the motion.",
        )
        self.key = Label(
            label="Direction", tooltip="The colour of each direction. Brighter is faster."
        )
        pixels = wheel(_WHEEL_PIXELS).tobytes()
        self.key.native.setPixmap(
            QPixmap.fromImage(
                QImage(pixels, _WHEEL_PIXELS, _WHEEL_PIXELS, QImage.Format.Format_RGBA8888).copy()
            )
        )
        self.components = CheckBox(text="Also add the flow along each axis")
        self.illumination = CheckBox(text="Also add the change in brightness")
        self.form.main.extend([self.every, self.length, self.key])
        self.extras.extend([self.components, self.illumination])
        self.every.changed.connect(self._redraw)
        self.length.changed.connect(self._redraw)

    def suggest(self) -> None:
        pickers = self.pickers
        layer: Layer | None = pickers.image.value
        if layer and layer.ndim == 2 and pickers.task.series:
            pickers.task_box.value = "Motion between two images"
        if layer and not pickers.task.series and pickers.others["moving"].value is None:
            others = [
                other
                for other in pickers.layers(type(layer))
                if other is not layer
                and other.data.shape == layer.data.shape
                and KEY not in other.metadata
            ]
            pickers.others["moving"].value = others[0] if others else None

    def show_own_controls(self) -> None:
        for widget in (self.every, self.length, self.key, self.components, self.illumination):
            widget.visible = self.pickers.task.name != "stabilize"

    def _arrow_style(self) -> ArrowStyle:
        return ArrowStyle(spacing=self.every.value, length=self.length.value)

    def completed(self, request: Request) -> Request:
        display = Display(
            components=self.components.value,
            illumination=self.illumination.value,
            arrows=self._arrow_style(),
        )
        return replace(request, display=display)

    def present(self, answer: Answer) -> Iterable[Planned]:
        return restored(answer) if "image" in answer.outputs else flow_layers(answer)

    def main_layer(self, added: list[Layer]) -> Layer:
        return added[-1] if isinstance(added[-1], Vectors) else added[0]

    def finished(self, added: list[Layer]) -> None:
        self.arrow_layer = added[-1] if isinstance(added[-1], Vectors) else None

    def _redraw(self) -> None:
        """Draw the arrows anew from the flow that there is. The preview has its own in a cache."""
        self.live.update()
        layer = self.arrow_layer
        answer = self.answer
        if answer is None or layer is None or layer not in self.viewer.layers:
            return
        style = self._arrow_style()

        def show(plan: Planned) -> None:
            layer.length = style.length
            layer.edge_width = plan.keywords["edge_width"]
            layer.data = plan.data

        self.redrawing.submit(lambda item: item.post(show, arrows(answer, style)))

    def rehearse(self, image: Array, callback: Callback) -> None:
        optical_flow(image, np.roll(image, 1, 0), finest=0, callback=callback)
