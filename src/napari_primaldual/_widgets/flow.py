"""The Optical flow widget, which also removes drift and steadies a series."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, Slider
from napari.layers import Layer, Vectors
from qtpy.QtGui import QImage, QPixmap

from .._convex.arrays import Array
from .._solver.parallel import Callback
from .._tasks.correct_drift.api import correct_drift
from .._tasks.optical_flow.api import optical_flow
from .._tasks.registry import Input
from .layers.flow import arrows, flow_layers, wheel
from .layers.inputs import KEY, channels_of_file
from .layers.results import Planned, restored
from .lineage import lineage_of
from .motion_results import MotionResults, drift_in_micrometers
from .panel import Panel
from .request import Answer, ArrowStyle, Display, Request

_WHEEL_PIXELS = 48


class OpticalFlow(Panel):
    TASKS = {  # noqa: RUF012
        "Remove drift": "correct_drift",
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
        self.derivatives = CheckBox(text="Also add divergence and curl")
        self.confidence = CheckBox(text="Also add the confidence")
        self.form.main.extend([self.every, self.length, self.key, self.derivatives])
        self.extras.extend([self.components, self.illumination, self.confidence])
        self.form.fields["confidence"].set(True, False)
        pickers = self.pickers
        self.painting = {name: self.paint_button(name) for name in ("mask", "regions")}
        for name, paint in self.painting.items():
            pickers.widget.insert(pickers.widget.index(pickers.others[name]) + 1, paint)
        self.results = MotionResults(self)
        self.status.widget.append(self.results.widget)
        self._border_default = "nan"
        self._joined_channels = False
        self.every.changed.connect(self._redraw)
        self.length.changed.connect(self._redraw)

    def suggest(self) -> None:
        pickers = self.pickers
        layer: Layer | None = pickers.image.value
        if layer and layer.ndim == 2 and pickers.task.series:
            pickers.task_box.value = "Motion between two images"
        # Channels drift together. The box is ticked only once, so that it can be unticked.
        channels = channels_of_file(layer, pickers.siblings()) if layer else []
        if not self._joined_channels and 1 < len(channels) == len(pickers.siblings()):
            pickers.together.value = self._joined_channels = True
        if layer and not pickers.task.series and pickers.others["moving"].value is None:
            others = [
                other
                for other in pickers.layers(type(layer))
                if other is not layer
                and other.data.shape == layer.data.shape
                and KEY not in other.metadata
            ]
            pickers.others["moving"].value = others[0] if others else None

    def wants(self, one: Input) -> bool:
        return one.solved

    def show_own_controls(self) -> None:
        task = self.pickers.task
        is_flow = task.outputs[0] == "flow"
        arrow_controls = (self.every, self.length, self.key)
        for widget in (*arrow_controls, self.derivatives, self.components, self.illumination):
            widget.visible = is_flow
        self.confidence.visible = is_flow and bool(self.form.fields["confidence"].get())
        self.pickers.others["regions"].visible = self.painting["regions"].visible = is_flow
        self.painting["mask"].visible = not is_flow
        self.results.show()
        # The two tasks that have a border differ in its default, which an untouched list follows.
        border = self.form.fields["border"]
        before = self._border_default
        self._border_default = task.declaration.defaults.get("border", before)
        if border.get() == before != self._border_default:
            border.set(None, self._border_default)

    def remark(self, answer: Answer) -> str:
        confidence = answer.outputs.get("confidence")
        if confidence is None:
            return drift_in_micrometers(answer)
        return "No arrow is drawn where the flow has no confidence."

    def _arrow_style(self) -> ArrowStyle:
        return ArrowStyle(spacing=self.every.value, length=self.length.value)

    def completed(self, request: Request) -> Request:
        display = Display(
            components=self.components.value,
            illumination=self.illumination.value,
            derivatives=self.derivatives.value,
            confidence=self.confidence.value,
            arrows=self._arrow_style(),
        )
        return replace(request, display=display)

    def for_recipe(self, request: Request) -> Request:
        layer = self.pickers.others["regions"].value
        if layer is None or request.task.outputs[0] != "flow":
            return request
        return replace(
            request,
            arrays={**request.arrays, "regions": self.over_image("regions")},
            lineages={**request.lineages, "regions": lineage_of([layer])},
        )

    def present(self, answer: Answer) -> Iterable[Planned]:
        return restored(answer) if "image" in answer.outputs else flow_layers(answer)

    def main_layer(self, added: list[Layer]) -> Layer:
        return added[-1] if isinstance(added[-1], Vectors) else added[0]

    def finished(self, added: list[Layer]) -> None:
        self.arrow_layer = added[-1] if isinstance(added[-1], Vectors) else None
        self.results.show()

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
        pair = np.stack([image, np.roll(image, 1, 0)])
        correct_drift(pair, callback=callback)
        optical_flow(*pair, finest=0, confidence=True, callback=callback)
