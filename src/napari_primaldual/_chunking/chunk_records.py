"""What a checked pass keeps of each chunk: its halo, its measures and the layers at its seams."""

from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from .._convex.arrays import Array
from .._storage.errors import MissingChunkError
from .._storage.systems import delete, move


@dataclass(frozen=True)
class ChunkRecords:
    """Named arrays for each chunk's number, as files in `folder`, or in memory if that is None."""

    folder: Path | None
    _held: dict[int, dict[str, Array]] = field(default_factory=dict)

    def forget(self, number: int) -> None:
        if self.folder:
            delete(_path(self.folder, number))

    def write(self, number: int, record: dict[str, Array]) -> None:
        """At one stroke, so that it is never found half written."""
        if self.folder is None:
            self._held[number] = record
            return
        draft = self.folder / f"{uuid4().hex}.draft"
        with draft.open("wb") as file:
            # NumPy before 2.2 would store allow_pickle as an array. `read` unpickles nothing.
            np.savez(file, **record)  # type: ignore[arg-type]
        move(draft, _path(self.folder, number))

    def read(self, number: int, *names: str) -> dict[str, Array]:
        """At least the arrays of those names, or all. Their checksums are verified."""
        if self.folder is None:
            return self._held[number]
        path = _path(self.folder, number)
        try:
            with path.open("rb") as file, np.load(file) as record:
                return {name: record[name] for name in names or record}
        except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError) as error:
            raise MissingChunkError(path) from error


def _path(folder: Path, number: int) -> Path:
    return folder / f"{number}.npz"
