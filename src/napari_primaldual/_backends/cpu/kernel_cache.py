"""Keeps compiled kernels on disk, and compiles again those that are damaged.

Numba's own files have no checksum. After a power cut it fails on them until they are deleted, or
runs whatever machine code they now hold. Here each kernel is one file with a checksum. There is no
index, so processes that share the folder cannot mix up the code for their different processors.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.serialize import dumps
from numba.core.typing import Signature

_Compiled = TypeVar("_Compiled")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles:
    """Stands in for the index and the data files of one function."""

    def __init__(self, folder: Path, function: str, release: str) -> None:
        """A file that was saved under another `release` counts as damaged, and is replaced."""
        self._folder = folder
        self._function = function
        self._release = release

    def load(self, key: object) -> object | None:
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(content) if checksum == self._checksum(path, content) else None

    def save(self, key: object, kernel: object) -> None:
        path, content = self._path(key), dumps(kernel)
        draft = path.with_name(uuid4().hex)
        try:
            draft.write_bytes(self._checksum(path, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        """The key holds the types and the processor. The name is short, for Windows."""
        digest = hashlib.sha256(repr((self._function, key)).encode())
        return self._folder / f"{digest.hexdigest()[:24]}.kernel"

    def _checksum(self, path: Path, content: bytes) -> bytes:
        return hashlib.sha256(f"{path.name} {self._release}".encode() + content).digest()


class _Cache(FunctionCache):
    """Numba's cache, in Numba's choice of folder, with checked files."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        release = repr((numba.__version__, self._impl.locator.get_source_stamp()))
        self._cache_file = _CheckedFiles(Path(self.cache_path), self._impl.filename_base, release)

    def save_overload(self, signature: object, kernel: object) -> None:
        with suppress(OSError):  # The disk is full, or on Windows another process reads the file.
            super().save_overload(signature, kernel)


def compiled(
    decorator: Callable[[], Callable[[Callable[..., object]], _Compiled]],
    function: Callable[..., object],
) -> _Compiled:
    """Apply `numba.njit` or a partial of it, with the cache."""
    return _with_cache(decorator()(function), function)


def compiled_callback(signature: Signature, function: Callable[..., None]) -> CFunc:
    """As `numba.cfunc`, with the cache."""
    callback = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    _with_cache(callback, function).compile()
    return callback


def _with_cache(uncompiled: _Compiled, function: Callable[..., object]) -> _Compiled:
    """It stays without if no folder can be written to, or if Numba's private names have changed."""
    with suppress(RuntimeError, OSError, AttributeError):
        vars(uncompiled)["_cache"] = _Cache(function)
    return uncompiled
