"""The buttons that save, load and repeat what a widget is set to."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from magicgui.widgets import PushButton
from napari import Viewer
from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from ..._inputs.options import Keywords
from ..._inputs.stack import as_sliceable
from ..._io.batch_report import report_paths
from ..._io.batch_summary import Summary
from ..._io.image_file import Picture
from ..._io.methods.text import methods_text
from ..._io.methods.values import joined
from ..._io.read import read_pictures
from ..._io.recipe_files import load_recipe
from ..._io.workflows import INPUT, Workflow
from ..._psf.models import missing_from
from ..._solver.parallel import Callback
from ..._storage.guard import check_file
from ..._tasks.registry import Input
from .. import export
from ..chains import (
    caveats,
    first_request,
    fixed_or_lost,
    lost_dots,
    steps_in_words,
    to_repeat,
    unknown_past,
)
from ..channel_values import KeptValues
from ..files.in_use import files_in_use, files_of_layers
from ..files.waiting import with_progress
from ..for_files import settings_of
from ..layers.file_behind import record_of_whole
from ..layers.inputs import file_of, unwrapped
from ..layers.records import keep
from ..lineage import lineage_of
from ..request import Answer, Request
from .dialogs import ask_to_save
from .fields import button, column, row
from .form import Form
from .pickers import Pickers
from .run_buttons import RunButtons
from .status import Status

_RECIPES = "Recipes (*.json)"


class _Loaded(NamedTuple):
    """A recipe that holds more than one widget's controls can."""

    name: str
    workflow: Workflow
    controls: object
    """What they said once it was loaded."""


class RecipeButtons:
    def __init__(
        self,
        parent: QWidget,
        viewer: Viewer,
        *,
        pickers: Pickers,
        status: Status,
        running: RunButtons,
        request: Callable[[], Request],
        for_recipe: Callable[[Request], Request],
        form: Form,
        own_settings: Callable[[], object],
        set_controls: Callable[[Keywords], None],
        last_answer: Callable[[], Answer | None],
        end_preview: Callable[[], None],
    ) -> None:
        """`request` reads the widget's controls, and `set_controls` writes them."""
        self._parent = parent
        self._viewer = viewer
        self._pickers = pickers
        self._status = status
        self._running = running
        self._request = request
        self._for_recipe = for_recipe
        self.kept = KeptValues()
        self._form = form
        self._own_settings = own_settings
        self._loaded: _Loaded | None = None
        self._set_controls = set_controls
        self._last_answer = last_answer
        self._end_preview = end_preview

        def make(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
            return button(text, tooltip, lambda: status.attempt(action))

        save = make(
            "Save recipe",
            "Write these settings to a file, with those of the steps that made the layer.",
            self._ask_save,
        )
        load = make("Load recipe", "Take the settings from a file.", self._ask_load)
        copy = make("Copy as Python", "Put the same call on the clipboard.", self.copy)
        apply = make(
            "Apply to a folder",
            "Run these settings, after the steps that made the layer, on each file in a folder.",
            self._ask_folders,
        )
        freeze = make(
            "Keep the measured values",
            "Fill in what the last run chose by itself, to treat other images just the same.",
            self.freeze,
        )
        methods = make(
            "Copy methods text",
            "Put a paragraph for a paper on the clipboard, with the values of the last run.",
            self.copy_methods,
        )
        self.widget = column(row(save, load), row(copy, apply), methods, freeze, labels=False)

    def _ask_save(self) -> None:
        name = Path(f"{self._pickers.task.name}.json")
        if path := ask_to_save(self._parent, "Save recipe", name, "Recipes"):
            self.save(path)

    def _ask_load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self._parent, "Load recipe", "", _RECIPES)
        if path:
            self.load(Path(path))

    def _ask_folders(self) -> None:
        source = QFileDialog.getExistingDirectory(
            self._parent, "The folder of images", self._folder_of_image()
        )
        if not source:
            return
        target = QFileDialog.getExistingDirectory(
            self._parent, "A folder for the results", str(Path(source).parent)
        )
        if target:
            start = partial(self.apply, Path(source), Path(target))
            if self._untouched_recipe():  # It needs no layer.
                start()
            else:
                self._pickers.calibration.then(self._running, lambda: self._status.attempt(start))

    def _folder_of_image(self) -> str:
        """That of the file with which the chain starts, if there is one."""
        layer = self._pickers.image.value
        if layer is None:
            return ""
        maker = lineage_of([layer]).maker
        record = first_request(maker).source.belief.record if maker else None
        path = record.path if record else file_of(layer)
        return str(Path(path).parent) if path else ""

    def _to_repeat(self) -> tuple[Request, list[str]]:
        """What a recipe is to hold, and the sentences that tell the user so."""
        chosen, last = self._for_recipe(self._request()), self._last_answer()
        request = to_repeat(chosen, last.request if last else None)
        told = [steps_in_words(request), *caveats(request)]
        if request is not chosen:
            told.insert(0, f"The settings are those that made '{chosen.source.names[0]}'.")
        if self._loaded:
            told.insert(0, f"These are the widget's steps, and not those of {self._loaded.name}.")
        return request, list(filter(None, told))

    def save(self, path: Path) -> None:
        (request, told), in_use = self._to_repeat(), files_in_use(self._viewer)
        check_file(path, files_of_layers(self._viewer))
        saved = with_progress(
            f"Saving {path.name}…", lambda _: export.save(request, path, in_use), cancellable=False
        )
        told += fixed_or_lost(request, Workflow.of(saved))
        self._status.answer(" ".join([f"Saved {path}.", *told]))

    def load(self, path: Path) -> None:
        """Set the controls from a recipe, and open the files that it names as layers."""
        loaded = load_recipe(path)
        steps = Workflow.of(loaded).steps
        step = next((one for one in steps[::-1] if self._pickers.has(one.recipe.task)), steps[-1])
        recipe = step.recipe
        files = {name: file for name, file in recipe.inputs.items() if "{stem}" not in file.name}
        pictures = with_progress(
            f"Opening the images of {path.name}…",
            lambda _: {name: read_pictures(file)[0] for name, file in files.items()},
            cancellable=False,
        )
        if not self._pickers.choose_task(recipe.task):
            raise ValueError(
                f"{path.name} is a recipe for {recipe.task.name}. Load it in that task's widget."
            )
        image = self._pickers.image.value
        for one in recipe.task.inputs:
            box = self._pickers.others[one.name]
            if one.name in pictures:
                box.value = self._add_input(one, pictures[one.name], files[one.name].stem, image)
            elif one.name not in recipe.inputs:
                box.value = None
        if image:  # A new layer may have taken its place.
            self._pickers.image.value = image
        self.kept = KeptValues.of(step.channels, recipe.parameters)
        if len(step.channels) > 1:
            self._pickers.together.value = True
        self._set_controls(recipe.parameters)
        if not isinstance(loaded, Workflow):
            psf = recipe.parameters.get("psf")
            # The boxes cannot say that the optics are left to each file.
            by_file = isinstance(psf, Mapping) and missing_from(psf)
            self._loaded = (
                _Loaded(path.name, Workflow.of(loaded), self._controls()) if by_file else None
            )
            self._status.say(f"Loaded {path}.")
            return
        self._loaded = _Loaded(path.name, loaded, self._controls())
        taken = "the file" if step.image == INPUT else f"the result of '{step.image}'"
        if step.channels:
            word = "channels" if len(step.channels) > 1 else "channel"
            taken = f"the {word} {joined(map(repr, step.channels))} of {taken}"
        self._status.answer(
            f"Loaded the step '{step.name}' of {path}, which works on {taken}. Run does only that "
            "step. 'Apply to a folder' does the whole recipe, unless you change a setting or "
            "choose a result as the Image."
        )

    def _controls(self) -> object:
        """It differs once the user has changed what the task would do to an image."""
        layers = (box.value for box in self._pickers.others.values())
        chosen = [None if layer is None else layer.unique_id for layer in layers]
        return self._pickers.task.name, self._form.model(), self._own_settings(), chosen

    def _add_input(self, one: Input, picture: Picture, name: str, image: Layer | None) -> Layer:
        """A new layer of a recipe's mask, PSF or strokes. An aligned one lies over `image`."""
        data = as_sliceable(picture.data)
        placement = {}
        if one.aligned and image and data.ndim <= image.ndim:
            placement = vars(self._pickers.source().placement.last(data.ndim))
        add = self._viewer.add_labels if one.labels else self._viewer.add_image
        layer = unwrapped(add(data, name=name, **placement))
        if not one.aligned:
            keep(layer, record_of_whole(picture, layer))
        return layer

    def copy(self) -> None:
        """Put the same call, as Python, on the clipboard."""
        clipboard = QApplication.clipboard()
        assert clipboard
        clipboard.setText(export.as_python(self._request()))
        self._status.say("Copied. Paste it into napari's console, or into a script.")

    def copy_methods(self) -> None:
        """Of the last run, and of the steps that made its input."""
        answer, clipboard = self._last_answer(), QApplication.clipboard()
        if answer is None:
            raise ValueError("Press Run first, so that there are values to state.")
        assert clipboard
        measured = (answer.request.measured or answer.request).source.description.history
        history = next(iter(answer.descriptions.values())).history
        if name := unknown_past(answer.request):
            clipboard.setText(f"[Say here how '{name}' was made.] {methods_text(history)}")
            self._status.answer(f"Copied. The steps that made '{name}' are not known, so add them.")
            return
        clipboard.setText(methods_text(history, None if answer.table is None else measured))
        self._status.say("Copied. Paste it into your manuscript.")

    def freeze(self) -> None:
        """Set the controls to the values that the last run measured."""
        answer = self._last_answer()
        if answer is None:
            raise ValueError("Press Run first, so that there are measured values to keep.")
        self._pickers.choose_task(answer.request.task)
        measured = {**answer.request.keywords, **answer.report.parameters, "strength": 1.0}
        settings = settings_of(answer.request, measured)
        names = [channel.name for channel in answer.request.description.channels]
        self.kept = KeptValues.of(names, settings)
        self._set_controls(settings)
        self._status.say("The settings are now those that the last run measured.")

    def apply(self, source: Path, target: Path) -> None:
        """Start a batch over the files in the folder `source`, into the folder `target`."""
        if self._running.active:
            raise ValueError("A run is under way. Wait for it, or cancel it.")
        batch, told = self._batch()
        self._end_preview()

        def done(summary: Summary) -> None:
            counts, *files = export.listing(summary, self._status.reword)
            _, page = report_paths(target)
            if page.exists() and page not in summary.failed:
                counts += f" Open {page.name} there to check the results."
            lines = [f"{target}: {counts}", *told, *files]
            self._status.answer("\n".join(lines), error=bool(summary.failed))
            self._status.plot.draw((), 0)

        self._running.start(partial(batch, source, target), done, tol=0, stoppable=False)

    def _batch(self) -> tuple[Callable[[Path, Path, Callback], Summary], list[str]]:
        """What 'Apply to a folder' runs, and the sentences that tell the user so."""
        if loaded := self._untouched_recipe():
            names = ", then ".join(f"'{step.name}'" for step in loaded.workflow.steps)
            run = partial(export.run_on_folder, loaded.workflow, self._form.where_it_runs())
            return run, [f"This was {loaded.name}, as it was saved: {names}."]
        request, told = self._to_repeat()
        return partial(export.apply_to_folder, request), [*told, *lost_dots(request)]

    def _untouched_recipe(self) -> _Loaded | None:
        """The one that was loaded, unless the user has gone on to a job of their own."""
        loaded, image = self._loaded, self._pickers.image.value
        if not loaded or (image is not None and lineage_of([image]).maker):
            return None
        return loaded if loaded.controls == self._controls() else None
