"""The files that layers take their pixels from, which must therefore stay as they are."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel

from ..._storage.sources import files_read_by
from ..layers.inputs import unwrapped
from ..layers.records import Record


def files_in_use(viewer: ViewerModel) -> list[Path]:
    """Those of all lazy and memory-mapped layers."""
    layers = map(unwrapped, viewer.layers)
    return [file for one in layers for file in still_read(one.data, one.metadata, one.source.path)]


def files_of_layers(viewer: ViewerModel) -> list[Path]:
    """Also those that were read whole. No recipe or table may replace one of these."""
    layers = map(unwrapped, viewer.layers)
    named = [file for one in layers for file in _opened_from(one.metadata, one.source.path)]
    return [*named, *files_in_use(viewer)]


def still_read(data: Any, metadata: dict[str, Any], path: str | None = None) -> list[Path]:
    """Those of one layer, which was opened from `path`."""
    finest = data[0] if hasattr(data, "shapes") else data
    if isinstance(finest, list | tuple):  # Shapes or a surface.
        return []
    found = files_read_by(finest)
    if isinstance(finest, np.ndarray) and not found:
        return []
    return [*_opened_from(metadata, path), *found]


def _opened_from(metadata: dict[str, Any], path: str | None) -> list[Path]:
    record = Record.within(metadata)
    return [Path(name) for name in (path, record and record.path) if name]
