"""The choice of the task, of its layers, and of what their axes mean."""

from collections.abc import Callable, Iterable, Mapping
from uuid import UUID

from magicgui.widgets import CheckBox, ComboBox
from napari import Viewer
from napari.layers import Image, Labels, Layer

from ..._convex.arrays import Shape
from ..._tasks.registry import MEASURE, Task
from ..layers.belief import Belief, correct_axes
from ..layers.inputs import (
    KEY,
    Source,
    channels_of_file,
    likely_axes,
    other_channels,
    shape_of,
    unwrapped,
)
from ..layers.records import PREVIEW as PREVIEW
from ..layers.wording import in_words
from .calibration import Calibration
from .fields import column, combo


def _shows_blur(layer: Layer) -> bool:
    """Beads are recorded like the specimen, so only the name tells them from another channel."""
    return any(word in layer.name.lower() for word in ("bead", "psf"))


class Pickers:
    """The lists of tasks, layers and axes. `others` has those of the further inputs, by keyword."""

    def __init__(
        self, viewer: Viewer, tasks: Mapping[str, Task], changed: Callable[[], None]
    ) -> None:
        self._viewer = viewer
        self._tasks = tasks
        self._changed = changed
        self._axes: list[str] = []
        self._shape: Shape = ()
        self._offered: set[UUID] = set()
        """The layers that have been suggested, which happens only once to each."""
        self._earlier: list[UUID] = []
        """The layers that have been the image, the latest last."""
        self._made: dict[UUID, Task] = {}
        """The layers that this widget's runs have added."""
        self.task_box = combo(
            label="Task", name="task", choices=list(tasks), visible=len(tasks) > 1
        )
        self.image = combo(
            label="Image",
            name="image",
            choices=lambda _: self._named(self._main_kind),
            tooltip="The layer to work on. It is never changed.",
            keep_end=True,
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
        self.also_listed: dict[str, type[Layer]] = {}
        """A second kind of layer that the list of a further input offers."""
        self.widget = column(self.task_box, self.image, self.together, self.axes)
        self.calibration = Calibration(lambda: self.layers(Layer), self.refresh)
        self.widget.extend(self.calibration.boxes)
        for one in {one.name: one for task in tasks.values() for one in task.inputs}.values():
            self.add(one.name, one.label, one.help, Labels if one.labels else Image)
        for box in (self.task_box, self.image):
            box.changed.connect(self.refresh)
        self.together.changed.connect(lambda *_: changed())
        self.axes.changed.connect(self._axes_chosen)
        self.axes.native.activated.connect(self._axes_chosen)  # The same again confirms a guess.

    def add(self, name: str, label: str, tooltip: str, kind: type[Layer]) -> None:
        """Add a list of the layers of one kind, above the axes."""

        def choices(_: ComboBox) -> list[tuple[str, Layer | None]]:
            also = self._named(self.also_listed[name]) if name in self.also_listed else []
            return [("none", None), *self._named(kind), *also]

        self.others[name] = box = combo(
            label=label, name=f"{name}_layer", choices=choices, tooltip=tooltip, keep_end=True
        )
        # The image itself may be the one to measure in.
        box.changed.connect((lambda *_: self._changed()) if name == MEASURE else self._input_chosen)
        self.widget.insert(self.widget.index(self.axes), box)

    def _input_chosen(self, layer: Layer | None) -> None:
        """A PSF that has just been opened has become the image, which now goes back."""
        taken = self._psf_channels() if layer is self._psf else []
        if layer is not None and self.image.value in (layer, *taken):
            free: list[Layer] = [one for one in self.image.choices if one not in (layer, *taken)]
            rank = {key: i for i, key in enumerate(self._earlier)}
            if free:
                ranks = [rank.get(each.unique_id, -1) for each in free]
                self.image.value = free[ranks.index(max(ranks))]
        self.ask_files()
        self._changed()

    @property
    def _psf(self) -> Layer | None:
        return self.others["psf"].value if "psf" in self.others else None

    def _psf_channels(self) -> list[Layer]:
        """The layers that were opened from the PSF's file."""
        return channels_of_file(self._psf, self.layers(Image)) if self._psf else []

    def note_results(self, task: Task, added: Iterable[Layer]) -> None:
        """A click on one of these is to look at it or to save it, and not to run `task` on it."""
        self._made |= {layer.unique_id: task for layer in added}

    @property
    def task(self) -> Task:
        return self._tasks[self.task_box.value]

    def has(self, task: Task) -> bool:
        return task in self._tasks.values()

    def choose_task(self, task: Task) -> bool:
        """Choose `task`, and say whether this widget has it."""
        label = next((label for label, own in self._tasks.items() if own is task), None)
        if label:
            self.task_box.value = label
        return bool(label)

    @property
    def _main_kind(self) -> type[Layer]:
        return Labels if self.task.name == "refine_labels" else Image

    def layers(self, kind: type[Layer]) -> list[Layer]:
        """The viewer's layers of one kind, without previews."""
        every = map(unwrapped, self._viewer.layers)
        return [
            layer for layer in every if isinstance(layer, kind) and PREVIEW not in layer.metadata
        ]

    def _named(self, kind: type[Layer]) -> list[tuple[str, Layer]]:
        return [(layer.name, layer) for layer in self.layers(kind)]

    def _axes_choices(self) -> list[tuple[str, str]]:
        return [(in_words(axes, self._shape), axes) for axes in self._axes]

    def follow_selection(self, hidden_too: bool = False) -> None:
        """Work on the selected layer, if it is of the right kind and is not a further input."""
        active = unwrapped(self._viewer.layers.selection.active)
        in_use = any(
            box.value is active for box in self.others.values() if not box.native.isHidden()
        )
        if active in self._psf_channels() and not self.others["psf"].native.isHidden():
            return
        if active not in self.image.choices or self._made.get(active.unique_id) is self.task:
            return
        if not in_use and (active.visible or hidden_too):
            self.image.value = active

    def suggest(self, name: str, kind: type[Layer], word: str = "") -> bool:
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
        return True

    def refresh(self, *_: object) -> None:
        """Renew every list, after any change to the viewer's layers."""
        with self.image.changed.blocked():
            for box in (self.image, *self.others.values()):
                box.reset_choices()
        self.image.label = "Labels" if self._main_kind is Labels else "Image"
        if self.image.value is not None:
            key = self.image.value.unique_id
            self._earlier = [*(other for other in self._earlier if other != key), key]
        self.ask_files()
        self._refresh_axes()
        self._changed()

    def ask_files(self) -> None:
        """Have the image and the PSF described by the files that they came from."""
        boxes = [self.image, *(box for name, box in self.others.items() if name == "psf")]
        self.calibration.ask(box.value for box in boxes)

    def _refresh_axes(self) -> None:
        """Offer the ways to read the layer's axes, with the one that is believed chosen."""
        layer = self.image.value
        axes = [] if layer is None else likely_axes(layer, self.task.series)
        shape = () if layer is None else shape_of(layer)
        with self.axes.changed.blocked():
            if (set(axes), shape) != (set(self._axes), self._shape):
                self._axes, self._shape = axes, shape
                self.axes.reset_choices()
            if axes:
                self.axes.value = axes[0]

    def _axes_chosen(self, *_: object) -> None:
        self.choose_axes(self.axes.value or "")

    def choose_axes(self, axes: str) -> None:
        """Correct the layer's axes, even to unlikely ones, if these are as many."""
        layer = self.image.value
        if layer is not None and len(axes) == len(shape_of(layer)):
            for channel in channels_of_file(layer, self.layers(Layer)):
                correct_axes(channel, axes.upper())
            self.refresh()

    def siblings(self) -> list[Layer]:
        """The layers that could be run together with the chosen one, or none."""
        layer = self.image.value
        if (
            layer is None
            or self._main_kind is Labels
            or "C" in (self.axes.value or "")
            or self.task.name == "optical_flow"
        ):
            return []
        taken = [box.value for name, box in self.others.items() if name != MEASURE]
        found = other_channels(
            layer, [each for each in self.layers(Image) if each is layer or each not in taken]
        )
        if len(own := channels_of_file(layer, found)) > 1:  # Another file's are another image.
            return [each for each in found if each in own]
        if "psf" in self.others:
            found = [each for each in found if _shows_blur(each) == _shows_blur(layer)]
        return found if len(found) > 1 else []

    def chosen(self) -> list[Layer]:
        """The layer to work on, or all its channels if they are to be run together."""
        if self.image.value is None:
            kind = self._main_kind.__name__
            raise ValueError(
                f"There is no {kind} layer to work on. Open one, or try File > Open Sample."
            )
        if self.together.value and (siblings := self.siblings()):
            return siblings
        return [self.image.value]

    def source(self) -> Source:
        chosen = self.chosen()
        self.calibration.check()
        return Source.of(chosen, Belief.of(self.image.value, self.task.series))
