"""Takes functions and their data to the workers, through the folder that they share.

The scheduler sees only a file's name, so its load does not grow with the image or the problem.
"""

import hashlib
import io
import pickle
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock
from uuid import uuid4

from ..._convex.arrays import Sliceable
from ..._inputs.derived import Derived
from ..._inputs.stack import Stack
from .staging import needs_staging, stage


@dataclass(frozen=True)
class Parcel:
    """A pickle in a file. Others may write to a scratch folder, so it is known by its digest."""

    path: Path
    digest: str

    def open(self) -> object:
        content = self.path.read_bytes()
        if hashlib.sha256(content).hexdigest() != self.digest:
            raise OSError(f"{self.path} is not as the client wrote it")
        return pickle.loads(content)


class Packer:
    """Makes parcels in which an input is a reference to files, by their absolute paths."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._inputs: dict[int, tuple[Sliceable, Sliceable]] = {}
        """Each array by its id, which holding it keeps taken, and what is sent for it."""
        self._lock = Lock()

    def pack(self, content: object) -> Parcel:
        packed = _dumps(content, self._portable)
        path = self._folder / f"{uuid4().hex}.pickle"
        path.write_bytes(packed)
        return Parcel(path, hashlib.sha256(packed).hexdigest())

    def sent_for(self, data: Sliceable) -> Sliceable:
        """The array itself if it is read from files, and else a copy on disk that is made once."""
        with self._lock:
            if id(data) not in self._inputs:
                path = self._folder / f"input-{len(self._inputs)}.raw"
                self._inputs[id(data)] = data, stage(data, path) if needs_staging(data) else data
            return self._inputs[id(data)][1]

    def _portable(self, item: object) -> object:
        """What stands for an object in a process with other memory and another working folder."""
        from zarr.storage import LocalStore, ZipStore

        if isinstance(item, Stack) and isinstance(item.data, Derived):
            return item  # The stack that it is worked out from is sent in its place.
        if isinstance(item, Stack) and (sent := self.sent_for(item.data)) is not item.data:
            return replace(item, data=sent)
        if isinstance(item, LocalStore):
            return _made_absolute(item, "root")
        if isinstance(item, ZipStore):
            return _made_absolute(item, "path")
        return item


def _made_absolute(store: object, attribute: str) -> object:
    path: Path = getattr(store, attribute)
    if not path.is_absolute():
        store = copy(store)
        setattr(store, attribute, path.absolute())
    return store


def _dumps(content: object, substitute: Callable[[object], object]) -> bytes:
    """A pickle in which each object within `content` is replaced by its substitute."""
    import cloudpickle

    class Substituting(cloudpickle.Pickler):
        def reducer_override(self, item: object) -> object:
            other = substitute(item)
            if other is item:
                return super().reducer_override(item)
            return other.__reduce_ex__(pickle.HIGHEST_PROTOCOL)

    buffer = io.BytesIO()
    Substituting(buffer).dump(content)
    return buffer.getvalue()
