"""The Segment widget, which also cleans up label layers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from napari.layers import Labels, Points

from .._convex.arrays import Array
from .._inputs.dtypes import narrowed_labels
from .._solver.parallel import Callback
from .._tasks.registry import Input
from .._tasks.segment.api import segment
from .layers.results import LayerKind, Planned, planned
from .panel import Panel, is_blank
from .request import Answer, Display, Request

_CONFIDENCE_LOOK = {
    "colormap": {"name": "doubt", "colors": [[1, 0.9, 0, 1], [1, 0.9, 0, 0]]},
    "contrast_limits": (0.5, 0.9),
    "blending": "translucent",
}
"""Yellow where the confidence is low, and clear where it is high."""
_LABELS_OPACITY = 0.4
_NO_STROKES = "Choose a layer as 'Strokes', or press 'New layer to paint' and paint some."
# The Python that does what `_with_dots` does, for "Copy as Python".
_DOTS = """\
seeds = np.array(seeds, np.uint32)
points = viewer.layers[{points!r}]
places = [viewer.layers[{seeds!r}].world_to_data(points.data_to_world(p)) for p in points.data]
seeds[tuple(np.round(places).astype(int).T)] = seeds.max() + 1 + np.arange(len(places))"""


def _with_dots(request: Request, strokes: Labels, points: Points) -> Request:
    """The request with each point as a seed of one pixel, with a label of its own."""
    seeds = np.array(request.arrays["seeds"], np.uint32)
    positions = [strokes.world_to_data(points.data_to_world(point)) for point in points.data]
    pixels = np.round(positions).astype(int)
    if points.ndim < strokes.ndim or ((pixels < 0) | (pixels >= seeds.shape)).any():
        raise ValueError(
            f"Some points of '{points.name}' lie outside '{strokes.name}'. Move or delete them."
        )
    seeds[tuple(pixels.T)] = seeds.max() + 1 + np.arange(len(pixels))
    return replace(
        request,
        arrays={**request.arrays, "seeds": seeds},
        code={**request.code, "points": _DOTS.format(points=points.name, seeds=strokes.name)},
        revision=(request.revision, points.name),
    )


def _narrowed(answer: Answer) -> Answer:
    """The answer with 16-bit labels, if they fit and no strokes have set their type.

    To show wider ones, napari first compiles for two seconds on its main thread.
    """
    request, labels = answer.request, answer.outputs["labels"]
    data = labels.data
    as_painted = "seeds" in request.arrays and "points" not in request.code
    if as_painted or not isinstance(data, np.ndarray):
        return answer
    narrow = replace(labels, data=narrowed_labels(data))
    return replace(answer, outputs={**answer.outputs, "labels": narrow})


class Segment(Panel):
    TASKS = {"Segment an image": "segment", "Clean up labels": "refine_labels"}  # noqa: RUF012

    def build(self) -> None:
        pickers = self.pickers
        pickers.add("points", "Dots", "A point in each object, in place of painted dots.", Points)
        self.new_strokes = self.paint_button("seeds")
        pickers.widget.insert(pickers.widget.index(pickers.others["seeds"]) + 1, self.new_strokes)
        pickers.widget.remove(pickers.others["probabilities"])
        self.extras.append(pickers.others["probabilities"])

    def suggest(self) -> None:
        self.pickers.suggest("seeds", Labels)

    @property
    def _objects(self) -> bool:
        """Whether each dot is to become an object of its own."""
        return self.pickers.task.name == "segment" and self.form.fields["mode"].get() == "objects"

    def wants(self, one: Input) -> bool:
        if one.name == "dots":
            return self.form.fields["mode"].get() == "instances"
        return one.name != "probabilities" or not self._objects

    def show_own_controls(self) -> None:
        self.pickers.others["points"].visible = self._objects
        self.new_strokes.visible = self.pickers.task.name == "segment"

    def require(self) -> None:
        others = self.pickers.others
        if self._objects and others["seeds"].value is None:
            raise ValueError(_NO_STROKES)

    def caution(self) -> str:
        if self.pickers.task.name != "segment" or "n_classes" in self.form.values():
            return ""
        strokes = self.pickers.others["seeds"].value
        if not self._objects and self.pickers.others["probabilities"].value is not None:
            return ""
        if strokes is None:
            return _NO_STROKES
        return f"Nothing is painted in '{strokes.name}' yet." if is_blank(strokes) else ""

    def completed(self, request: Request) -> Request:
        if "seeds" not in request.arrays:
            return request
        strokes = self.pickers.others["seeds"].value
        points = self.pickers.others["points"].value
        request = replace(request, display=Display(colormap=strokes.colormap))
        if self._objects and points and len(points.data):
            return _with_dots(request, strokes, points)
        return request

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
        yield layer("labels", "labels", request.task.suffix, look)
        yield layer("confidence", "image", "confidence", _CONFIDENCE_LOOK)

    def rehearse(self, image: Array, callback: Callback) -> None:
        seeds = np.zeros(image.shape, np.uint8)
        seeds[2, 2:20] = 1
        seeds[24, 16:32] = 2
        segment(image, seeds, callback=callback)
        seeds[45, 2:20] = 3
        segment(image, seeds, callback=callback)
