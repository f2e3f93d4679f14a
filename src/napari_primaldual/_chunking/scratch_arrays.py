"""Fields on disk, as a plain file for each block. One that is missing is an error, never zeros."""

import os
import shutil
import weakref
import zlib
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, DType, Index, Shape
from .._solver.window import Window
from .._storage.errors import DiskFullError, MissingChunkError
from .._storage.systems import delete, move, patiently
from .blocks import blocks_under, ranges_of

_CHECKSUM_BYTES = 4


class Stored:
    """A field on disk. Whoever fills it also records its `limits`.

    A block's file holds its values in C order, and then their CRC-32.
    """

    def __init__(
        self, path: Path, shape: Shape, dtype: DTypeLike, block: Shape, fresh: bool
    ) -> None:
        """Create it, in files of the spatial shape `block`, or unless `fresh` open it as it is."""
        self.shape = tuple(map(int, shape))
        self.dtype: DType = np.dtype(dtype)
        self.limits = (0.0, 0.0)
        """The least and the greatest value, so that `np.min` and `np.max` read no file."""
        self._path = path.absolute()
        self._block = self.shape[: -len(block)] + tuple(block)
        self._first_axis = len(self.shape) - len(block)
        self._verify = not fresh
        """What an earlier run wrote may not have reached the disk before a power cut."""
        if fresh:
            delete(path)
            path.mkdir(parents=True)
        elif (path / "zarr.json").exists():
            self._convert_from_zarr()

    def __getitem__(self, index: Index) -> Array:
        box = self._box(index)
        values = np.empty(box.shape, self.dtype)
        for file, block, shared in self._blocks(box):
            if self._verify:
                values[shared.within(box)] = self._read(file, block)[shared.within(block)]
            else:
                rows, found = self._read_rows(file, block, shared)
                values[shared.within(box)] = found[shared.within(rows)]
        return values

    def __setitem__(self, index: Index, values: Array) -> None:
        """Two tasks may write at once, unless they write to the same block."""
        box = self._box(index)
        values = np.broadcast_to(values, box.shape)
        for file, block, shared in self._blocks(box):
            part = values[shared.within(box)]
            if shared != block:
                whole = self._read(file, block).copy() if file.exists() else self._blank(block)
                whole[shared.within(block)] = part
                part = whole
            self._write(file, block, part)

    def holds(self, index: Index) -> bool:
        """Whether all blocks under the index have been written, and can be read."""
        try:
            for file, block, _ in self._blocks(self._box(index)):
                self._read(file, block)
        except MissingChunkError:
            return False
        return True

    def min(self, **_: object) -> float:
        return self.limits[0]

    def max(self, **_: object) -> float:
        return self.limits[1]

    def _box(self, index: Index) -> Window:
        ranges = ranges_of(index, self.shape)
        assert all(one.step == 1 for one in ranges)
        starts, stops = zip(*((one.start, one.stop) for one in ranges), strict=True)
        return Window(starts, stops, self.shape)

    def _blocks(self, box: Window) -> Iterator[tuple[Path, Window, Window]]:
        """Each block in the box: its file, its place, and what the two share."""
        for position in blocks_under(list(map(range, box.starts, box.stops)), self._block):
            starts = np.multiply(position, self._block)
            block = Window.clipped(starts, np.add(starts, self._block), self.shape)
            shared = block.overlap(box)
            assert shared
            yield self._path / ".".join(map(str, position)), block, shared

    def _blank(self, block: Window) -> Array:
        return np.full(block.shape, np.nan if self.dtype.kind == "f" else 0, self.dtype)

    def _read(self, file: Path, block: Window) -> Array:
        try:
            raw = memoryview(patiently(file.read_bytes))
        except FileNotFoundError:
            raise MissingChunkError(file) from None
        pixels, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
        if len(pixels) != prod(block.shape) * self.dtype.itemsize:
            raise MissingChunkError(file)
        if self._verify and checksum != self._checksum(pixels, block):
            raise MissingChunkError(file)
        return np.frombuffer(pixels, self.dtype).reshape(block.shape)

    def _read_rows(self, file: Path, block: Window, wanted: Window) -> tuple[Window, Array]:
        """A block, cut to `wanted` along the first spatial axis. A halo needs little of it."""
        axis, starts, stops = self._first_axis, list(block.starts), list(block.stops)
        starts[axis], stops[axis] = wanted.starts[axis], wanted.stops[axis]
        rows = Window(tuple(starts), tuple(stops), self.shape)
        values = np.empty(rows.shape, self.dtype)
        row_bytes = prod(block.shape[axis + 1 :]) * self.dtype.itemsize
        size = prod(block.shape) * self.dtype.itemsize + _CHECKSUM_BYTES
        try:
            with file.open("rb") as opened:
                if opened.seek(0, os.SEEK_END) != size:
                    raise MissingChunkError(file)
                for i, component in enumerate(values.reshape(prod(rows.shape[:axis]), -1)):
                    first = i * block.shape[axis] + starts[axis] - block.starts[axis]
                    opened.seek(first * row_bytes)
                    if opened.readinto(component.data) != component.nbytes:
                        raise MissingChunkError(file)
        except FileNotFoundError:
            raise MissingChunkError(file) from None
        return rows, values

    def _write(self, file: Path, block: Window, values: Array) -> None:
        """At one stroke, since a task of a lost worker is repeated while others read."""
        pixels = np.ascontiguousarray(values, self.dtype).data
        draft = file.with_name(f"{uuid4().hex}.draft")
        try:
            with draft.open("wb") as opened:
                opened.write(pixels)
                opened.write(self._checksum(pixels, block))
        except FileNotFoundError:
            raise MissingChunkError(self._path) from None
        move(draft, file)

    def _checksum(self, pixels: memoryview, block: Window) -> bytes:
        """It covers the block's place too, so that no block passes for another."""
        place = np.array([block.starts, block.stops, self.shape], "<i8").tobytes()
        return zlib.crc32(pixels, zlib.crc32(place)).to_bytes(_CHECKSUM_BYTES, "little")

    def _convert_from_zarr(self) -> None:
        """Checkpoints of formats 1 and 2 hold each field as a Zarr array, with all its chunks."""
        import zarr

        try:
            array = zarr.open_array(self._path, mode="r")
            if array.shape != self.shape or array.nchunks_initialized != array.nchunks:
                raise MissingChunkError(self._path)
            for file, block, _ in self._blocks(Window.whole(self.shape)):
                self._write(file, block, block.read(array))
        except ValueError as error:
            raise MissingChunkError(self._path) from error
        (self._path / "zarr.json").unlink()
        delete(self._path / "c")


def remove_with(owner: object, path: Path) -> None:
    """Delete a folder once this process is done with `owner`."""
    weakref.finalize(owner, shutil.rmtree, path, ignore_errors=True)


def check_room(folder: Path, needed: float) -> None:
    """Refuse work that cannot fit, before it starts. What is in the folder counts towards it."""
    free = shutil.disk_usage(folder).free
    if needed > free and needed > free + _bytes_in(folder):
        raise DiskFullError(
            f"This needs about {needed / 1e9:.3g} GB of disk in {folder.parent}, and only "
            f"{free / 1e9:.3g} GB is free. Free some, or give an output on a larger disk."
        )


def _bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total
