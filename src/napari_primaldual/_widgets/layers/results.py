"""From the arrays of an answer to what napari needs for new layers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.dtypes import cast
from ..._inputs.stack import Stack, as_sliceable, rearrange
from ..request import Answer
from .inputs import KEY
from .transform import Placement

_SAMPLES = 2**16


class Planned(NamedTuple):
    """A layer that is yet to be added."""

    data: Any
    keywords: dict[str, Any]
    kind: str


def placement_of(answer: Answer, count: int) -> Placement:
    source = answer.request.source
    corner = [answer.corner.get(a, 0.0) for a in source.layer_axes]
    return source.placement.regridded(
        corner, [answer.steps.get(a, 1.0) for a in source.layer_axes]
    ).last(count)


def planned(
    answer: Answer, stack: Stack, kind: str, name: str, levels: Any = None, **keywords: Any
) -> Planned:
    """A layer that lies over the source.

    napari lines axes up from the last. So an axis that the array lacks is left out if it comes
    first, and is repeated if it does not.
    """
    axes = answer.request.source.layer_axes
    while axes[0] not in stack.axes:
        axes = axes[1:]
    order = axes + "C" * keywords.get("rgb", False)

    def arranged(data: Any) -> Any:
        data = rearrange(data, stack.axes, order)
        shape = [
            n if a in stack.axes else answer.given.length(a)
            for a, n in zip(order, data.shape, strict=True)
        ]
        if tuple(shape) == data.shape:
            return data
        return (
            np.array(np.broadcast_to(data, shape))
            if isinstance(data, np.ndarray)
            else np.broadcast_to(data, shape)
        )

    several = levels and len(levels) > 1
    data = list(map(arranged, levels)) if several else arranged(stack.data)
    metadata = {KEY: answer.recipe, "report": str(answer.report), "axes": order}
    extra = {"rgb": False} if kind == "image" else {}
    where = vars(placement_of(answer, len(axes)))
    return Planned(
        data,
        {
            "name": name,
            "metadata": metadata,
            "multiscale": bool(several),
            **where,
            **extra,
            **keywords,
        },
        kind,
    )


def like_source(
    answer: Answer, stack: Stack, word: str, levels: Any = None, **changes: Any
) -> Iterator[Planned]:
    """An image with the source's channels and look, as one layer for each of the source's."""
    source = answer.request.source
    if (
        source.colour and stack.length("C") == 4
    ):  # napari scales colours by their limits, but not alpha.
        stack, levels = Stack(cast(stack.data, answer.given.data.dtype), stack.axes, ()), None
    for c, (name, look) in enumerate(zip(source.names, source.looks, strict=True)):
        part, own = stack, levels
        if source.split:
            index = (*[slice(None)] * stack.axes.index("C"), c)
            part, own = (
                Stack(stack.data[index], stack.axes.replace("C", ""), ()),
                levels and [level[index] for level in levels],
            )
        yield planned(
            answer, part, "image", f"{name} {word}", own, rgb=source.colour, **look | changes
        )


def restored(answer: Answer) -> Iterator[Planned]:
    word = answer.request.task.suffix
    return like_source(answer, answer.outputs["image"], word, answer.pyramids.get("image"))


def residual(answer: Answer) -> Iterator[Planned]:
    """What was taken out of the input."""
    given, image = answer.given, answer.outputs["image"]
    if given.axes == image.axes:
        removed = as_sliceable(given.data) - image.data
        limit = largest(removed)
        changes = {"contrast_limits": (-limit, limit), "gamma": 1.0, "visible": False}
        colours = removed[..., :3] if answer.request.source.colour else removed
        yield from like_source(answer, Stack(colours, image.axes, ()), "removed", **changes)


def largest(data: Any) -> float:
    """A size that few values exceed. Of a lazy array, only the middle block is looked at."""
    if hasattr(data, "blocks"):
        data = data.blocks[tuple(n // 2 for n in data.numblocks)].compute()
    sample = np.abs(data.flat[:: max(1, data.size // _SAMPLES) | 1])
    return float(np.percentile(np.nan_to_num(sample), 99.5)) or 1.0
