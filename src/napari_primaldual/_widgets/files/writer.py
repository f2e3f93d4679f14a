"""napari's writer, for images, labels and the flow behind arrows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari import current_viewer
from napari.layers import Layer
from napari.utils.notifications import show_warning

from ..._io.write import check_output, write_picture
from ..._solver.report import Cancelled
from ..._storage.guard import overlap
from ..layers.file_behind import file_to_ask
from ..layers.inputs import unwrapped
from ..layers.records import KEY
from .in_use import files_in_use, still_read
from .saving import Saved, picture_of
from .waiting import with_progress


def write_images(path: str, layers: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Several layers are saved as the channels of one image."""
    return _write(Path(path), [Saved(*layer) for layer in layers])


def write_labels(path: str, data: Any, keywords: dict[str, Any]) -> list[str]:
    return _write(Path(path), [Saved(data, keywords, "labels")])


def write_flow(path: str, data: Any, keywords: dict[str, Any]) -> list[str]:
    return _write(Path(path), [Saved(data, keywords, "vectors")])


def _write(path: Path, layers: Sequence[Saved]) -> list[str]:
    viewer = current_viewer()
    shown = [unwrapped(layer) for layer in viewer.layers] if viewer else []
    layers = [_with_its_file(layer, shown) for layer in layers]
    in_use = files_in_use(viewer) if viewer else []
    for layer in layers:
        in_use += still_read(layer.data, layer.keywords["metadata"])
    if path.exists() and any(overlap(path, file) for file in in_use):
        raise OSError(f"A layer is still being read from {path}. Save under another name.")
    recipes = [layer.keywords["metadata"].get(KEY) for layer in layers]
    recipe = recipes[0] if all(one == recipes[0] for one in recipes) else None

    def work(report: Callable[[float], None]) -> list[str]:
        check_output(path, (), overwrite=True)  # The file dialog asks before it replaces a file.
        picture, notes = picture_of(layers)
        write_picture(path, picture, None, recipe, lambda progress: report(progress.fraction))
        return notes

    try:
        notes = with_progress(f"Saving {path.name}…", work)
    except Cancelled:
        return []
    except ValueError as error:  # napari would take it to mean that there is no such writer.
        raise OSError(str(error)) from error
    for note in notes:
        show_warning(note)
    return [str(path)]


def _with_its_file(saved: Saved, shown: Sequence[Layer]) -> Saved:
    """napari does not tell a writer where a layer came from, but hands it the layer's metadata."""
    layer = next((one for one in shown if one.metadata is saved.keywords["metadata"]), None)
    return replace(saved, file=layer and file_to_ask(layer))
