"""From the arrays of an answer to what napari needs for new layers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer

from ..._convex.arrays import Array, Sliceable
from ..._execution.history import of_residual
from ..._inputs.description import Description
from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack, as_sliceable, rearrange
from ..request import Answer
from ..responsive import INTERPRETER
from ..selection import keeping_selection
from .inputs import unwrapped
from .parts import along, of_channel
from .records import KEY, Record
from .traits import Traits
from .transform import Placement

_SAMPLES = 2**16
"""Enough values to set contrast limits by."""
_LIMIT_PERCENTILE = 99.5
"""Contrast limits end here, so that a few outliers do not dim the rest."""
LayerKind = Literal["image", "labels", "vectors", "points"]


class Planned(NamedTuple):
    """A layer that is yet to be added, in the form of napari's `LayerDataTuple`."""

    data: Array | list[Array]
    keywords: dict[str, Any]
    kind: LayerKind

    @property
    def visible(self) -> bool:
        return bool(self.keywords.get("visible", True))


def add_hidden(viewer: Viewer, plan: Planned) -> Layer:
    """Add the layer, and leave the selection as it is. `reveal` it in a later turn."""
    add = {
        "image": viewer.add_image,
        "labels": viewer.add_labels,
        "vectors": viewer.add_vectors,
        "points": viewer.add_points,
    }
    INTERPRETER.hold_background()
    # To tell the window of a selection that is at once put back would take half as long again.
    with viewer.layers.selection.events.blocker_all(), keeping_selection(viewer):
        return unwrapped(add[plan.kind](plan.data, **plan.keywords | {"visible": False}))


def reveal(layer: Layer) -> None:
    """Its first drawing takes napari about as long as adding it did."""
    INTERPRETER.hold_background()
    layer.visible = True


def placement_of(answer: Answer, count: int) -> Placement:
    """Where a layer of the answer lies that has the source's last `count` axes."""
    source = answer.request.source
    corner = [answer.corner.get(a, 0.0) for a in source.layer_axes]
    spacing = [answer.spacing.get(a, 1.0) for a in source.layer_axes]
    return source.placement.regridded(corner, spacing).last(count)


def planned(
    answer: Answer,
    stack: Stack,
    kind: LayerKind,
    name: str,
    look: Mapping[str, object],
    levels: Sequence[Sliceable] = (),
    description: Description | None = None,
    component: str = "",
) -> Planned:
    """A layer that lies over the source. With several `levels` of `stack`, it is multiscale.

    napari lines axes up from the last. So an axis that the array lacks is left out if it comes
    first, and is repeated if it does not. Only a part of an output needs its `description` given.
    """
    axes = answer.request.source.layer_axes
    while axes[0] not in stack.axes:
        axes = axes[1:]
    order = axes + "C" if look.get("rgb") else axes
    multiscale = len(levels) > 1
    keywords = {
        "name": name,
        "metadata": {KEY: answer.recipe, "report": str(answer.report), "axes": order},
        "multiscale": multiscale,
        **vars(placement_of(answer, len(axes))),
    }
    if kind == "image":
        keywords["rgb"] = False  # napari would guess it from a last axis of three or four.
    keywords.update(look)
    arrays = levels if multiscale else [stack.data]
    spread = [_spread(array, stack.axes, order, answer.given) for array in arrays]
    plan = Planned(spread if multiscale else spread[0], keywords, kind)
    if description := description or _description_of(answer, stack):
        traits = Traits.of_keywords(plan.data, keywords)
        repeated = "".join(a for a in order if a not in stack.axes)
        record = record_of(answer, along(description, order), traits)
        record = replace(record, repeated=repeated, component=component, name=name)
        keywords["metadata"] |= replace(record, colormap=_inherited(answer, look)).as_metadata()
    return plan


def record_of(answer: Answer, description: Description, traits: Traits) -> Record:
    """That of a new layer. Axes that were a guess remain one."""
    guessed = answer.request.source.belief.axes_basis == "guess"
    return Record(description=description, traits=traits, basis="input", guessed=guessed)


def _description_of(answer: Answer, stack: Stack) -> Description | None:
    """That of an output, or for a map that is derived from one its calibration alone."""
    for name, description in answer.descriptions.items():
        if answer.outputs[name] is stack:
            return description
    main = next(iter(answer.descriptions.values()), None)
    return main and replace(main, kind="intensity", channels=())


def _inherited(answer: Answer, look: Mapping[str, object]) -> str:
    """The name of the colormap, if it is the one that the source was opened with."""
    record = answer.request.source.belief.record
    name = getattr(look.get("colormap"), "name", "")
    return name if record and record.colormap == name else ""


def _spread(data: Sliceable, axes: str, order: str, given: Stack) -> Array:
    """`data` with the axes `order`, repeated along those it lacks to the length in `given`."""
    arranged = rearrange(data, axes, order)
    lengths = zip(order, arranged.shape, strict=True)
    shape = tuple(n if a in axes else given.length(a) for a, n in lengths)
    if shape == arranged.shape:
        return arranged
    repeated = np.broadcast_to(arranged, shape)
    return np.array(repeated) if isinstance(arranged, np.ndarray) else repeated


def like_source(
    answer: Answer, stack: Stack, word: str, levels: Sequence[Sliceable] = (), **changes: object
) -> Iterator[Planned]:
    """An image with the source's channels and look, as one layer for each of the source's."""
    source = answer.request.source
    if source.color and stack.length("C") == 4:
        # napari scales colours by their limits, but not alpha.
        stack = Stack(cast(stack.data, answer.given.data.dtype), stack.axes, ())
        levels = ()
    for channel, (name, look) in enumerate(zip(source.names, source.looks, strict=True)):
        part, part_levels = stack, levels
        description = answer.descriptions.get("image")
        if source.split:
            index = channel_index(stack.axes, channel)
            part = Stack(stack.data[index], stack.axes.replace("C", ""), ())
            part_levels = [level[index] for level in levels]
            description = description and of_channel(description, channel)
        look = {"rgb": source.color, **look, **changes}
        yield planned(answer, part, "image", f"{name} {word}", look, part_levels, description)


def channel_index(axes: str, channel: int) -> tuple[slice | int, ...]:
    """The index that takes one channel from an array with these axes."""
    return (*(slice(None) for _ in range(axes.index("C"))), channel)


def restored(answer: Answer) -> Iterator[Planned]:
    """The layers of a result that is an image."""
    word = answer.request.task.suffix
    return like_source(answer, answer.outputs["image"], word, answer.pyramids.get("image", ()))


def residual(answer: Answer) -> Iterator[Planned]:
    """What was taken out of the input, as hidden layers."""
    given, image = answer.given, answer.outputs["image"]
    if given.axes != image.axes:
        return
    removed = as_sliceable(given.data) - image.data
    limit = largest(removed)
    if answer.request.source.color:
        removed = removed[..., :3]
    stack = Stack(removed, image.axes, ())
    descriptions = {
        name: replace(one, history=of_residual(one.history))
        for name, one in answer.descriptions.items()
    }
    answer = replace(answer, descriptions=descriptions)
    yield from like_source(
        answer, stack, "removed", contrast_limits=(-limit, limit), gamma=1.0, visible=False
    )


def largest(data: Array) -> float:
    """A size that few values exceed. Of a lazy array, only the middle block is looked at."""
    if hasattr(data, "blocks") and hasattr(data, "numblocks"):
        data = data.blocks[tuple(n // 2 for n in data.numblocks)].compute()
    stride = max(1, data.size // _SAMPLES) | 1  # An even one might stay in a few columns.
    sample = np.abs(data.flat[::stride])
    return float(np.percentile(np.nan_to_num(sample), _LIMIT_PERCENTILE)) or 1.0
