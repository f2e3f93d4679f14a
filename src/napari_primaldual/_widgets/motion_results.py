"""What the Optical flow widget offers once it has a result: a plot, a table, and other layers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._execution.motion_tables import named
from .._execution.object_table import save_columns
from .._execution.results import DriftResult, FlowResult, StableResult
from .._inputs.axes import spatial
from .._solver.parallel import Callback
from .._solver.report import Progress
from .._storage.guard import check_file
from .chains import file_name
from .controls.dialogs import ask_to_save
from .controls.fields import button, column, row
from .controls.shift_plot import ShiftPlot
from .files.in_use import files_of_layers
from .layers.following import follower
from .layers.inputs import KEY, levels_of, unwrapped
from .layers.results import Planned, add_hidden, reveal
from .layers.transform import Placement
from .panel import Panel
from .request import Answer


def drift_in_micrometers(answer: Answer) -> str:
    """A sentence on the drift in the file's units, if it has them."""
    result, series = answer.result, answer.request.description
    space = spatial(series.axes)
    if not (isinstance(result, DriftResult) and set(space) <= set(series.sizes)):
        return ""
    farthest = np.linalg.norm(result.shifts * [series.sizes[a] for a in space], axis=1).max()
    return f"In the file's units, the drift reaches {farthest:.3g} µm."


class MotionResults:
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        attempt = panel.status.attempt
        self.save_shifts = button(
            "Save shifts",
            "Write the shift of each frame as CSV, in pixels and in the file's units.",
            lambda: attempt(lambda: self._ask_path("shifts")),
        )
        self.save_means = button(
            "Save table",
            "Write the mean speed, direction, divergence and curl of each frame and region as CSV.",
            lambda: attempt(lambda: self._ask_path("motion")),
        )
        self.move = button(
            "Move selected layers",
            "Move the images, labels or points that are selected in the layer list likewise.",
            lambda: attempt(self.move_selected),
        )
        self.plot = ShiftPlot()
        self.widget = column(row(self.save_shifts, self.save_means, self.move), labels=False)
        self.widget.native.layout().addWidget(self.plot)

    def show(self) -> None:
        """Offer what goes with the last run, for as long as its task is the one that is chosen."""
        answer = self._panel.answer
        result = (
            answer.result if answer and answer.request.task is self._panel.pickers.task else None
        )
        self.save_shifts.visible = isinstance(result, DriftResult)
        self.save_means.visible = isinstance(result, FlowResult)
        self.move.visible = isinstance(result, DriftResult | StableResult)
        self.plot.setVisible(isinstance(result, DriftResult))
        self.widget.visible = result is not None
        if answer and isinstance(result, DriftResult):
            letters = spatial(answer.request.source.axes)
            self.plot.draw(dict(zip(letters, result.shifts.T, strict=True)), result.flagged)

    def _last_answer(self) -> Answer:
        if self._panel.running.active:
            raise ValueError("A run is under way. Wait for it, or cancel it.")
        assert self._panel.answer
        return self._panel.answer

    def _ask_path(self, word: str) -> None:
        name = Path(f"{self._last_answer().request.source.names[0]}_{word}.csv")
        if path := ask_to_save(self._panel.native, "Save table", name, "Tables"):
            self.save(path, overwrite=True)

    def save(self, path: Path, overwrite: bool = False) -> None:
        panel, answer = self._panel, self._last_answer()
        check_file(path, files_of_layers(panel.viewer), overwrite=overwrite)
        result, request = answer.result, answer.request
        painted, regions = panel.pickers.others["regions"].value, None
        if isinstance(result, FlowResult) and painted is not None:
            if not request.source.placement.covers(Placement.of(painted)):
                raise ValueError(f"'{painted.name}' does not lie exactly over the image.")
            regions = levels_of(painted)[0]

        def work(callback: Callback) -> None:
            if isinstance(result, DriftResult):
                columns = result._table(request.description)
            else:
                assert isinstance(result, FlowResult)
                columns = result._table(
                    request.description, regions, lambda share: callback(Progress(share, None))
                )
            save_columns(path, named({"file": file_name(request)}, columns), overwrite)

        panel.running.start(work, lambda _: panel.status.say(f"Saved {path}."), 0, stoppable=False)

    def move_selected(self) -> None:
        panel, answer = self._panel, self._last_answer()
        selected = [
            unwrapped(one) for one in panel.viewer.layers if one in panel.viewer.layers.selection
        ]
        others = [layer for layer in selected if layer.metadata.get(KEY) != answer.recipe]
        if not others:
            raise ValueError("Select the layers that are to be moved in the layer list.")
        followers = [follower(layer, answer) for layer in others]
        panel.running.start(
            lambda callback: [follow(callback) for follow in followers],
            lambda plans: panel.running.deliver(self._adding(plans)),
            0,
            stoppable=False,
        )

    def _adding(self, plans: list[Planned]) -> Iterator[None]:
        for plan in plans:
            layer = add_hidden(self._panel.viewer, plan)
            yield
            reveal(layer)
            yield
        self._panel.status.say("Added " + ", ".join(f"'{p.keywords['name']}'" for p in plans) + ".")
