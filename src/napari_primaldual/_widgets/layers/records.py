"""What a layer's metadata holds of its description. It is plain data, so it can be copied."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, TypeAlias

from napari.layers import Layer

from ..._inputs.description import Description
from ..._inputs.description_format import as_plain, from_plain
from .traits import Traits

KEY = "napari-primaldual"
"""Under this, the metadata of a result holds its recipe."""
PREVIEW = KEY + " preview"
"""The key in the metadata of a preview, which is never an input."""
RECORD = KEY + " description"
CORRECTION = KEY + " correction"
FLOW = "flow"
"""Under this, the metadata of a layer of arrows holds the motion of every pixel."""

Basis: TypeAlias = Literal["file", "input", "layer", "typed", "guess"]
"""Where a belief comes from. That of a result comes from its "input"."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a file or a run says of a layer. What is set on the layer afterwards overrides it."""

    description: Description | None
    """None where the file has been asked and cannot say."""
    traits: Traits
    """The layer's, as they were when this held."""
    basis: Basis
    guessed: bool = False
    """The axes are a guess."""
    path: str = ""
    image: int = 0
    """Which of the file's images it is."""
    channel: tuple[int, int] | None = None
    """Which of that image's channels it is, and of how many, if it is just one."""
    file_axes: str = ""
    """Those of that image, or of the flow behind arrows. The layer may have fewer."""
    repeated: str = ""
    """The axes along which a result is only repeated, so as to lie over its input."""
    component: str = ""
    """The axis along which it gives the motion, if it is a part of a flow."""
    name: str = ""
    colormap: str = ""
    """The names that the layer and its colormap were given."""

    @classmethod
    def within(cls, metadata: Mapping[str, Any]) -> "Record | None":
        if RECORD not in metadata:
            return None
        plain = dict(metadata[RECORD])
        plain["traits"] = Traits(**_with_tuples(plain["traits"]))
        guesses = tuple(plain.pop("guesses"))
        if plain["description"]:
            plain["description"] = replace(from_plain(plain["description"]), guesses=guesses)
        return cls(**plain)

    def as_metadata(self) -> dict[str, object]:
        plain = vars(self) | {"traits": asdict(self.traits), "guesses": ()}
        if self.description:
            plain["description"] = as_plain(self.description)
            plain["guesses"] = self.description.guesses
        return {RECORD: plain}


@dataclass(frozen=True, kw_only=True)
class Correction:
    """What the user has typed or chosen for a layer, each with the layer's traits at that time."""

    axes: str = ""
    axes_traits: Traits | None = None
    sizes: Mapping[str, float] = field(default_factory=dict)
    sizes_traits: Traits | None = None

    @classmethod
    def within(cls, metadata: Mapping[str, Any]) -> "Correction":
        plain = dict(metadata.get(CORRECTION, {}))
        for name in ("axes_traits", "sizes_traits"):
            if plain.get(name):
                plain[name] = Traits(**_with_tuples(plain[name]))
        return cls(**plain)

    def as_metadata(self) -> dict[str, object]:
        return {CORRECTION: asdict(self)}


def keep(layer: Layer, what: Record | Correction) -> None:
    """Store it in the layer, in such a way that each widget hears of it."""
    layer.metadata = {**layer.metadata, **what.as_metadata()}


def _with_tuples(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Metadata that has been through JSON has lists in their place."""
    return {k: tuple(value) if isinstance(value, list) else value for k, value in plain.items()}
