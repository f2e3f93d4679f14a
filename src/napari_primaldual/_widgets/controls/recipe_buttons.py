"""The buttons that save, load and repeat what a widget is set to."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QApplication, QFileDialog

from ..._inputs.stack import as_sliceable
from ..._io.batch import Summary
from ..._io.read import read_pictures
from ..._io.recipes import load_recipe
from .. import export
from .fields import button, column, row
from .pickers import unwrapped

if TYPE_CHECKING:
    from ..panel import Panel

_RECIPES = "Recipes (*.json)"


class RecipeButtons:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel

        def make(text: str, tooltip: str, action: Callable[[], None]) -> object:
            return button(text, tooltip, lambda: panel.attempt(action))

        self.widget = column(
            row(
                make(
                    "Save recipe",
                    "Write these settings to a file, for the command line or for later.",
                    self._ask_save,
                ),
                make("Load recipe", "Take the settings from a file.", self._ask_load),
            ),
            row(
                make("Copy as Python", "Put the same call on the clipboard.", self.copy),
                make(
                    "Apply to a folder",
                    "Run these settings on each image file in a folder.",
                    self._ask_folders,
                ),
            ),
            make(
                "Keep the measured values",
                "Fill in what the last run chose by itself, to treat other images just the same.",
                self.freeze,
            ),
            labels=False,
        )

    def _ask_save(self) -> None:
        name = f"{self._panel.pickers.task.name}.json"
        if path := QFileDialog.getSaveFileName(self._panel.native, "Save recipe", name, _RECIPES)[
            0
        ]:
            self.save(Path(path))

    def _ask_load(self) -> None:
        if path := QFileDialog.getOpenFileName(self._panel.native, "Load recipe", "", _RECIPES)[0]:
            self.load(Path(path))

    def _ask_folders(self) -> None:
        source = QFileDialog.getExistingDirectory(self._panel.native, "The folder of images")
        if source and (
            target := QFileDialog.getExistingDirectory(
                self._panel.native, "A folder for the results"
            )
        ):
            self.apply(Path(source), Path(target))

    def save(self, path: Path) -> None:
        export.save(self._panel.request(), path)
        self._panel.status.say(f"Saved {path}.")

    def load(self, path: Path) -> None:
        panel, recipe = self._panel, load_recipe(path)
        files = {name: file for name, file in recipe.inputs.items() if "{stem}" not in file.name}
        pictures = {name: read_pictures(file)[0] for name, file in files.items()}
        if not panel.pickers.choose_task(recipe.task):
            raise ValueError(
                f"{path.name} is a recipe for {recipe.task.name}. Load it in that task's widget."
            )
        image = panel.pickers.image.value
        for one in recipe.task.inputs:
            layer = None
            if one.name in pictures:
                data, where = as_sliceable(pictures[one.name].data), {}
                if one.aligned and image and data.ndim <= image.ndim:
                    where = vars(panel.pickers.source().placement.last(data.ndim))
                add = panel.viewer.add_labels if one.labels else panel.viewer.add_image
                layer = unwrapped(add(data, name=files[one.name].stem, **where))
            if layer or one.name not in recipe.inputs:
                panel.pickers.others[one.name].value = layer
        if image:
            panel.pickers.image.value = image
        panel.load(recipe.parameters)
        panel.status.say(f"Loaded {path}.")

    def copy(self) -> None:
        clipboard = QApplication.clipboard()
        assert clipboard
        clipboard.setText(export.as_python(self._panel.request()))
        self._panel.status.say("Copied. Paste it into napari's console, or into a script.")

    def freeze(self) -> None:
        panel, answer = self._panel, self._panel.answer
        if answer is None:
            raise ValueError("Press Run first, so that there are measured values to keep.")
        panel.pickers.choose_task(answer.request.task)
        panel.load({**answer.request.keywords, **answer.report.parameters, "strength": 1.0})
        panel.status.say("The settings are now those that the last run measured.")

    def apply(self, source: Path, target: Path) -> None:
        panel = self._panel
        if panel.running.active:
            raise ValueError("A run is under way. Wait for it, or cancel it.")
        request = panel.request()
        panel.live.turn(False)

        def done(summary: Summary) -> None:
            panel.status.say(f"{target}: {summary}", error=bool(summary.failed))

        panel.running.start(
            lambda progress: export.apply_to_folder(request, source, target, progress),
            done,
            0,
            stoppable=False,
        )
