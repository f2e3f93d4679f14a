"""From a picture that was opened as an Image layer to the Labels layer of what it marks."""

from pathlib import Path

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels

from ..._inputs.aligned_arrays import companion
from ..._inputs.stack import Stack, as_sliceable, in_memory
from ..._io.formats.recognize import format_of
from ..._tasks.inpaint.painted import read_painted
from .inputs import Source, file_of, is_rgb, levels_of, shape_of


def check_fits(picture: Image, source: Source) -> None:
    """Raise a ValueError unless the picture has the shape of a mask for the source."""
    shape = shape_of(picture)[: picture.ndim]
    image = Stack(source.data(), source.axes, ())
    companion(np.broadcast_to(False, shape), image, f"'{picture.name}'")


def add_mask(viewer: Viewer, picture: Image, source: Source) -> tuple[Labels, tuple[str, ...]]:
    """The new layer, and how the picture was read. It lies over the source, at its scale."""
    check_fits(picture, source)
    data, file = levels_of(picture)[0], file_of(picture)
    kind = format_of(Path(file)) if file else None
    notes: tuple[str, ...] = ()
    if is_rgb(picture) or kind in ("png", "jpeg"):
        values = in_memory(data[(slice(None),) * len(data.shape)])
        painted = read_painted(values if is_rgb(picture) else values[..., None], kind == "jpeg")
        data, notes = painted.marks.astype(np.uint8), painted.notes
    else:  # A copy, so that painting leaves the picture alone.
        values = as_sliceable(data)
        data = values.copy() if data.dtype.kind in "iu" else (values != 0).astype(np.uint8)
    picture.visible = False
    place = vars(source.placement.last(picture.ndim))
    return viewer.add_labels(data, name=f"{picture.name} marks", **place), notes
