"""Settings that are for particular channels, and their way to the channels of the same names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._inputs.camera import Camera
from .._inputs.options import Keywords
from .controls.fields import as_text
from .for_files import optics_of_layer
from .request import Request

_OTHER_LISTS = ("spacing", "psf_spacing", "factor", "labels")
"""Any other setting with several values has one for each channel."""


def is_for_its_channels(request: Request) -> bool:
    """Whether a setting would be wrong for other channels, or for these in another order."""
    values = _flat(request.keywords)
    if "wavelength" in optics_of_layer(request):  # Each file brings its own.
        del values["wavelength"]
    if "channel" in values or any(map(_has_several, values.items())):
        return True
    measured = isinstance(values.get("noise"), Camera) or "wavelength" in values
    if request.task.outputs[0] == "image":  # That of labels is a label.
        measured |= "background" in values
    return measured and bool(request.lineage.channels)


@dataclass(frozen=True)
class KeptValues:
    """Those that were kept from a run or loaded, with the names of the channels they are for."""

    names: Sequence[str] = ()
    values: Keywords = field(default_factory=dict)

    @classmethod
    def of(cls, names: Sequence[object], keywords: Keywords) -> "KeptValues":
        """Without distinct names, values can only go by their place."""
        texts = [name for name in names if isinstance(name, str)]
        return cls(texts, _flat(keywords)) if len(set(texts)) == len(names) > 1 else cls()

    def matched(self, request: Request) -> Request:
        """With each of them in the order of its channels. What was typed since stays as it is."""
        present = [channel.name for channel in request.description.channels]
        if not (present and all(present)) or present == list(self.names):
            return request
        keywords = dict(request.keywords)
        for name, value in _flat(keywords).items():
            if name not in self.values or as_text(value) != as_text(self.values[name]):
                continue
            if name == "channel" and value < len(self.names):
                keywords[name] = self._place(self.names[value], present, present)
            elif _has_several((name, value)) and len(value) == len(self.names):
                own = tuple(value[self._place(one, self.names, present)] for one in present)
                new = {name: own if len(own) > 1 else own[0]}
                keywords |= {"psf": {**keywords["psf"], **new}} if name == "wavelength" else new
        return replace(request, keywords=keywords)

    def _place(
        self, name: str | None, among: Sequence[str | None], present: Sequence[str | None]
    ) -> int:
        if name not in among:
            raise ValueError(
                f"Some settings are for the channels {', '.join(self.names)}, but the image has "
                f"{', '.join(map(str, present))}. Empty the boxes that hold a value for each "
                "channel or a channel's number, or type others."
            )
        return among.index(name)


def _flat(keywords: Keywords) -> dict[str, Any]:
    """Those that are set, with the wavelength of the PSF's model among them."""
    psf = keywords.get("psf")
    wavelength = psf.get("wavelength") if isinstance(psf, Mapping) else None
    every = {**keywords, "wavelength": wavelength}
    return {name: value for name, value in every.items() if value is not None}


def _has_several(setting: tuple[str, object]) -> bool:
    name, value = setting
    return name not in _OTHER_LISTS and isinstance(value, tuple) and len(value) > 1
