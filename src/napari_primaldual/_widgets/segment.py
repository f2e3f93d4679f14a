"""The Segment widget, which also cleans up label layers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Points

from .._tasks.registry import Input
from .._tasks.segment.api import segment
from .layers.results import Planned, planned
from .panel import Panel
from .request import Answer, Request

_DOUBT = {"name": "doubt", "colors": [[1, 0.9, 0, 1], [1, 0.9, 0, 0]]}
_DOTS = """\
seeds = np.array(seeds, np.uint32)
points = viewer.layers[{points!r}]
places = [viewer.layers[{seeds!r}].world_to_data(points.data_to_world(p)) for p in points.data]
seeds[tuple(np.round(places).astype(int).T)] = seeds.max() + 1 + np.arange(len(places))"""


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
        return self.pickers.task.name == "segment" and self.form.fields["mode"].get() == "objects"

    def wants(self, one: Input) -> bool:
        return one.name != "probabilities" or not self._objects

    def update_controls(self) -> None:
        super().update_controls()
        if hasattr(self, "new_strokes"):
            self.pickers.others["points"].visible = self._objects
            self.new_strokes.visible = self.pickers.task.name == "segment"

    def completed(self, request: Request) -> Request:
        strokes, points = (self.pickers.others[name].value for name in ("seeds", "points"))
        if "seeds" not in request.arrays:
            return request
        request = replace(request, shown={"colormap": strokes.colormap})
        if not (self._objects and points and len(points.data)):
            return request
        seeds = np.array(request.arrays["seeds"], np.uint32)
        places = np.round(
            [strokes.world_to_data(points.data_to_world(p)) for p in points.data]
        ).astype(int)
        if points.ndim < strokes.ndim or ((places < 0) | (places >= seeds.shape)).any():
            raise ValueError(
                f"Some points of '{points.name}' lie outside '{strokes.name}'. Move or delete them."
            )
        seeds[tuple(places.T)] = seeds.max() + 1 + np.arange(len(places))
        code = {**request.code, "points": _DOTS.format(points=points.name, seeds=strokes.name)}
        return replace(
            request,
            arrays={**request.arrays, "seeds": seeds},
            code=code,
            revision=(request.revision, points.name),
        )

    def present(self, answer: Answer) -> Iterator[Planned]:
        request, name = answer.request, answer.request.source.names[0]
        look = (
            {"opacity": 0.4, **request.shown}
            if request.task.name == "segment"
            else request.source.looks[0]
        )
        doubt = {"colormap": _DOUBT, "contrast_limits": (0.5, 0.9), "blending": "translucent"}
        outputs, levels = answer.outputs, answer.pyramids.get
        yield planned(
            answer,
            outputs["labels"],
            "labels",
            f"{name} {request.task.suffix}",
            levels("labels"),
            **look,
        )
        if request.task.name == "segment":
            yield planned(
                answer,
                outputs["confidence"],
                "image",
                f"{name} confidence",
                levels("confidence"),
                **doubt,
            )

    def rehearse(self, image: Any) -> None:
        seeds = np.zeros(image.shape, np.uint8)
        seeds[2, 2:20], seeds[24, 16:32] = 1, 2
        segment(image, seeds)
        seeds[45, 2:20] = 3
        segment(image, seeds)
