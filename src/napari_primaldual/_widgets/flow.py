"""The Optical flow widget, which also steadies a series."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, Slider
from qtpy.QtGui import QImage, QPixmap

from .._tasks.optical_flow.api import optical_flow
from .layers.flow import arrows, pictures, wheel
from .layers.results import Planned, restored
from .panel import Panel
from .request import Answer, Request
from .worker import Worker

_WHEEL = 48


class OpticalFlow(Panel):
    TASKS = {  # noqa: RUF012
        "Motion in a series": "optical_flow_series",
        "Motion between two images": "optical_flow",
        "Steady a series": "stabilize",
    }

    def build(self) -> None:
        self.arrow_layer: Any = None
        self.redrawing = Worker(self.native, lambda error: self.status.say(str(error), error=True))
        self.every = Slider(
            label="Arrow spacing",
            min=2,
            max=64,
            value=12,
            tooltip="Pixels from one arrow to the next.",
        )
        # Under PySide, magicgui's FloatSlider keeps a closed viewer alive.
        self.length = FloatSpinBox(
            label="Arrow length",
            min=0.5,
            max=20,
            step=0.5,
            value=3,
            tooltip="So many times the motion.",
        )
        self.key = Label(
            label="Direction", tooltip="The colour of each direction. Brighter is faster."
        )
        pixels = wheel(_WHEEL).tobytes()
        self.key.native.setPixmap(
            QPixmap.fromImage(QImage(pixels, _WHEEL, _WHEEL, QImage.Format.Format_RGBA8888).copy())
        )
        self.components = CheckBox(text="Also add the flow along each axis")
        self.illumination = CheckBox(text="Also add the change in brightness")
        self.form.main.extend([self.every, self.length, self.key])
        self.extras.extend([self.components, self.illumination])
        self.every.changed.connect(self._redraw)
        self.length.changed.connect(self._redraw)

    def suggest(self) -> None:
        pickers = self.pickers
        layer: Any = pickers.image.value
        if layer and layer.ndim == 2 and pickers.task.series:
            pickers.task_box.value = "Motion between two images"
        if layer and not pickers.task.series and pickers.others["moving"].value is None:
            others = [
                other
                for other in pickers.layers(type(layer))
                if other is not layer and other.data.shape == layer.data.shape
            ]
            pickers.others["moving"].value = others[0] if others else None

    def update_controls(self) -> None:
        super().update_controls()
        if hasattr(self, "illumination"):
            for widget in (self.every, self.length, self.key, self.components, self.illumination):
                widget.visible = self.pickers.task.name != "stabilize"

    def completed(self, request: Request) -> Request:
        controls = ("every", "length", "components", "illumination")
        return replace(request, shown={name: getattr(self, name).value for name in controls})

    def present(self, answer: Answer) -> Iterable[Planned]:
        return restored(answer) if "image" in answer.outputs else pictures(answer)

    def finished(self, answer: Answer, planned: list[Planned]) -> list[Any]:
        added = super().finished(answer, planned)
        self.arrow_layer = added[-1] if planned[-1].kind == "vectors" else None
        return added

    def _redraw(self) -> None:
        """From the flow that there is. The preview has its own in a cache."""
        self.live.update()
        layer, answer, every, length = (
            self.arrow_layer,
            self.answer,
            self.every.value,
            self.length.value,
        )
        if answer and layer in self.viewer.layers:

            def show(plan: Planned) -> None:
                layer.length, layer.edge_width, layer.data = (
                    length,
                    plan.keywords["edge_width"],
                    plan.data,
                )

            self.redrawing.submit(lambda ticket: ticket.post(show, arrows(answer, every, length)))

    def rehearse(self, image: Any) -> None:
        optical_flow(image, np.roll(image, 1, 0), finest=0)
