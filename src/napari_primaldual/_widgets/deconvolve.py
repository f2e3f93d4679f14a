"""The Deconvolve widget, which also zooms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari.layers import Image

from .._inputs.axes import spatial
from .._psf.models import MODELS
from .._tasks.deconvolve.api import deconvolve
from .._tasks.registry import Input
from .controls.fields import Field, as_text, combo
from .layers.inputs import Source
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
            option.name: Field(option) for options in MODELS.values() for option in options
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

    def update_controls(self) -> None:
        if hasattr(self, "numbers"):
            names = [option.name for option in MODELS.get(self.blur.value, ())]
            for name, field in self.numbers.items():
                field.widget.visible = name in names
        super().update_controls()

    def completed(self, request: Request) -> Request:
        kind, keywords = self.blur.value, dict(request.keywords)
        if request.task.name == "zoom" and "factor" not in keywords:
            raise ValueError("Say how many times finer the pixels should be, as 'Zoom'.")
        if kind in MODELS:
            keywords["psf"] = {"model": kind} | {
                o.name: self._number(o.name, request) for o in MODELS[kind]
            }
        elif kind == "none" and request.task.name == "deconvolve":
            raise ValueError("Choose the kind of blur that is to be undone.")
        elif "psf" in request.arrays and "psf_spacing" not in keywords:
            layer, space = self.pickers.others["psf"].value, spatial(request.source.axes)
            own = Source.of([layer], space).spacing if layer.ndim == len(space) else ()
            # A layer that was never given a scale says nothing of its voxel size.
            if set(own) - {1} and set(keywords["spacing"]) - {1}:
                keywords["psf_spacing"] = own
        return replace(request, keywords=keywords)

    def _number(self, name: str, request: Request) -> Any:
        value, sizes, space = (
            self.numbers[name].get(),
            request.source.sizes,
            spatial(request.source.axes),
        )
        if value is None and name == "voxel" and set(space) <= set(sizes):
            factor = request.keywords.get("factor", 1)
            factors = factor if isinstance(factor, tuple) else (factor,) * len(space)
            return tuple(sizes[a] / f for a, f in zip(space, factors, strict=False))
        if value is None:
            raise ValueError(f"Fill in '{self.numbers[name].option.label}' of the blur.")
        return value

    def load(self, parameters: Mapping[str, Any]) -> None:
        super().load(parameters)
        psf = dict(parameters.get("psf") or {})
        self.blur.value = psf.pop(
            "model", "none" if self.pickers.others["psf"].value is None else "measured"
        )
        for name, value in psf.items():
            self.numbers[name].widget.value = as_text(value)

    def rehearse(self, image: Any) -> None:
        deconvolve(image, 1.0, max_iter=1)
