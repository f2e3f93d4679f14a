"""The Deconvolve widget, which also zooms."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import prod

from napari.layers import Image, Layer

from .._convex.arrays import Array
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._psf.models import MICROSCOPES, MODELS, checked_optics, for_each_channel
from .._solver.parallel import Callback
from .._tasks.deconvolve.api import deconvolve
from .._tasks.registry import Input
from .controls.fields import TextField, button, combo, row
from .controls.psf_numbers import PsfNumbers
from .layers.belief import Belief
from .layers.inputs import KEY, Source, channels_of_file, made_by, other_channels, shape_of
from .layers.parts import stacked
from .layers.psf import voxel_of_result, with_measured_psf
from .layers.psf_channels import channels_of, in_file_order, with_paired_psf
from .layers.psf_layer import psf_in_use, psf_of_beads
from .layers.results import Planned, add_hidden, reveal
from .panel import Panel
from .request import Answer, Request

_KINDS = {
    "gaussian": "Gaussian",
    "measured": "Measured (a layer)",
    "widefield": "Wide-field microscope",
    "confocal": "Confocal microscope",
    "motion": "Motion",
    "none": "None",
}
_DISTIL = "press 'Distil beads' before you run."
_MAKE_PSFS = ("psf", "distill_psf")


class Deconvolve(Panel):
    TASKS = {"Deconvolve": "deconvolve", "Zoom to finer pixels": "zoom"}  # noqa: RUF012

    def build(self) -> None:
        choices = [(label, kind) for kind, label in _KINDS.items()]
        self.blur = combo(
            label="Blur",
            name="blur_kind",
            choices=choices,
            tooltip="How the microscope spreads a point of light.",
        )
        self.blur.changed.connect(self.update_controls)
        self.optics = PsfNumbers(self.update_controls)
        self.numbers = self.optics.fields
        box = self.pickers.widget
        for widget in (self.blur, *(field.widget for field in self.numbers.values())):
            box.insert(box.index(self.pickers.others["psf"]), widget)
        self.show_psf = button(
            "Show PSF",
            "Add the point spread function as a layer, just as the run would use it.",
            partial(self._when_ready, self._show_psf),
        )
        self.distill = button(
            "Distil beads",
            "Average the beads in the 'Measured PSF' layer into one PSF, and use that.",
            partial(self._when_ready, self._distill),
        )
        self.pickers.calibration.widget.extend([self.optics.line, row(self.distill, self.show_psf)])
        self.form.fields["factor"].set(2, None)
        self.live.switch.native.toggled.connect(self._uncover)

    def suggest(self) -> None:
        if self.pickers.suggest("psf", Image, "psf"):
            self.blur.value = "measured"

    def wants(self, one: Input) -> bool:
        return bool(self.blur.value == "measured")

    def show_own_controls(self) -> None:
        self.optics.show(self.blur.value, self._description())
        self.show_psf.visible = self.blur.value != "none"
        self.distill.visible = self.blur.value == "measured"
        psf_spacing = self.form.fields["psf_spacing"]
        assert isinstance(psf_spacing, TextField)
        psf_spacing.hint("its layer's, in µm")

    def _description(self) -> Description | None:
        """That of the chosen layer, or of all its channels if they are run together."""
        if self.pickers.image.value is None:
            return None
        parts = [Belief.of(layer).description for layer in self.pickers.chosen()]
        return stacked(parts[0], parts) if len(parts) > 1 else parts[0]

    def require(self) -> None:
        if self.blur.value == "none" and self.pickers.task.name == "deconvolve":
            raise ValueError("Choose the kind of 'Blur' that is to be undone.")
        if self.blur.value == "measured":
            self._measured()
        self.optics.values(self.blur.value)

    def _measured(self) -> Image:
        layer: Image | None = self.pickers.others["psf"].value
        if layer is None:
            raise ValueError("Choose a layer as 'Measured PSF'.")
        return layer

    def caution(self) -> str:
        image, psf = self.pickers.image.value, self.pickers.others["psf"].value
        if self.blur.value == "measured":
            if "beads" in psf.name.lower() and KEY not in psf.metadata:
                return f"If '{psf.name}' shows more than one bead, {_DISTIL}"
            if prod(shape_of(psf)) > prod(shape_of(image)):
                return (
                    f"The PSF '{psf.name}' is larger than '{image.name}'. If it is a field of "
                    f"beads, {_DISTIL} If not, are the two swapped?"
                )
        if "psf" in image.name.lower() and KEY not in image.metadata:
            return f"'{image.name}' is chosen as the 'Image', but its name says that it is a PSF."
        if self.blur.value in MICROSCOPES and not self.pickers.calibration.busy:
            return self._doubts_about_optics(self.request())
        return ""

    @staticmethod
    def _doubts_about_optics(request: Request) -> str:
        stack = Stack(request.source.data(), request.source.axes, ())
        space = spatial(stack.axes)
        notes: list[str] = []
        for model in for_each_channel(request.keywords["psf"], stack.length("C")):
            checked_optics(model, space, stack.shape(space), notes)
        return " ".join(dict.fromkeys(notes))

    def own_settings(self) -> object:
        return self.blur.value, [field.widget.value for field in self.optics.fields.values()]

    def completed(self, request: Request) -> Request:
        kind = self.blur.value
        keywords = dict(request.keywords)
        if request.task.name == "zoom" and "factor" not in keywords:
            raise ValueError("Say how many times finer the pixels should be, as 'Zoom'.")
        if kind in MODELS:
            keywords["psf"] = {"model": kind} | self.optics.values(kind)
        if kind in MICROSCOPES:
            space = spatial(request.source.axes)
            if not (voxel := voxel_of_result(request.description.sizes, space, keywords)):
                raise ValueError(f"Fill in 'Voxel size (µm)' along {', '.join(space)}.")
            keywords["psf"]["voxel"] = voxel
        request = replace(request, keywords=keywords)
        if "psf" not in request.arrays:
            return request
        request = with_paired_psf(request, self._measured(), self._psf_layers())
        return (
            request if "psf_spacing" in keywords else with_measured_psf(request, self._measured())
        )

    def _psf_layers(self) -> list[Layer]:
        """The chosen PSF and the other channels of its file, in the file's order."""
        chosen = self._measured()
        layers = in_file_order(channels_of_file(chosen, self.pickers.layers(Image)))
        return [chosen] if self.pickers.image.value in layers else layers

    def remark(self, answer: Answer) -> str:
        return answer.request.remark

    def finished(self, added: list[Layer]) -> None:
        self._uncover(True)

    def _uncover(self, wanted: bool) -> None:
        """Hide PSFs and beads, which lie over the image that a result is compared with."""
        if wanted:
            made = [one for one in self.pickers.layers(Image) if made_by(one) in _MAKE_PSFS]
            self._hide([*made, *self._psfs_in_use()])

    def _psfs_in_use(self) -> list[Layer]:
        chosen = self.blur.value == "measured" and self.pickers.others["psf"].value is not None
        return self._psf_layers() if chosen else []

    def _hide(self, layers: list[Layer]) -> None:
        for layer in layers:
            if layer is not self.pickers.image.value:
                layer.visible = False

    def load(self, parameters: Keywords) -> None:
        super().load(parameters)
        psf = dict(parameters.get("psf") or {})
        without_model = "none" if self.pickers.others["psf"].value is None else "measured"
        self.blur.value = psf.pop("model", without_model)
        if "voxel" in psf:
            self.pickers.calibration.offer_voxel(psf.pop("voxel"), parameters)
        self.optics.load(self.blur.value, psf)

    def rehearse(self, image: Array, callback: Callback) -> None:
        deconvolve(image, 1.0, max_iter=1, callback=callback)

    def _when_ready(self, action: Callable[[], None]) -> None:
        if not self.running.active:
            self.pickers.calibration.then(self.running, partial(self.status.attempt, action))

    def _show_psf(self) -> None:
        request = self.request()
        self._add_psf(partial(psf_in_use, request, self._plane(request.source)), use=False)

    def _distill(self) -> None:
        """For an image of several channels, the beads' other channels are distilled too."""
        layer, layers = self._measured(), self._psf_layers()
        if len(layers) == 1 or not channels_of(layers):  # Only their order can pair them.
            image, own = self.pickers.source(), self.pickers.chosen()
            if len(layers) == 1:
                free = [one for one in self.pickers.layers(Image) if one not in own]
                layers = other_channels(layer, free)
            if len(layers) != Stack(image.data(), image.axes, ()).length("C"):
                layers = [layer]
        beads = Source.of(layers, Belief.of(layer))
        self._add_psf(partial(psf_of_beads, beads, self._plane(beads)), use=True)

    def _plane(self, source: Source) -> float:
        """The depth that is on show, in the world."""
        axes = source.layer_axes
        return float(self.viewer.dims.point[axes.index("Z") - len(axes)]) if "Z" in axes else 0.0

    def _add_psf(self, make: Callable[[], tuple[Planned, str]], use: bool) -> None:
        def steps(plan: Planned, told: str) -> Iterator[None]:
            layer = add_hidden(self.viewer, plan)
            yield
            reveal(layer)
            if use:
                self._hide(self._psfs_in_use())
                self.pickers.others["psf"].value = layer
            self.status.say(self.status.reword(told))

        self.live.turn(False)
        self.running.start(
            lambda _: make(), lambda made: self.running.deliver(steps(*made)), 0, stoppable=False
        )
