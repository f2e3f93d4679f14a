"""From the layers that are to be saved to one picture, with all that is believed of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._convex.arrays import Sliceable
from ..._inputs.axes import LETTERS, spatial
from ..._inputs.description import Channel, Description
from ..._inputs.stack import as_sliceable
from ..._io.image_file import Picture
from ..layers.belief import Belief, believed
from ..layers.file_behind import record_from_file
from ..layers.inputs import Stacked, different_images
from ..layers.parts import along, stacked
from ..layers.records import FLOW, KEY, PREVIEW, Record
from ..layers.traits import Traits, names_each
from ..layers.wording import in_words
from .colors import color_of


@dataclass(frozen=True)
class Saved:
    """A layer as napari hands it to a writer."""

    data: Any
    keywords: Mapping[str, Any]
    kind: str
    file: Path | None = None
    """The one behind it, if that has yet to be asked for its description."""

    @property
    def name(self) -> str:
        return self.keywords["name"]

    @property
    def finest(self) -> Sliceable:
        return self.data[0] if self.keywords.get("multiscale") else self.data


def picture_of(layers: Sequence[Saved]) -> tuple[Picture, list[str]]:
    """Several layers are the channels of one picture. The sentences say what the user must know."""
    beliefs = [_belief(layer) for layer in layers]
    parts = [
        _flow(layer, belief) if layer.kind == "vectors" else _pixels(layer, belief, len(layers) > 1)
        for layer, belief in zip(layers, beliefs, strict=True)
    ]
    picture = parts[0] if len(parts) == 1 else _as_channels(layers, beliefs, parts)
    notes = []
    if beliefs[0].axes_basis == "guess":
        axes = in_words(picture.description.axes, picture.data.shape)
        notes.append(
            f"'{layers[0].name}' was saved as {axes}. That is a guess. If it is wrong, correct "
            "'Axes' in a Primal-dual widget and save again."
        )
    if any(map(_is_turned, layers)):
        picture = replace(picture, description=replace(picture.description, origin={}))
        notes.append(
            f"'{layers[0].name}' is flipped, rotated or otherwise transformed on screen. "
            "The file holds its pixels without that, and without their position."
        )
    return picture, notes


def _belief(layer: Saved) -> Belief:
    metadata = layer.keywords["metadata"]
    if PREVIEW in metadata:
        raise ValueError(f"'{layer.name}' is only a preview. Press Run, and save the result.")
    if layer.kind == "vectors":
        return believed(Traits.of_arrows(layer.keywords), metadata)
    traits = Traits.of_keywords(layer.finest, layer.keywords)
    if len(traits.shape) > len(LETTERS):
        raise ValueError(
            f"'{layer.name}' has {len(traits.shape)} axes, and at most five can be saved. "
            "Split it along the first one, with Split Stack in its menu."
        )
    if layer.file:
        metadata = metadata | record_from_file(layer.file, layer.finest, traits).as_metadata()
    belief = believed(traits, metadata)
    if not names_each(belief.description.axes, traits.shape):
        raise ValueError(f"The axes of '{layer.name}' are not known. Set its axis labels.")
    return belief


def _flow(arrows: Saved, belief: Belief) -> Picture:
    """The motion of every pixel, of which the arrows show a sample."""
    metadata = arrows.keywords["metadata"]
    if not (belief.record and KEY in metadata and FLOW in metadata):
        raise ValueError(
            f"'{arrows.name}' does not come from Optical flow, so it has no flow to save."
        )
    description = along(belief.description, belief.record.file_axes)
    return Picture(metadata[FLOW], replace(description, kind="flow", channels=()))


def _pixels(layer: Saved, belief: Belief, among_others: bool) -> Picture:
    data, description, record = layer.finest, belief.description, belief.record
    for a in record.repeated if record else "":
        if a in description.axes and (one := _once(data, description.axes.index(a))) is not None:
            data, description = one, along(description, description.axes.replace(a, ""))
    if layer.kind == "labels":
        return Picture(data, replace(description, kind="labels", channels=()))
    if description.kind == "labels" and data.dtype.kind == "f":
        description = replace(description, kind="intensity")
    if description.kind == "intensity" and "C" not in description.axes:
        channel = _as_shown(layer, description, record, among_others)
        description = replace(description, channels=(channel,))
    return Picture(data, description)


def _once(data: Sliceable, axis: int) -> Sliceable | None:
    """The array without an axis along which it was repeated, unless one copy has been painted."""
    copies = np.moveaxis(as_sliceable(data), axis, 0)
    in_memory = isinstance(copies, np.ndarray)
    if in_memory and not all(np.array_equal(copy, copies[0], True) for copy in copies[1:]):
        return None
    return copies[0]


def _as_shown(
    layer: Saved, description: Description, record: Record | None, among_others: bool
) -> Channel:
    """The channel with the layer's contrast, and with a colour or a name that it has been given."""
    channel = description.channels[0] if description.channels else Channel()
    low, high = map(float, layer.keywords["contrast_limits"])
    channel = replace(channel, contrast=(low, high))
    colormap = layer.keywords["colormap"]
    untouched = colormap["name"] == (record.colormap if record else "gray")
    if not untouched or (among_others and channel.color is None):
        channel = replace(channel, color=color_of(colormap))
    name = re.sub(r" \[\d+\]$", "", layer.name)  # napari numbers layers of the same name.
    renamed = record is not None and record.name not in ("", name, layer.name)
    # Our reader numbers the channels that a file leaves unnamed, which gives them no name.
    numbered = record is not None and bool(record.name) and "C" in record.file_axes
    if among_others and (renamed or not (channel.name or numbered)):
        channel = replace(channel, name=layer.name)
    return channel


def _as_channels(
    layers: Sequence[Saved], beliefs: Sequence[Belief], parts: Sequence[Picture]
) -> Picture:
    first = parts[0].description
    for layer, belief, part in zip(layers, beliefs, parts, strict=True):
        other = part.description
        reason = ""
        if "C" in other.axes:
            reason = "has channels of its own"
        elif (other.axes, part.data.shape) != (first.axes, parts[0].data.shape):
            reason = f"differs from '{layers[0].name}' in its shape or its axes"
        elif not (
            _agree(other.sizes, first.sizes) and _agree(other.proportions, first.proportions)
        ):
            reason = f"differs from '{layers[0].name}' in its voxel size or its frame interval"
        elif not _agree(other.origin, first.origin, 0) or different_images(
            belief.record, beliefs[0].record
        ):
            reason = f"is of another position than '{layers[0].name}'"
        if reason:
            raise ValueError(
                f"Several layers are saved as the channels of one image, but '{layer.name}' "
                f"{reason}. Save it by itself."
            )
    description = replace(stacked(first, [part.description for part in parts]), kind="intensity")
    arrays = [part.data for part in parts]
    components = [belief.record.component if belief.record else "" for belief in beliefs]
    if sorted(components) == sorted(spatial(first.axes)):
        arrays = [arrays[components.index(a)] for a in spatial(first.axes)]
        description = replace(description, kind="flow", channels=())
    return Picture(Stacked(arrays), description)


def _agree(ours: Mapping[str, float], theirs: Mapping[str, float], missing: float = np.nan) -> bool:
    axes = {*ours, *theirs}
    return all(np.isclose(ours.get(a, missing), theirs.get(a, missing), 1e-6, 0) for a in axes)


def _is_turned(layer: Saved) -> bool:
    """Whether it has a transform that no file's voxel size and origin can hold."""
    keywords = layer.keywords
    matrices = (np.asarray(keywords[name]) for name in ("rotate", "affine"))
    plain = all(np.allclose(matrix, np.eye(len(matrix))) for matrix in matrices)
    return not plain or any(keywords["shear"]) or min(keywords["scale"]) < 0
