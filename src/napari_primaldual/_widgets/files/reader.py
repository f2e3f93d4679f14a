"""napari's reader. Asking it about a path loads neither Qt nor pixels."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..._io.read import can_read

if TYPE_CHECKING:
    from .opening import LayerData

Paths = str | Sequence[str]


def get_reader(path: Paths) -> "Callable[[Paths], list[LayerData]] | None":
    """napari passes a list for "Open Files as Stack"."""
    paths = _as_list(path)
    return _read if paths and all(map(can_read, paths)) else None


def _read(path: Paths) -> "list[LayerData]":
    from napari.utils.notifications import show_warning

    from .opening import layers_in
    from .waiting import with_progress

    paths = _as_list(path)
    text = f"Opening {paths[0].name}…"
    layers, notes = with_progress(text, lambda _: layers_in(paths), cancellable=False)
    for note in notes:
        show_warning(note)
    return layers


def _as_list(path: Paths) -> list[Path]:
    return [Path(one) for one in ([path] if isinstance(path, str | Path) else path)]
