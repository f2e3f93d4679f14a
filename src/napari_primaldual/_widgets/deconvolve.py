"""The Deconvolve widget, which also zooms."""

from dataclasses import replace
from math import prod

from napari.layers import Image

from .._convex.arrays import Array, Spacing
from .._inputs.axes import spatial
from .._inputs.options import Keywords
from .._psf.models import MODELS
from .._solver.parallel import Callback
from .._tasks.deconvolve.api import deconvolve
from .._tasks.registry import Input
from .controls.fields import TextField, as_text, combo
from .layers.inputs import KEY, Source, shape_of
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
            option.name: TextField(option) for options in MODELS.values() for option in options
        }
        for name, field in self.numbers.items():
            field.set(_USUAL.get(name), None)
            field.on_change(self.update_controls)
        self.numbers["voxel"].hint("the layer's scale")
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
        names = [option.name for option in MODELS.get(self.blur.value, ())]
        for name, field in self.numbers.items():
            field.widget.visible = name in names

    def require(self) -> None:
        if self.blur.value == "none" and self.pickers.task.name == "deconvolve":
            raise ValueError("Choose the kind of 'Blur' that is to be undone.")
        if self.blur.value == "measured" and self.pickers.others["psf"].value is None:
            raise ValueError("Choose a layer as 'Measured PSF'.")
        for option in MODELS.get(self.blur.value, ()):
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
            own = self._psf_layer_spacing(spatial(request.source.axes))
            # A layer that was never given a scale says nothing of its voxel size.
            if set(own) - {1} and set(keywords["spacing"]) - {1}:
                keywords["psf_spacing"] = own
        return replace(request, keywords=keywords)

    def _psf_layer_spacing(self, space: str) -> Spacing:
        """The voxel size of the measured PSF, or nothing if it has other axes than `space`."""
        layer = self.pickers.others["psf"].value
        return Source.of([layer], space).spacing if layer.ndim == len(space) else ()

    def _number(self, name: str, request: Request) -> object:
        """One number of the PSF's model. A voxel size that is left out is that of the result."""
        value = self.numbers[name].get()
        if value is not None:
            return value
        sizes = request.source.sizes
        space = spatial(request.source.axes)
        if name == "voxel" and set(space) <= set(sizes):
            factor = request.keywords.get("factor", 1)
            factors = factor if isinstance(factor, tuple) else (factor,) * len(space)
            return tuple(sizes[a] / f for a, f in zip(space, factors, strict=False))
        raise ValueError(f"Fill in '{self.numbers[name].option.label}' of the blur.")

    def load(self, parameters: Keywords) -> None:
        super().load(parameters)
        psf = dict(parameters.get("psf") or {})
        without_model = "none" if self.pickers.others["psf"].value is None else "measured"
        self.blur.value = psf.pop("model", without_model)
        for name, value in psf.items():
            self.numbers[name].widget.value = as_text(value)

    def rehearse(self, image: Array, callback: Callback) -> None:
        deconvolve(image, 1.0, max_iter=1, callback=callback)
