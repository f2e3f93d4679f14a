"""What the five widgets share: the layout, and how a request is put together and run."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import prod
from typing import ClassVar

import numpy as np
from magicgui.widgets import Container, Label, PushButton, Widget
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QSizePolicy

from .._backends.cpu.threads import thread_count
from .._backends.cuda.detect import probe
from .._convex.arrays import Array, Shape, Sliceable
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._io.batch_summary import explain
from .._solver.parallel import Callback
from .._tasks.registry import MEASURE, TASKS, Input
from .controls.fields import StrengthField, button, column, row, toggle
from .controls.form import Form
from .controls.pickers import Pickers
from .controls.recipe_buttons import RecipeButtons
from .controls.run_buttons import RunButtons
from .controls.scrolling import Scrolled, ScrolledSettings
from .controls.status import Status
from .export import layer_code
from .layers.inputs import levels_of, lying_over, made_by, shape_of, unwrapped
from .layers.results import Planned, add_hidden, restored, reveal
from .lineage import check_moved_alike, lineage_of, remember
from .preview.controller import LivePreview
from .request import Answer, Request, solve
from .responsive import INTERPRETER, keep_drawing
from .viewer_events import ViewerEvents
from .wording import Wording
from .worker import Worker, WorkItem

_PAINTED_IN_MEMORY = 2**30
"""A new layer to paint with more pixels is a Zarr array, which stores only what is painted."""
_PAINTED_CHUNK = 512
"""The side of that array's chunks, of which a brush stroke touches few."""
_QUICKLY_READ = 2**24
"""So many pixels can be looked through after each change of a control."""
_LEAST_WIDTH = 330
_DONE_ONCE = ("denoise", "deconvolve")


def is_blank(layer: Layer) -> bool:
    """Whether nothing is painted in a Labels layer, where that is quick to tell."""
    data = layer.data
    return isinstance(data, np.ndarray) and data.size <= _QUICKLY_READ and not data.any()


def _empty_labels(shape: Shape, axes: str) -> Sliceable:
    if np.prod(shape, dtype=float) <= _PAINTED_IN_MEMORY:
        return np.zeros(shape, np.uint16)
    import zarr

    chunks = [_PAINTED_CHUNK if a in "YX" else 1 for a in axes]
    return zarr.zeros(shape, dtype=np.uint16, chunks=chunks)


class Panel(Container[Widget]):
    """A subclass names its tasks, and may add controls and say how a result is shown."""

    TASKS: ClassVar[Mapping[str, str]]
    """The name of each task, by what the widget calls it."""

    def __init__(self, napari_viewer: Viewer) -> None:
        """napari passes the viewer because of this argument's name."""
        super().__init__(labels=False)
        self.viewer = napari_viewer
        self._ready = False
        self.answer: Answer | None = None
        """That of the last run."""
        tasks = {label: TASKS[name] for label, name in self.TASKS.items()}
        self.status = Status(self._reworded)
        self.pickers = Pickers(napari_viewer, tasks, self.update_controls)
        keep_drawing()
        self.form = Form([task.declaration for task in tasks.values()], self.update_controls)
        keep_drawing()
        self.live = LivePreview(
            napari_viewer,
            self.native,
            self.status,
            lambda: (self.request(), self.pickers.image.value),
            self.present,
            self.remark,
        )
        self.running = RunButtons(self.native, self.status, self.run)
        self.recipes = RecipeButtons(
            self.native,
            napari_viewer,
            pickers=self.pickers,
            status=self.status,
            running=self.running,
            request=self.request,
            for_recipe=self.for_recipe,
            form=self.form,
            own_settings=self.own_settings,
            set_controls=self.load,
            last_answer=lambda: self.answer,
            end_preview=lambda: self.live.turn(False),
        )
        self.device = Label(value=f"Computes on the CPU, with {thread_count()} threads.")
        self.device.native.setWordWrap(True)
        self.extras = column()
        """A subclass's own controls under Advanced."""
        self._workers = [self.live.worker, self.running.worker]
        self.warming = self.new_worker(lambda error: None)
        self._checking = QTimer(self.native)
        self._checking.setSingleShot(True)
        self._checking.timeout.connect(self._check)
        keep_drawing()
        self.build()
        self._lay_out()
        keep_drawing()
        self._events = ViewerEvents(
            self.native,
            napari_viewer,
            pickers=self.pickers,
            live=self.live,
            running=self.running,
            workers=self._workers,
            layer_added=self.suggest,
        )
        self._ready = True
        self.pickers.refresh()
        self.pickers.follow_selection()
        self.suggest()
        INTERPRETER.hold_background()  # napari has yet to dock the widget.
        self.warming.submit(self._warm_up)

    def new_worker(self, failed: Callable[[Exception], None]) -> Worker:
        """A worker that is cancelled when the dock or the viewer is closed."""
        self._workers.append(Worker(self.native, failed))
        return self._workers[-1]

    def build(self) -> None:
        """Add controls."""

    def suggest(self) -> None:
        """Choose likely layers, when the widget opens or a layer is added."""

    def rehearse(self, image: Array, callback: Callback) -> None:
        """Run the task on a small image, to compile its kernels before they are needed."""

    def measured(self, answer: Answer, callback: Callback) -> Answer:
        """A run's answer with what is measured on it. It is called off the main thread."""
        return answer

    def present(self, answer: Answer) -> Iterable[Planned]:
        """The layers that show an answer. It is called off the main thread."""
        return restored(answer)

    def main_layer(self, added: list[Layer]) -> Layer:
        """Which of a run's layers is left selected."""
        return added[0]

    def finished(self, added: list[Layer]) -> None:
        """A run has added these layers."""

    def require(self) -> None:
        """Raise a ValueError if the subclass's controls leave nothing to run. It must be quick."""

    def caution(self) -> str:
        """What looks like a slip in the controls, though it does not stop a run."""
        return ""

    def remark(self, answer: Answer) -> str:
        """What to add to the report of a run or a preview."""
        return ""

    def wants(self, one: Input) -> bool:
        """Whether the task takes this further array, as the controls are now set."""
        return True

    def own_settings(self) -> object:
        """What the subclass's own controls hold, as far as it changes a result."""
        return None

    def completed(self, request: Request) -> Request:
        """The request with what the subclass's own controls say."""
        return request

    def for_recipe(self, request: Request) -> Request:
        """The request with the layers that only its tables need."""
        return request

    def load(self, parameters: Keywords) -> None:
        """Set the controls for the present task."""
        self.form.load(self.pickers.task.declaration, parameters)
        self.pickers.choose_axes(parameters.get("axes") or "")

    def show_own_controls(self) -> None:
        """Show those of the subclass's controls that apply now, and hide the rest."""

    def update_controls(self) -> None:
        """After any change: show the controls that apply, and renew the preview."""
        if not self._ready:
            return
        pickers = self.pickers
        wanted = [one.name for one in pickers.task.inputs if self.wants(one)]
        for name, box in pickers.others.items():
            box.visible = name in wanted
        siblings = pickers.siblings()
        pickers.together.visible = bool(siblings)
        axes = pickers.axes.value or ""
        if siblings and pickers.together.value:
            axes += "C"
        self.form.show(pickers.task.declaration, axes)
        overridden = bool(self.form.fields["spacing"].widget.native.text().strip())
        pickers.calibration.show(pickers.image.value, pickers.task.series, overridden)
        self.show_own_controls()
        others = [box.value for box in pickers.others.values()]
        self._events.follow([*siblings, pickers.image.value, *others])
        self.live.update()
        self._checking.start(0)  # Not now: napari tells of a stroke before it paints it.

    def _check(self) -> None:
        """Say what is wrong before Run is pressed. A preview or a run speaks for itself."""
        try:
            self._require_inputs()
            self._require_alignment()
            self.form.values()
            text = self.caution() or self._second_time()
        except ValueError as error:
            text = self._reworded(explain(error))
        self.status.caution(text, show=not (self.live.on or self.running.active))

    def _second_time(self) -> str:
        """Noise and blur are measured on the image, so neither is taken out twice by design."""
        image, task = self.pickers.image.value, self.pickers.task
        if task.name not in _DONE_ONCE or made_by(image) != task.name:
            return ""
        return (
            f"'{image.name}' is a result of this task, and Run would repeat the task on it. "
            "To try other settings, choose the layer that it was made from as 'Image'."
        )

    def _require_inputs(self) -> None:
        """Raise a ValueError if a layer is missing, or has been chosen twice."""
        pickers = self.pickers
        chosen = pickers.chosen()
        for one in filter(self.wants, pickers.task.inputs):
            layer = pickers.others[one.name].value
            if layer is None and (one.required or pickers.task.declaration.requires(one.name)):
                raise ValueError(f"Choose a layer as '{one.label}'.")
            if layer in chosen and one.name != MEASURE:
                raise ValueError(
                    f"'{layer.name}' is chosen as both '{pickers.image.label}' and '{one.label}'. "
                    "Choose another layer for one of them."
                )
        self.require()

    def _require_alignment(self) -> None:
        """Raise a ValueError if a mask or the like is out of place. Large ones wait for Run."""
        for one in filter(self.wants, self.pickers.task.inputs):
            layer = self.pickers.others[one.name].value
            if one.aligned and layer is not None and prod(shape_of(layer)) <= _QUICKLY_READ:
                self.over_image(one.name)

    def over_image(self, name: str) -> Sliceable:
        """The data of a further input that must match the image pixel for pixel."""
        layer, image = self.pickers.others[name].value, self.pickers.image.value
        if name != "moving":  # What a correction did to an image is a motion like any other.
            check_moved_alike(layer, image)
        return lying_over(layer, image)

    def _reworded(self, text: str) -> str:
        own = [f"'{layer.name}'" for layer in self.viewer.layers]
        return Wording(self.pickers.task, self.pickers.image.label)(text, own)

    def request(self) -> Request:
        """All that the controls and their layers say now."""
        self._require_inputs()
        source = self.pickers.source()
        running = self.form.where_it_runs()
        values = {name: value for name, value in self.form.values().items() if name not in running}
        arrays, code = self._further_arrays()
        request = Request(
            task=self.pickers.task,
            source=source,
            keywords={"axes": source.axes, "spacing": source.spacing} | values,
            arrays=arrays,
            code=code,
            running=running,
            revision=(self._events.revision, source.names, code),
            lineage=lineage_of(self.pickers.chosen()),
            lineages={
                one.name: lineage_of([self.pickers.others[one.name].value])
                for one in self.pickers.task.inputs
                if one.aligned and one.name in arrays
            },
        )
        return self.recipes.kept.matched(self.completed(request))

    def _further_arrays(self) -> tuple[dict[str, Sliceable], dict[str, str]]:
        """The mask, PSF and so on by keyword, and the Python that gives each."""
        task = self.pickers.task
        arrays, code = {}, {}
        for one in filter(self.wants, task.inputs):
            layer = self.pickers.others[one.name].value
            if layer is None or one.name == MEASURE:  # That is no input of the solve.
                continue
            if one.aligned:
                arrays[one.name] = self.over_image(one.name)
            else:
                arrays[one.name] = levels_of(layer)[0]
            code[one.name] = f"{one.name} = {layer_code(layer.name, layer.multiscale)}"
        return arrays, code

    def run(self) -> None:
        if not self.running.active:
            self.pickers.calibration.then(self.running, lambda: self.status.attempt(self._start))

    def _start(self) -> None:
        request = self.request()
        self.live.turn(False)

        def work(callback: Callback) -> tuple[Answer, list[Planned]]:
            answer = self.measured(solve(request, callback), callback)
            return answer, list(self.present(answer))

        tol = request.keywords.get("tol", request.task.declaration.defaults["tol"])
        self.running.start(work, lambda both: self.running.deliver(self._showing(*both)), tol)

    def _showing(self, answer: Answer, planned: list[Planned]) -> Iterator[None]:
        """Show the layers and the report of a run. Each layer takes napari a while."""
        added = []
        for plan in planned:
            added.append(add_hidden(self.viewer, plan))
            yield
            if plan.visible:
                reveal(added[-1])
                yield
        INTERPRETER.hold_background()
        if (main := self.main_layer(added)) in self.viewer.layers:
            self._events.select(main)
        gpu = " Computed on the GPU." if answer.report.backend == "cupy" else ""
        self.status.report(answer.report, after=(self.remark(answer) + gpu).strip())
        self.answer = answer
        remember(answer.request, added)
        self.pickers.note_results(answer.request.task, added)
        self.finished(added)

    def paint_button(self, name: str) -> PushButton:
        """A button that adds an empty Labels layer, and chooses it as the input `name`."""
        tooltip = (
            "Add an empty Labels layer that lies exactly over the image, and pick up the brush."
        )
        return button(
            "New layer to paint",
            tooltip,
            lambda: self.status.attempt(lambda: self._add_layer_to_paint(name)),
        )

    def _add_layer_to_paint(self, name: str) -> None:
        source = self.pickers.source()
        axes = source.layer_axes.removeprefix("C")
        shape = Stack(source.data(), source.axes, ()).shape(axes)
        data = _empty_labels(shape, axes)
        label = self.pickers.others[name].label.lower()
        layer = self.viewer.add_labels(
            data, name=f"{source.names[0]} {label}", **vars(source.placement.last(len(axes)))
        )
        layer.mode = "paint"
        self.pickers.others[name].value = unwrapped(layer)

    def _lay_out(self) -> None:
        """The buttons stay in sight however short the dock is, and the rest scrolls."""
        self.advanced = column(
            self.recipes.widget, self.extras, self.form.advanced, self.device, labels=False
        )
        self.advanced.visible = False
        self.unfold = toggle("Advanced", "More options, recipes and batches.", self._unfolded)
        self._settings = column(
            self.pickers.widget,
            self.pickers.calibration.widget,
            self.form.main,
            self.unfold,
            self.advanced,
            labels=False,
        )
        self.status.widget.native.layout().addStretch()
        self.append(row(self.live.switch, self.live.flip, self.running.widget))
        layout = self.native.layout()
        self._scrolled = ScrolledSettings(self._settings.native, self.native)
        layout.insertWidget(0, self._scrolled)
        layout.addWidget(Scrolled(self.status.widget.native))
        layout.setSpacing(4)
        self.margins = (6, 4, 6, 4)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.min_width = _LEAST_WIDTH
        strength = self.form.fields["strength"]
        assert isinstance(strength, StrengthField)
        # Not a lambda: PySide would keep it, and with it the viewer, alive.
        strength.handle.actionTriggered.connect(self._slider_touched)

    def _unfolded(self, down: bool) -> None:
        self.advanced.native.setVisible(down)
        if down:
            self._scrolled.reveal(self.recipes.widget.native)

    def _slider_touched(self, _: int) -> None:
        """Taking hold of the slider shows what it does."""
        self.live.turn(not self.running.active)

    def _warm_up(self, item: WorkItem) -> None:
        """In the background: compile the kernels on a noisy disc, and look for a GPU."""
        y, x = np.indices((48, 48))
        photons = np.where(np.hypot(y - 24, x - 24) < 14, 120, 20)
        self.rehearse(
            np.random.default_rng(0).poisson(photons).astype(np.uint16), item.end_if_cancelled
        )
        item.post(INTERPRETER.freeze_more)
        if not item.cancelled and (gpu := probe().name):
            item.post(self._show_gpu, gpu)

    def _show_gpu(self, gpu: str) -> None:
        self.device.value = f"Computes large images on {gpu}, and others on the CPU."
