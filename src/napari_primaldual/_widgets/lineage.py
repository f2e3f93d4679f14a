"""Which run made a layer, so that a recipe can hold all the steps that led to it."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from napari.layers import Layer

from .._execution.history import ALIGNING
from .layers.inputs import file_of
from .layers.records import KEY, Record
from .request import Lineage, Request


class _Made(NamedTuple):
    request: Request
    channel: int
    data: int
    """The identity of the layer's array. A layer that is given another is no longer a result."""


_MADE: WeakKeyDictionary[Layer, _Made] = WeakKeyDictionary()


def remember(request: Request, added: Sequence[Layer]) -> None:
    """The layers of a run's main result come first, with one for each layer of its source."""
    output = request.task.outputs[0]
    count = {"image": len(request.source.names), "labels": 1}.get(output, 0)
    for channel, layer in enumerate(added[:count]):
        _MADE[layer] = _Made(request, channel, id(layer.data))


def lineage_of(layers: Sequence[Layer]) -> Lineage:
    """That of one layer, or of several that are the channels of one image."""
    made = [one for layer in layers if (one := _MADE.get(layer)) and one.data == id(layer.data)]
    if len(made) == len(layers) and all(one.request is made[0].request for one in made):
        request = made[0].request
        count = len(request.source.names) if request.task.outputs[0] == "image" else 1
        channels = _unless_all([one.channel for one in made], count)
        return Lineage(request, channels, request.lineage.roots)
    records = [Record.within(layer.metadata) for layer in layers]
    places = [record.channel for record in records if record and record.channel]
    roots = frozenset(map(_root, layers, records))
    if len(places) < len(layers):
        results = (layer.name for layer in layers if KEY in layer.metadata and not file_of(layer))
        return Lineage(roots=roots, untraced=next(results, ""))
    return Lineage(None, _unless_all([number for number, _ in places], places[0][1]), roots)


def _root(layer: Layer, record: Record | None) -> object:
    return (record.path, record.image) if record and record.path else layer.unique_id


def made_with(layer: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The channels of the result that a layer is one of, in order, if it is a result."""
    if layer not in _MADE:
        return []
    ours = [one for one in layers if one in _MADE and _MADE[one].request is _MADE[layer].request]
    return sorted(ours, key=lambda one: _MADE[one].channel)


def check_moved_alike(layer: Layer, image: Layer) -> None:
    """Refuse two layers from one series, of which only one has had its frames moved."""
    ours, theirs = lineage_of([layer]), lineage_of([image])
    if ours.roots & theirs.roots and _was_aligned(ours) != _was_aligned(theirs):
        moved, still = (layer, image) if _was_aligned(ours) else (image, layer)
        raise ValueError(
            f"'{moved.name}' was corrected for drift and '{still.name}' was not, so they do not "
            f"lie over each other. In the place of '{still.name}', choose a corrected layer."
        )


def _was_aligned(lineage: Lineage) -> bool:
    maker = lineage.maker
    return bool(maker and (maker.task.name in ALIGNING or _was_aligned(maker.lineage)))


def _unless_all(numbers: list[int], count: int) -> tuple[int, ...]:
    return () if numbers == list(range(count)) else tuple(numbers)
