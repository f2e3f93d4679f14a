"""The Segment widget, which also cleans up label layers."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from .._convex.arrays import Array
from .._execution.object_table import table_of
from .._inputs.dtypes import narrowed_labels
from .._inputs.stack import Stack
from .._io.image_file import Picture
from .._io.tables import measurable
from .._solver.parallel import Callback
from .._solver.report import Progress, Stopped
from .._tasks.registry import MEASURE, Input
from .._tasks.segment.api import segment
from .chains import file_name
from .controls.classifier_buttons import ClassifierButtons
from .controls.object_list import ObjectList, as_features
from .layers.belief import Belief
from .layers.dots import (
    NO_BACKGROUND,
    check_background,
    with_points_as_corrections,
    with_points_as_seeds,
)
from .layers.inputs import Source, channels_of_file
from .layers.results import LayerKind, Planned, planned
from .lineage import lineage_of, made_with
from .panel import Panel, is_blank
from .request import Answer, Display, Measured, Request
from .training import with_described_classifier

_CONFIDENCE_LOOK = {
    "colormap": {"name": "doubt", "colors": [[1, 0.9, 0, 1], [1, 0.9, 0, 0]]},
    "contrast_limits": (0.5, 0.9),
    "blending": "translucent",
}
"""Yellow where the confidence is low, and clear where it is high."""
_LABELS_OPACITY = 0.4
_NO_STROKES = "Choose a layer as 'Strokes', or press 'New layer to paint' and paint some."
_FINDS_OBJECTS = ("objects", "instances")


def _narrowed(answer: Answer) -> Answer:
    """The answer with 16-bit labels, if they fit and no strokes have set their type.

    To show wider ones, napari first compiles for two seconds on its main thread.
    """
    request, labels = answer.request, answer.outputs["labels"]
    data = labels.data
    split = request.keywords.get("mode") == "instances"
    as_painted = "seeds" in request.arrays and "points" not in request.code and not split
    if as_painted or not isinstance(data, np.ndarray):
        return answer
    narrow = replace(labels, data=narrowed_labels(data))
    return replace(answer, outputs={**answer.outputs, "labels": narrow})


class Segment(Panel):
    TASKS = {"Segment an image": "segment", "Clean up labels": "refine_labels"}  # noqa: RUF012

    def build(self) -> None:
        pickers = self.pickers
        self._has_channels = False
        pickers.add(
            "points",
            "Dots",
            "A point in each object, or in each one that was not split from its neighbour.",
            Points,
        )
        self.new_dots = self.paint_button("dots")
        self.new_dots.text = "New layer for dots"
        self.extras.extend(
            [pickers.widget.pop(pickers.widget.index(pickers.others["dots"])), self.new_dots]
        )
        self.objects = ObjectList(self.viewer, self.status)
        self.status.widget.insert(0, self.objects.widget)
        self.new_strokes = self.paint_button("seeds")
        pickers.widget.insert(pickers.widget.index(pickers.others["seeds"]) + 1, self.new_strokes)
        pickers.widget.remove(pickers.others["probabilities"])
        self.extras.append(pickers.others["probabilities"])
        self.classifiers = ClassifierButtons(
            self.native,
            self.viewer,
            field=self.form.fields["classifier"],
            strokes=pickers.others["seeds"],
            status=self.status,
            running=self.running,
            request=self.request,
        )
        pickers.calibration.widget.append(self.classifiers.widget)

    def suggest(self) -> None:
        strokes, dots = (self.pickers.others[name] for name in ("seeds", "dots"))
        if self.pickers.suggest("seeds", Labels) and strokes.value.name.endswith(
            dots.label.lower()
        ):
            strokes.value = None

    @property
    def _mode(self) -> object:
        return self.form.fields["mode"].get() if self.pickers.task.name == "segment" else None

    @property
    def _objects(self) -> bool:
        """Whether each dot is to become an object of its own."""
        return self._mode == "objects"

    @property
    def _points(self) -> Points | None:
        """The layer of dots, if it is in use and has any."""
        points = self.pickers.others["points"].value
        used = self._mode in _FINDS_OBJECTS and points is not None and len(points.data)
        return points if used else None

    def wants(self, one: Input) -> bool:
        if one.name == MEASURE:
            return self._mode in _FINDS_OBJECTS
        if one.name == "dots":
            return self._mode == "instances"
        return one.name != "probabilities" or not self._objects

    def _follow_channels(self) -> None:
        """A file's channels go together unless the user parts them, as they do in a batch."""
        siblings = self.pickers.siblings()
        of_one_file = bool(siblings) and siblings == channels_of_file(siblings[0], siblings)
        if of_one_file != self._has_channels:
            self._has_channels = self.pickers.together.value = of_one_file

    def show_own_controls(self) -> None:
        self._follow_channels()
        self.pickers.others["points"].visible = self._mode in _FINDS_OBJECTS
        self.new_dots.visible = self._mode == "instances"
        self.form.fields["zero_background"].widget.visible = False  # Here it always holds.
        self.new_strokes.visible = self.pickers.task.name == "segment"
        self.classifiers.widget.visible = self._mode in ("classes", "instances")

    def require(self) -> None:
        others = self.pickers.others
        if self._objects and others["seeds"].value is None:
            raise ValueError(_NO_STROKES)
        if self._objects and self._points is not None and is_blank(others["seeds"].value):
            raise ValueError(NO_BACKGROUND)

    def caution(self) -> str:
        if self.pickers.task.name != "segment" or {"n_classes", "classifier"} & {
            *self.form.values()
        }:
            return ""
        strokes = self.pickers.others["seeds"].value
        if not self._objects and self.pickers.others["probabilities"].value is not None:
            return ""
        if strokes is None:
            return _NO_STROKES
        return f"Nothing is painted in '{strokes.name}' yet." if is_blank(strokes) else ""

    def completed(self, request: Request) -> Request:
        request = replace(with_described_classifier(request), measured=self._to_measure())
        strokes, points = self.pickers.others["seeds"].value, self._points
        if self._mode == "instances":
            if points is None:
                return request
            return with_points_as_corrections(request, self.pickers.image.value, points)
        if "seeds" not in request.arrays:
            return request
        request = replace(request, display=Display(colormap=strokes.colormap))
        if not self._objects:
            return request
        if "background" not in request.keywords:
            check_background(request.arrays["seeds"], with_points=points is not None)
        request = replace(request, keywords={**request.keywords, "zero_background": True})
        return request if points is None else with_points_as_seeds(request, strokes, points)

    def _to_measure(self) -> Measured | None:
        """The layer under 'Measure in', with the other channels of its image."""
        layer = self.pickers.others[MEASURE].value
        if layer is None or self._mode not in _FINDS_OBJECTS:
            return None
        self.over_image(MEASURE)
        belief, images = Belief.of(layer), self.pickers.layers(Image)
        of_file = channels_of_file(layer, images)
        layers = made_with(layer, images) or [one for one in images if one in of_file]
        return Measured(Source.of(layers, belief), lineage_of(layers))

    def measured(self, answer: Answer, callback: Callback) -> Answer:
        if answer.report.parameters.get("mode") not in _FINDS_OBJECTS:
            return answer

        def report(share: float) -> None:
            with suppress(Stopped):  # That ends the iterations, and the result is still wanted.
                callback(Progress(share, None))

        source, classes = answer.request.source, answer.outputs.get("classes")
        notes: list[str] = []
        image = Picture(answer.given.data, replace(answer.request.description, axes=source.axes))
        if other := answer.request.measured:
            described = replace(other.source.description, axes=other.source.axes)
            image = measurable(Picture(other.source.data(), described), image, notes.append)
        table = table_of(
            answer.outputs["labels"].data,
            classes.data if classes else None,
            answer.report.parameters,
            Stack(image.data, image.description.axes, ()),
            image.description,
            {"file": file_name(answer.request)},
            report,
        )
        return replace(answer, table=replace(table, notes=(*notes, *table.notes)))

    def finished(self, added: list[Layer]) -> None:
        answer = self.answer
        if answer is None or answer.table is None:
            self.objects.hide()
            return
        parameters = answer.report.parameters
        width = parameters.get("diameter") or parameters["radius"]
        self.objects.show(answer.table, answer.request.description, added[0], width)

    def present(self, answer: Answer) -> Iterator[Planned]:
        request = answer.request
        if request.task.name == "segment":
            answer = _narrowed(answer)

        def layer(output: str, kind: LayerKind, word: str, look: Mapping[str, object]) -> Planned:
            name = f"{request.source.names[0]} {word}"
            levels = answer.pyramids.get(output, ())
            return planned(answer, answer.outputs[output], kind, name, look, levels)

        if request.task.name != "segment":
            yield layer("labels", "labels", request.task.suffix, request.source.looks[0])
            return
        look: dict[str, object] = {"opacity": _LABELS_OPACITY}
        if request.display.colormap is not None:
            look["colormap"] = request.display.colormap
        if answer.table is not None:
            look["features"] = as_features(answer.table)
        yield layer("labels", "labels", request.task.suffix, look)
        yield layer("confidence", "image", "confidence", _CONFIDENCE_LOOK)

    def rehearse(self, image: Array, callback: Callback) -> None:
        seeds = np.zeros(image.shape, np.uint8)
        seeds[2, 2:20] = 1
        seeds[24, 16:32] = 2
        segment(image, seeds, callback=callback)
        seeds[45, 2:20] = 3
        segment(image, seeds, callback=callback)
