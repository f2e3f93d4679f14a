"""Tells the user's choice of a layer from what adding and removing our own does to it."""

from collections.abc import Iterator
from contextlib import contextmanager

from napari import Viewer

from .layers.inputs import unwrapped

_arranging: list[Viewer] = []
"""Shared by all widgets, since none is to follow the passing selections of another."""


def is_passing() -> bool:
    """Whether the selection is about to be put back."""
    return bool(_arranging)


@contextmanager
def keeping_selection(viewer: Viewer) -> Iterator[None]:
    """For adding and removing layers. Painting then goes on in the layer that was selected."""
    layers = viewer.layers
    selected = set(map(unwrapped, layers.selection))
    _arranging.append(viewer)
    try:
        yield
    finally:
        try:
            kept = [layer for layer in map(unwrapped, layers) if layer in selected]
            if len(kept) == 1:
                layers.selection.active = kept[0]
            elif set(kept) != set(map(unwrapped, layers.selection)):
                layers.selection.clear()
                layers.selection.update(kept)
        finally:
            _arranging.pop()
