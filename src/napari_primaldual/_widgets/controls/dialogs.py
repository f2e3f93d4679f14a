"""Asking for the name of a file to write."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from ..._storage.guard import check_file


def ask_to_save(parent: QWidget, title: str, offered: Path, kind: str) -> Path | None:
    """A path with the ending of `offered`. If a file is there, the user has agreed to lose it."""
    ending = offered.suffix
    typed, _ = QFileDialog.getSaveFileName(parent, title, str(offered), f"{kind} (*{ending})")
    if not typed:
        return None
    if typed.lower().endswith(ending.lower()):
        return Path(typed)
    path = Path(typed + ending)
    check_file(path, overwrite=False)  # The dialog did not ask about this name.
    return path
