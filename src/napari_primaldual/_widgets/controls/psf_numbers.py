"""The boxes for the numbers of a PSF's model, which the image's file fills in where it can."""

from collections.abc import Callable, Mapping

from magicgui.widgets import Label
from qtpy.QtWidgets import QSizePolicy

from ..._inputs.description import Description
from ..._inputs.options import Keywords
from ..._psf.from_file import in_words, stated_optics
from ..._psf.models import MICROSCOPES, MODELS, OPTIONAL
from .fields import TextField, as_text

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
_HINTS = {"sample_index": "as the immersion", "depth": "at the coverslip"}
_IN_FILES = ("na", "wavelength", "index")


class PsfNumbers:
    def __init__(self, changed: Callable[[], None]) -> None:
        options = {option.name: option for each in _BOXES.values() for option in each}
        names = sorted(options, key=lambda name: name in OPTIONAL)
        self.fields = {name: TextField(options[name]) for name in names}
        self._stated: Mapping[str, object] = {}
        """What the file of the present image says."""
        for name, field in self.fields.items():
            field.set(_USUAL.get(name), None)
            field.widget.native.setPlaceholderText(_HINTS.get(name, ""))
            field.on_change(changed)
        self.line = Label(name="optics_source")
        self.line.native.setWordWrap(True)
        self.line.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show(self, kind: str, image: Description | None) -> None:
        """Show the boxes of one kind of blur, with the numbers of a newly chosen image."""
        names = [option.name for option in _BOXES.get(kind, ())]
        for name, field in self.fields.items():
            field.widget.visible = name in names
        self._follow(stated_optics(image) if image else {})
        self.line.visible = kind in MICROSCOPES
        self.line.value = self._sources()

    def values(self, kind: str) -> dict[str, object]:
        """Those of one kind of blur. A ValueError says what is mistyped or left empty."""
        found = {}
        for option in _BOXES.get(kind, ()):
            if (value := self.fields[option.name].get()) is not None:
                found[option.name] = value
            elif option.name not in OPTIONAL:
                raise ValueError(f"Fill in '{option.label}' of the blur.")
        return found

    def load(self, kind: str, numbers: Keywords) -> None:
        """Set the boxes from a recipe. The optics that it leaves to the file are this file's."""
        left = _IN_FILES if kind in MICROSCOPES else ()
        unset = dict.fromkeys((*OPTIONAL, *left)) | dict(self._stated)
        for name, value in (unset | dict(numbers)).items():
            self.fields[name].set(value, None)

    def _follow(self, stated: Mapping[str, object]) -> None:
        """A file's number replaces what is in the box, and does not stay for the next image."""
        for name in _IN_FILES:
            changed = stated.get(name) != self._stated.get(name)
            if changed and (name in stated or self._is_the_files(name)):
                with self.fields[name].widget.changed.blocked():
                    self.fields[name].set(stated.get(name, _USUAL[name]), None)
        self._stated = stated

    def _is_the_files(self, name: str) -> bool:
        text = self.fields[name].widget.value
        return name in self._stated and text == as_text(self._stated[name])

    def _sources(self) -> str:
        filed = [name for name in _IN_FILES if self._is_the_files(name)]
        changed = [name for name in _IN_FILES if name in self._stated and name not in filed]
        unknown = [name for name in _IN_FILES if name not in self._stated]
        sentences = (
            (filed, "From the file: {}."),
            (changed, "The file says otherwise of the {}."),
            (unknown, "Check the {}, which the file does not give."),
        )
        return " ".join(text.format(in_words(names)) for names, text in sentences if names)
