"""The buttons that save what the strokes have taught, and load it for other images."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import ComboBox
from napari import Viewer
from qtpy.QtWidgets import QFileDialog, QWidget

from ..._estimation.classifier import Classifier, save_classifier
from ..files.in_use import files_of_layers
from ..request import Request
from ..training import classifier_of
from .dialogs import ask_to_save
from .fields import Field, button, row
from .run_buttons import RunButtons
from .status import Status

_CLASSIFIERS = "Classifiers (*.json)"


class ClassifierButtons:
    def __init__(
        self,
        parent: QWidget,
        viewer: Viewer,
        *,
        field: Field,
        strokes: ComboBox,
        status: Status,
        running: RunButtons,
        request: Callable[[], Request],
    ) -> None:
        """`field` holds the path of the classifier in use, and `strokes` the layer of strokes."""
        self._parent = parent
        self._viewer = viewer
        self._field = field
        self._strokes = strokes
        self._status = status
        self._running = running
        self._request = request
        save = button(
            "Save classifier",
            "Write what the strokes have taught to a file, and go on with that file.",
            lambda: status.attempt(self._ask_save),
        )
        load = button(
            "Load classifier",
            "Use what was taught on other images. Any strokes add to it.",
            lambda: status.attempt(self._ask_load),
        )
        self.widget = row(save, load)

    def _ask_save(self) -> None:
        name = Path(str(self._field.get() or "classifier")).with_suffix(".json")
        if path := ask_to_save(self._parent, "Save classifier", name, "Classifiers"):
            self.save(path)

    def _ask_load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self._parent, "Load classifier", "", _CLASSIFIERS)
        if path:
            self.load(Path(path))

    def save(self, path: Path) -> None:
        """The file then takes the place of the strokes, which would not fit the next image."""
        if self._running.active:
            raise ValueError("A run is under way. Wait for it, or cancel it.")
        request, spared = self._request(), files_of_layers(self._viewer)

        def write(classifier: Classifier) -> None:
            save_classifier(classifier, path, spared)
            self._field.set(str(path), None)
            self._strokes.value = None
            self._status.say(
                f"Saved {path}, which is now used in place of the strokes. To teach it more, "
                "choose another image, paint on a new layer, and save again."
            )

        self._running.start(
            lambda _: classifier_of(request),
            lambda classifier: self._status.attempt(lambda: write(classifier)),
            tol=0,
            stoppable=False,
        )

    def load(self, path: Path) -> None:
        labels = ", ".join(map(str, Classifier.load(path).labels))
        self._field.set(str(path), None)
        self._status.say(f"Loaded {path}, which knows the labels {labels}. Any strokes add to it.")
