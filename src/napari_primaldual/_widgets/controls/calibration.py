"""The line that says what is believed of the chosen layer, and the boxes that correct it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from math import isfinite
from uuid import UUID
from weakref import ref

from magicgui.widgets import Label, LineEdit
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

from ..._inputs.axes import spatial
from ..._inputs.options import Keywords
from ..._solver.parallel import Callback
from ..._solver.report import Progress
from ..layers.belief import Belief, correct_axes, correct_sizes, typed_sizes
from ..layers.file_behind import ask_in_background, file_to_ask
from ..layers.inputs import channels_of_file
from ..layers.psf import zoom_factors
from ..layers.records import Correction, Record, keep
from ..layers.rescale import scale_differs, use_as_scale
from ..layers.traits import Traits, names_each
from ..layers.wording import numbers, one_line, remarks
from .fields import button, column
from .run_buttons import RunButtons

_PATIENCE = 0.05
"""Seconds. A file that answers within this time is waited for, so that nothing flickers."""
_POLL_MILLISECONDS = 15
_DOUBT = "color: #c77c02"
"""It can be read on both the light and the dark theme."""
_READING = "Reading the axes and the voxel size from the file…"


class Calibration:
    """`changed` is called when what is believed of a layer has changed."""

    def __init__(self, layers: Callable[[], list[Layer]], changed: Callable[[], None]) -> None:
        self._layers = layers
        self._series = False
        self._changed = changed
        self._layer: Layer | None = None
        self._axes = ""
        self._asking: dict[UUID, tuple[Callable[[], Layer | None], Future[Record]]] = {}
        self._shown: object = None
        """Tells what the boxes were last filled for, so that typing is not disturbed."""
        self._typing = False
        self.voxel = LineEdit(label="Voxel size (µm)", name="voxel_size")
        self.interval = LineEdit(
            label="Frame interval (s)",
            name="frame_interval",
            tooltip="The time from one frame to the next. What is typed overrides the file.",
        )
        self.line = Label()
        label = self.line.native
        label.setTextFormat(Qt.TextFormat.PlainText)  # It can quote a file.
        label.setWordWrap(True)
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.rescale = button(
            "Use as the layer's scale",
            "napari's scale bar does not show this voxel size. Give it to the layer, and to the "
            "masks and results that lie over it.",
            self._rescale,
        )
        self.boxes = [self.voxel, self.interval]
        self.widget = column(self.line, self.rescale, labels=False)
        """What goes below the boxes, across the whole width."""
        for box in self.boxes:
            box.changed.connect(self._typed)
        self._timer = QTimer(label)
        self._timer.timeout.connect(self._poll)

    def ask(self, layers: Iterable[Layer | None]) -> None:
        """Give each layer the description in its file: now if that is quick, and else later."""
        started = []
        for layer in layers:
            if layer is None or layer.unique_id in self._asking:
                continue
            if path := file_to_ask(layer):
                started.append(ask_in_background(layer, path))
                self._asking[layer.unique_id] = ref(layer), started[-1]
        if started:
            wait(started, _PATIENCE)
            self._timer.start(_POLL_MILLISECONDS)
            self._collect()

    @property
    def busy(self) -> bool:
        """Whether a file is still being asked."""
        return bool(self._asking)

    def then(self, running: RunButtons, action: Callable[[], None]) -> None:
        """Do something as soon as the files have answered. Until then it can be cancelled."""
        futures = [future for _, future in self._asking.values()]

        def work(progress: Callback) -> None:
            while wait(futures, _PATIENCE).not_done:
                progress(Progress(0.0, None))

        if all(future.done() for future in futures):
            action()
        else:
            running.start(work, lambda _: action(), tol=0, stoppable=False)

    def check(self) -> None:
        """Refuse to go on with a description that is not yet known, or is mistyped."""
        self._poll()
        if self._asking:
            raise ValueError(_READING)
        self._sizes_in_boxes()

    def show(self, layer: Layer | None, series: bool, overridden: bool) -> None:
        """`overridden` says that a setting takes the place of the layer's voxel size."""
        self._layer, self._series = layer, series
        traits = None if layer is None else Traits.of(layer)
        belief = None if layer is None else Belief.of(layer, series)
        self._axes = belief.description.axes if belief else ""
        if not (layer and traits and belief and names_each(self._axes, traits.shape)):
            self._axes, self._shown = "", None
            self.line.visible = self.voxel.visible = self.interval.visible = False
            self.rescale.visible = False
            return
        self.line.visible = self.voxel.visible = True
        self.interval.visible = "T" in self._axes
        self._fill(layer, typed_sizes(traits, Correction.within(layer.metadata), self._axes))
        self._hint(belief.description.sizes)
        self.rescale.visible = scale_differs(traits, belief)
        self._say(layer, belief, traits, overridden)

    def offer_voxel(self, voxel: float | Sequence[float], keywords: Keywords) -> None:
        """Type in the voxel size of a recipe's PSF, if the layer has none of its own."""
        space = spatial(self._axes)
        sides = voxel if isinstance(voxel, Sequence) else [voxel] * len(space)
        if self._layer is None or len(sides) != len(space):
            return
        if not set(space) & set(Belief.of(self._layer, self._series).description.sizes):
            factors = zoom_factors(keywords, space).values()
            sizes = (side * factor for side, factor in zip(sides, factors, strict=True))
            self.voxel.value = ", ".join(f"{size:.12g}" for size in sizes)

    def _say(self, layer: Layer, belief: Belief, traits: Traits, overridden: bool) -> None:
        doubts = remarks(belief.description)
        record = Record.within(layer.metadata)
        if belief.axes_basis == "guess":
            doubts.insert(0, "Check the axes.")
        if record and record.basis == "file" and not belief.record:
            doubts.append("The layer's file does not describe it.")
        if overridden:
            doubts.append("'Voxel size' under Advanced overrides this.")
        try:
            self._sizes_in_boxes()
        except ValueError as error:
            doubts.append(str(error))
        line = one_line(belief, traits.shape)
        if layer.unique_id in self._asking:
            line, doubts = _READING, []
        self.line.value = " ".join([f"{line}.", *doubts]) if doubts else line
        self.line.native.setStyleSheet(_DOUBT if doubts else "")

    def _fill(self, layer: Layer, typed: Mapping[str, float]) -> None:
        """Show what was typed for this layer, here or in another widget."""
        shown = layer.unique_id, self._axes, typed
        if shown != self._shown and not self._typing:
            space = [typed[a] for a in spatial(self._axes) if a in typed]
            if "Z" not in typed and len(set(space)) == 1:
                space = space[:1]
            times = [typed["T"]] if "T" in typed else []
            for box, values in ((self.voxel, space), (self.interval, times)):
                with box.changed.blocked():
                    box.value = ", ".join(f"{value:.12g}" for value in values)
        self._shown = shown

    def _hint(self, sizes: Mapping[str, float]) -> None:
        """An empty box shows in grey what holds without it."""
        space = spatial(self._axes)
        known = [numbers([sizes[a]]) if a in sizes else "?" for a in space]
        unknown = f"unknown ({', '.join(space)})"
        self.voxel.native.setPlaceholderText(unknown if set(known) == {"?"} else ", ".join(known))
        self.interval.native.setPlaceholderText(
            numbers([sizes["T"]]) if "T" in sizes else "unknown"
        )
        self.voxel.tooltip = (
            f"Along {', '.join(space)}, or one number for the side of a pixel. "
            "What is typed overrides the file, and is saved with the results."
        )

    def _sizes_in_boxes(self) -> dict[str, float]:
        if not self._axes:
            return {}
        space = spatial(self._axes)
        flat = space.replace("Z", "") or space
        sizes = {}
        if values := _positive_numbers(self.voxel):
            if len(values) == len(space):
                sizes = dict(zip(space, values, strict=True))
            elif len(values) == 1:
                sizes = dict.fromkeys(flat, values[0])
            else:
                raise ValueError(
                    f"'{self.voxel.label}' takes a number for each of {', '.join(space)}, "
                    "or one for the side of a pixel."
                )
        if "T" in self._axes and (values := _positive_numbers(self.interval)):
            if len(values) > 1:
                raise ValueError(f"'{self.interval.label}' takes one number, such as 2.5.")
            sizes["T"] = values[0]
        return sizes

    def _typed(self, *_: object) -> None:
        if self._layer is None:
            return
        self._typing = True
        try:
            sizes = self._sizes_in_boxes()
            for layer in channels_of_file(self._layer, self._layers()):
                correct_sizes(layer, sizes)
                if "T" in sizes and self._axes == "TYX":  # Only frames have an interval.
                    correct_axes(layer, self._axes)
        except ValueError:
            pass  # The line says what is wrong, and `check` refuses it.
        finally:
            self._changed()
            self._typing = False

    def _rescale(self) -> None:
        if self._layer is not None:
            use_as_scale(self._layer, self._layers(), self._series)

    def _collect(self) -> bool:
        """Store the answers that have come, and say whether there were any."""
        done = [key for key, (_, future) in self._asking.items() if future.done()]
        answers = [self._asking.pop(key) for key in done]
        for reference, future in answers:
            if (layer := reference()) is not None:
                keep(layer, future.result())
        return bool(answers)

    def _poll(self) -> None:
        if self._collect():
            self._changed()
        if not self._asking:
            self._timer.stop()


def _positive_numbers(box: LineEdit) -> list[float]:
    words = box.value.replace(",", " ").replace(";", " ").replace("×", " ").split()
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = [0.0]
    if not all(isfinite(value) and value > 0 for value in values):
        raise ValueError(f"'{box.label}' takes numbers above zero, such as 0.4, not {box.value!r}.")
    return values
