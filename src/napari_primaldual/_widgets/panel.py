"""What the five widgets share: the layout, and how a request is put together and run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import Container, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractSlider, QScrollArea, QSizePolicy

from .._backends.cpu.threads import thread_count
from .._backends.cuda.detect import probe
from .._inputs.stack import Stack
from .._io.batch import explain
from .._tasks.registry import RUNNING, TASKS, Input
from .controls.fields import button, column, row
from .controls.form import Form
from .controls.pickers import Pickers, unwrapped
from .controls.recipe_buttons import RecipeButtons
from .controls.run_buttons import Running
from .controls.status import Status
from .export import layer_code
from .layers.inputs import levels_of, lying_over
from .layers.results import Planned, restored
from .preview.controller import Live
from .request import Answer, Request, solve
from .viewer_events import Watcher
from .worker import Worker, WorkItem

_PAINTED_IN_MEMORY = 2**30


class Panel(Container[Any]):
    """A subclass names its tasks, and may add controls and say how a result is shown."""

    TASKS: ClassVar[Mapping[str, str]]
    """The name of each task, by what the widget calls it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer, self._ready = napari_viewer, False
        self.answer: Answer | None = None
        """That of the last run."""
        tasks = {label: TASKS[name] for label, name in self.TASKS.items()}
        self.status = Status()
        self.pickers = Pickers(napari_viewer, tasks, self.update_controls)
        self.form = Form([task.declaration for task in tasks.values()], self.update_controls)
        self.live = Live(
            napari_viewer,
            self.native,
            self.status,
            lambda: (self.request(), self.pickers.image.value),
            self.present,
        )
        self.running = Running(self.native, self.status, self.run)
        self.recipes = RecipeButtons(self)
        self.device = Label(value=f"Computes on the CPU, with {thread_count()} threads.")
        self.device.native.setWordWrap(True)
        self.extras = column()
        self.build()
        self._lay_out()
        self.warming = Worker(self.native, lambda error: None)
        self._watcher = Watcher(self, [self.live.lane, self.running.lane, self.warming])
        self._ready = True
        self.pickers.refresh()
        self.pickers.follow_selection(results_too=True)
        self.suggest()
        self.warming.submit(self._warm_up)

    def build(self) -> None:
        """Add controls."""

    def suggest(self) -> None:
        """Choose likely layers, when the widget opens or a layer is added."""

    def rehearse(self, image: Any) -> None:
        """Run the task on a small image, to compile its kernels before they are needed."""

    def present(self, answer: Answer) -> Iterable[Planned]:
        """Called off the main thread."""
        return restored(answer)

    def wants(self, one: Input) -> bool:
        return True

    def completed(self, request: Request) -> Request:
        """The request with what the subclass's own controls say."""
        return request

    def load(self, parameters: Mapping[str, Any]) -> None:
        """Set the controls for the present task."""
        self.form.load(self.pickers.task.declaration, parameters)
        self.pickers.choose_axes(parameters.get("axes") or "")

    def update_controls(self) -> None:
        if not self._ready:
            return
        pickers, task = self.pickers, self.pickers.task
        wanted = [one.name for one in task.inputs if self.wants(one)]
        for name, box in pickers.others.items():
            box.visible = name in wanted
        siblings = pickers.siblings()
        pickers.together.visible = bool(siblings)
        self.form.show(
            task.declaration,
            (pickers.axes.value or "") + "C" * bool(siblings and pickers.together.value),
        )
        self._watcher.follow(
            [*siblings, pickers.image.value, *(box.value for box in pickers.others.values())]
        )
        self.live.update()

    def request(self) -> Request:
        pickers, task = self.pickers, self.pickers.task
        source, values = pickers.source(), self.form.values()
        arrays, code = {}, {}
        for one in filter(self.wants, task.inputs):
            layer = pickers.others[one.name].value
            if layer is not None:
                arrays[one.name] = (
                    lying_over(layer, pickers.image.value) if one.aligned else levels_of(layer)[0]
                )
                code[one.name] = f"{one.name} = {layer_code(layer.name, layer.multiscale)}"
            elif one.required or task.declaration.requires(one.name):
                raise ValueError(f"Choose a layer as '{one.label}'.")
        running = {name: values.pop(name) for name in (*RUNNING, "scheduler") if name in values}
        keywords = {"axes": source.axes, "spacing": source.spacing} | values
        revision = (self._watcher.revision, source.names, code)
        return self.completed(Request(task, source, keywords, arrays, code, running, {}, revision))

    def attempt(self, action: Callable[[], None]) -> None:
        """Do something, and show what goes wrong in the widget."""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            self.status.say(explain(error), error=True)

    def run(self) -> None:
        if not self.running.active:
            self.attempt(self._start)

    def _start(self) -> None:
        request = self.request()
        self.live.turn(False)

        def work(callback: Any) -> tuple[Answer, list[Planned]]:
            answer = solve(request, callback)
            return answer, list(self.present(answer))

        tol = request.keywords.get("tol", request.task.declaration.defaults["tol"])
        self.running.start(work, lambda both: self.finished(*both), tol)

    def finished(self, answer: Answer, planned: list[Planned]) -> list[Any]:
        self.answer, report = answer, answer.report
        added = [
            getattr(self.viewer, f"add_{kind}")(data, **keywords)
            for data, keywords, kind in planned
        ]
        where = " Computed on the GPU." * (report.backend == "cupy")
        self.status.say(
            f"{report}{where}".replace("the limit (max_iter)", "the iteration limit under Advanced")
        )
        self.status.draw(report.history, report.parameters["tol"])
        return list(map(unwrapped, added))

    def paint_button(self, name: str) -> Any:
        tooltip = (
            "Add an empty Labels layer that lies exactly over the image, and pick up the brush."
        )
        return button(
            "New layer to paint", tooltip, lambda: self.attempt(lambda: self._add_canvas(name))
        )

    def _add_canvas(self, name: str) -> None:
        source = self.pickers.source()
        axes = source.layer_axes.removeprefix("C")
        shape = Stack(source.data(), source.axes, ()).shape(axes)
        if np.prod(shape, dtype=float) <= _PAINTED_IN_MEMORY:
            data: Any = np.zeros(shape, np.uint16)
        else:
            import zarr

            data = zarr.zeros(
                shape, dtype=np.uint16, chunks=[512 if a in "YX" else 1 for a in axes]
            )
        label = self.pickers.others[name].label.lower()
        layer = self.viewer.add_labels(
            data, name=f"{source.names[0]} {label}", **vars(source.placement.last(len(axes)))
        )
        layer.mode = "paint"
        self.pickers.others[name].value = unwrapped(layer)

    def _lay_out(self) -> None:
        folded = column(self.extras, self.form.advanced, self.device, labels=False)
        self.advanced = QScrollArea()
        self.advanced.setWidget(folded.native)
        self.advanced.setWidgetResizable(True)
        self.advanced.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.advanced.setFrameShape(QScrollArea.Shape.NoFrame)
        self.advanced.hide()
        folded.insert(0, self.recipes.widget)
        folded.native.layout().addStretch()
        self._folded = folded
        self.unfold = button(
            "Advanced", "More options, recipes and batches.", self.advanced.setVisible, True
        )
        buttons = row(self.live.switch, self.live.flip)
        self.extend(
            [
                self.pickers.widget,
                self.form.main,
                buttons,
                self.running.widget,
                self.status.widget,
                self.unfold,
            ]
        )
        self.native.layout().addWidget(self.advanced, 1000)
        self.native.layout().addStretch(1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.min_width = 310
        slider: Any = self.form.fields["strength"].widget.native.findChild(QAbstractSlider)
        # Not a lambda: PySide would keep it, and with it the viewer, alive.
        slider.actionTriggered.connect(self._slider_touched)

    def _slider_touched(self, _: int) -> None:
        """Taking hold of the slider shows what it does."""
        self.live.turn(not self.running.active)

    def _warm_up(self, ticket: WorkItem) -> None:
        y, x = np.indices((48, 48))
        self.rehearse(
            np.random.default_rng(0)
            .poisson(20 + 100 * (np.hypot(y - 24, x - 24) < 14))
            .astype(np.uint16)
        )
        if not ticket.cancelled and (gpu := probe().name):
            ticket.post(
                setattr,
                self.device,
                "value",
                f"Computes large images on {gpu}, and others on the CPU.",
            )
