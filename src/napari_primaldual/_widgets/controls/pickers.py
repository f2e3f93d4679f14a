"""The choice of the task, of its layers, and of what their axes mean."""

from collections.abc import Callable, Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image, Labels

from ..._tasks.registry import Task
from ..layers.inputs import KEY, Source, in_words, likely_axes, other_channels, shape_of
from .fields import column, combo

PREVIEW = KEY + " preview"
"""The key in the metadata of a preview, which is never an input."""


def unwrapped(layer: Any) -> Any:
    return getattr(layer, "__wrapped__", layer)


class Pickers:
    def __init__(self, viewer: Any, tasks: Mapping[str, Task], changed: Callable[[], None]) -> None:
        self._viewer, self._tasks, self._changed = viewer, tasks, changed
        self._axes: list[str] = []
        self._seen: Any = None
        self._offered: set[Any] = set()
        self.task_box = combo(
            label="Task", name="task", choices=list(tasks), visible=len(tasks) > 1
        )
        self.image = combo(
            label="Image",
            name="image",
            choices=lambda _: self._named(self._main_kind),
            tooltip="The layer to work on. It is never changed.",
        )
        self.together = CheckBox(
            text="With its other channels",
            tooltip="Treat the layers of the same shape and place as the channels of one image.",
        )
        self.axes = combo(
            label="Axes",
            name="axes",
            choices=lambda _: self._axes_choices(),
            tooltip="What the layer's axes mean. Only depth, height and width are smoothed along.",
        )
        self.others: dict[str, ComboBox] = {}
        self.widget = column(self.task_box, self.image, self.together, self.axes)
        for one in {one.name: one for task in tasks.values() for one in task.inputs}.values():
            self.add(one.name, one.label, one.help, Labels if one.labels else Image)
        for box in (self.task_box, self.image):
            box.changed.connect(self.refresh)
        for control in (self.together, self.axes):
            control.changed.connect(lambda *_: changed())

    def add(self, name: str, label: str, tooltip: str, kind: type) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            return [("none", None), *self._named(kind)]

        self.others[name] = box = combo(
            label=label, name=f"{name}_layer", choices=choices, tooltip=tooltip
        )
        box.changed.connect(lambda *_: self._changed())
        self.widget.insert(len(self.widget) - 1, box)

    @property
    def task(self) -> Task:
        return self._tasks[self.task_box.value]

    def choose_task(self, task: Task) -> bool:
        label = next((label for label, own in self._tasks.items() if own is task), None)
        if label:
            self.task_box.value = label
        return bool(label)

    @property
    def _main_kind(self) -> type:
        return Labels if self.task.name == "refine_labels" else Image

    def layers(self, kind: Any) -> list[Any]:
        every = map(unwrapped, self._viewer.layers)
        return [
            layer for layer in every if isinstance(layer, kind) and PREVIEW not in layer.metadata
        ]

    def _named(self, kind: type) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self.layers(kind)]

    def _axes_choices(self) -> list[tuple[str, str]]:
        return [(in_words(axes, self._seen[1]), axes) for axes in self._axes]

    def follow_selection(self, results_too: bool = False) -> None:
        """A new result becomes the active layer, but should not be what the next run works on."""
        active = unwrapped(self._viewer.layers.selection.active)
        in_use = any(
            box.value is active for box in self.others.values() if not box.native.isHidden()
        )
        if (
            active in self.image.choices
            and not in_use
            and active.visible
            and (results_too or KEY not in active.metadata)
        ):
            self.image.value = active

    def suggest(self, name: str, kind: type, word: str = "") -> bool:
        """Fill an empty choice with the newest layer that has `word` in its name, if no result."""
        fitting = [
            layer
            for layer in self.layers(kind)
            if word in layer.name.lower() and KEY not in layer.metadata
        ]
        new = [layer for layer in fitting if layer.unique_id not in self._offered]
        self._offered.update(layer.unique_id for layer in new)
        if not new or self.others[name].value is not None:
            return False
        self.others[name].value = new[-1]
        if self.image.value is new[-1]:
            self.image.value = next(
                (layer for layer in self.image.choices if layer is not new[-1]), new[-1]
            )
        return True

    def refresh(self, *_: Any) -> None:
        """After any change to the list of layers."""
        with self.image.changed.blocked():
            for box in (self.image, *self.others.values()):
                box.reset_choices()
        layer = self.image.value
        self.image.label = "Labels" if self._main_kind is Labels else "Image"
        seen = layer and (layer.unique_id, shape_of(layer), self.task.series)
        if seen != self._seen:
            self._seen, self._axes = seen, likely_axes(layer, self.task.series) if layer else []
            with self.axes.changed.blocked():
                self.axes.reset_choices()
                if self._axes:
                    self.axes.value = self._axes[0]
        self._changed()

    def choose_axes(self, axes: str) -> None:
        if self._seen and len(axes) == len(self._seen[1]):
            self._axes = list(dict.fromkeys([*self._axes, axes]))
            self.axes.reset_choices()
            self.axes.value = axes

    def siblings(self) -> list[Any]:
        """The layers that could be run together with the chosen one, or none."""
        layer = self.image.value
        if (
            layer is None
            or self._main_kind is Labels
            or "C" in (self.axes.value or "")
            or self.task.name == "optical_flow"
        ):
            return []
        taken = [box.value for box in self.others.values()]
        found = other_channels(
            layer, [each for each in self.layers(Image) if each is layer or each not in taken]
        )
        return found if len(found) > 1 else []

    def chosen(self) -> list[Any]:
        if self.image.value is None:
            kind = self._main_kind.__name__
            raise ValueError(
                f"There is no {kind} layer to work on. Open one, or try File > Open Sample."
            )
        return (self.together.value and self.siblings()) or [self.image.value]

    def source(self) -> Source:
        return Source.of(self.chosen(), self.axes.value or "")
