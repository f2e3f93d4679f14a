"""The Deconvolve widget, which also zooms."""

from dataclasses import replace
from math import prod

from napari.layers import Image

from .._convex.arrays import Array
from .._inputs.axes import spatial
from .._inputs.options import Keywords
from .._psf.models import MODELS
from .._solver.parallel import Callback
from .._tasks.deconvolve.api import deconvolve
from .._tasks.registry import Input
from .controls.fields import TextField, as_text, combo
from .layers.inputs import KEY, shape_of
from .layers.psf import voxel_of_result, with_measured_psf
from .panel import Panel
from .request import Request

_KINDS = {
    "gaussian": "Gaussian",
    "measured": "Measured (a layer)",
    "widefield": "Wide-field microscope",
    "confocal": "Confocal microscope",
    "motion": "Motion",
    "none": "None",
}
_BOXES = {kind: [o for o in options if o.name != "voxel"] for kind, options in MODELS.items()}
"""The voxel size is the layer's, and has its box beside the axes."""
_USUAL = {
    "sigma": 1.0,
    "length": 9.0,
    "angle": 0.0,
    "na": 1.4,
    "wavelength": 0.52,
    "index": 1.515,
    "pinhole": 1.0,
}
"""What the boxes start with. The optics are those of green light and an oil objective."""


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
        self.numbers = {
            option.name: TextField(option) for options in _BOXES.values() for option in options
        }
        for name, field in self.numbers.items():
            field.set(_USUAL.get(name), None)
            field.on_change(self.update_controls)
        box = self.pickers.widget
        for widget in (self.blur, *(field.widget for field in self.numbers.values())):
            box.insert(box.index(self.pickers.others["psf"]), widget)
        self.form.fields["factor"].set(2, None)

    def suggest(self) -> None:
        if self.pickers.suggest("psf", Image, "psf"):
            self.blur.value = "measured"

    def wants(self, one: Input) -> bool:
        return bool(self.blur.value == "measured")

    def show_own_controls(self) -> None:
        names = [option.name for option in _BOXES.get(self.blur.value, ())]
        for name, field in self.numbers.items():
            field.widget.visible = name in names

    def require(self) -> None:
        if self.blur.value == "none" and self.pickers.task.name == "deconvolve":
            raise ValueError("Choose the kind of 'Blur' that is to be undone.")
        if self.blur.value == "measured" and self.pickers.others["psf"].value is None:
            raise ValueError("Choose a layer as 'Measured PSF'.")
        for option in _BOXES.get(self.blur.value, ()):
            self.numbers[option.name].get()

    def caution(self) -> str:
        image, psf = self.pickers.image.value, self.pickers.others["psf"].value
        if self.blur.value == "measured" and prod(shape_of(psf)) > prod(shape_of(image)):
            return f"The PSF '{psf.name}' is larger than '{image.name}'. Are the two swapped?"
        if "psf" in image.name.lower() and KEY not in image.metadata:
            return f"'{image.name}' is chosen as the 'Image', but its name says that it is a PSF."
        return ""

    def completed(self, request: Request) -> Request:
        kind = self.blur.value
        keywords = dict(request.keywords)
        if request.task.name == "zoom" and "factor" not in keywords:
            raise ValueError("Say how many times finer the pixels should be, as 'Zoom'.")
        if kind in MODELS:
            keywords["psf"] = {"model": kind} | {
                o.name: self._number(o.name, request) for o in MODELS[kind]
            }
        elif "psf" in request.arrays and "psf_spacing" not in keywords:
            return with_measured_psf(request, self.pickers.others["psf"].value)
        return replace(request, keywords=keywords)

    def _number(self, name: str, request: Request) -> object:
        """One number of the PSF's model. Its voxel size is that of the result."""
        if name == "voxel":
            space = spatial(request.source.axes)
            if voxel := voxel_of_result(request.description.sizes, space, request.keywords):
                return voxel
            raise ValueError(f"Fill in 'Voxel size (µm)' along {', '.join(space)}.")
        if (value := self.numbers[name].get()) is not None:
            return value
        raise ValueError(f"Fill in '{self.numbers[name].option.label}' of the blur.")

    def load(self, parameters: Keywords) -> None:
        super().load(parameters)
        psf = dict(parameters.get("psf") or {})
        without_model = "none" if self.pickers.others["psf"].value is None else "measured"
        self.blur.value = psf.pop("model", without_model)
        if "voxel" in psf:
            self.pickers.calibration.offer_voxel(psf.pop("voxel"), parameters)
        for name, value in psf.items():
            self.numbers[name].widget.value = as_text(value)

    def rehearse(self, image: Array, callback: Callback) -> None:
        deconvolve(image, 1.0, max_iter=1, callback=callback)
