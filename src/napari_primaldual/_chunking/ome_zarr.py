"""Results as multiscale OME-Zarr 0.5, written a chunk at a time."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, DType, Index, Shape, ceil_div
from .._inputs.axes import LETTERS
from .._inputs.description import Channel, Description
from .._inputs.description_format import as_record
from .._inputs.display import frame_interval, shown_channels
from .._inputs.dtypes import cast
from .._inputs.stack import Stack, rearrange
from .._solver.window import Window
from .._storage.errors import MissingChunkError
from .._storage.systems import delete
from .blocks import AnyIndex, blocks_under, ranges_of
from .scheduler import run_tasks

if TYPE_CHECKING:
    import dask.array
    import zarr

ATTRIBUTE = "napari-primaldual"
"""The key under which the recipe is kept."""
RECORD_ATTRIBUTE = "napari-primaldual-description"
_COARSEST_SIDE = 512
"""Levels are added until neither Y nor X is longer than this."""
_EVERY_CHUNK = {"write_empty_chunks": True}
_KINDS = {"T": "time", "C": "channel"}


@dataclass(frozen=True)
class Destination:
    """An `out` path, with what a file or a layer knows beyond the array."""

    path: Path
    description: Description | None = None
    """That of the task's input. Each output gets its own from it."""
    dtype: DTypeLike | None = None
    """A type to convert the main result to."""
    made_by: str | None = None
    """A digest of the settings and the inputs, by which a batch knows the result again."""

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@dataclass(frozen=True)
class Level:
    """One level of an image of ours, in which every chunk is stored, even one of zeros.

    So a missing one is an error, where Zarr would give zeros. What is written is rounded and
    saturated.
    """

    array: "zarr.Array"
    folder: Path

    @classmethod
    def required(
        cls, image: Path, number: int, axes: str, shape: Shape, dtype: DTypeLike, chunks: Shape
    ) -> "Level":
        """The level with what an earlier run wrote to it, if that had the same form."""
        import zarr

        folder = image.absolute() / str(number)
        with suppress(FileNotFoundError, ValueError):  # It was never made, or is damaged.
            array = zarr.open_array(folder, mode="r+", zarr_format=3)
            if (array.shape, array.dtype, array.chunks) == (shape, dtype, chunks):
                writing = zarr.AsyncArray(array.metadata, array.store_path, _EVERY_CHUNK)
                return cls(zarr.Array(writing), folder)
        delete(folder)
        array = zarr.create_array(
            folder,
            shape=shape,
            dtype=dtype,
            chunks=chunks,
            # On noisy pixels, the default level takes four times as long and saves nothing.
            compressors=zarr.codecs.ZstdCodec(level=1),
            dimension_names=list(axes.lower()),
            config=_EVERY_CHUNK,
        )
        return cls(array, folder)

    @classmethod
    def opened(cls, image: Path, number: int) -> "Level":
        import zarr

        folder = image.absolute() / str(number)
        try:
            return cls(zarr.open_array(folder, mode="r", zarr_format=3), folder)
        except (FileNotFoundError, ValueError) as error:
            raise MissingChunkError(folder) from error

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def ndim(self) -> int:
        return self.array.ndim

    @property
    def dtype(self) -> DType:
        return self.array.dtype

    @property
    def chunks(self) -> Shape:
        return self.array.chunks

    def check_stored(self, index: AnyIndex = ...) -> None:
        for position in blocks_under(ranges_of(index, self.shape), self.chunks):
            file = self.folder.joinpath("c", *map(str, position))
            if not file.is_file():
                raise MissingChunkError(file)

    def __getitem__(self, index: AnyIndex) -> Array:
        self.check_stored(index)
        try:
            return self.array[index]
        except (RuntimeError, ValueError) as error:  # What the decoder raises.
            raise MissingChunkError(self.folder) from error

    def __setitem__(self, index: Index, values: Array) -> None:
        self.array[index] = cast(values, self.array.dtype)


def stored_axes(axes: str) -> str:
    """OME-Zarr wants this order, and at least Y and X."""
    return "".join(a for a in LETTERS if a in axes or a in "YX")


def open_image(
    folder: Path, lengths: Mapping[str, int], dtype: DTypeLike, block: Mapping[str, int]
) -> Stack:
    """The finest level of an image, to write to. What an earlier run wrote there stays."""
    axes = stored_axes("".join(lengths))
    shape, chunks = (tuple(sides.get(a, 1) for a in axes) for sides in (lengths, block))
    return Stack(Level.required(folder, 0, axes, shape, dtype, chunks), axes, ())


def finish_image(
    folder: Path,
    description: Description,
    recipe: Mapping[str, object] | None,
    workers: int,
    made_by: str | None = None,
    progress: Callable[[float], object] = lambda _: None,
) -> None:
    """Add the coarser levels and the metadata. `progress` gets the share that is done."""
    import zarr

    axes, level = stored_axes(description.axes), Level.opened(folder, 0)
    level.check_stored()
    labels = description.kind == "labels"
    stated = _stated(description, Stack(level, axes, ()))
    record = as_record(description, stated, dict(zip(axes, level.shape, strict=True)), made_by)
    datasets = [_dataset(0, stated)]
    while max(level.shape[-2:]) > _COARSEST_SIDE:
        shape = (*level.shape[:-2], *(ceil_div(n, 2) for n in level.shape[-2:]))
        delete(folder / str(len(datasets)))
        coarse = Level.required(folder, len(datasets), axes, shape, level.dtype, level.chunks)
        left = 0.25 ** (len(datasets) - 1)

        def report(share: float, left: float = left) -> None:
            progress(1 - left + 0.75 * left * share)

        _halve(level, coarse, labels, workers, report)
        coarse.check_stored()
        datasets.append(_dataset(len(datasets), stated))
        level = coarse
    multiscale: dict[str, object] = {"axes": [_axis(a, a in stated.sizes) for a in axes]}
    multiscale["datasets"] = datasets
    if description.name:
        multiscale["name"] = description.name
    ome: dict[str, object] = {"version": "0.5", "multiscales": [multiscale]}
    if labels and level.dtype.kind in "iu":
        ome["image-label"] = {"version": "0.5"}
    if stated.channels:
        overlaid = len(stated.channels) > 1 and description.kind != "flow"
        ome["omero"] = {
            "channels": [_omero(channel, description) for channel in stated.channels],
            "rdefs": {"model": "color" if overlaid or description.channels else "greyscale"},
        }
    attributes: dict[str, object] = {"ome": ome, RECORD_ATTRIBUTE: record}
    if recipe:
        attributes[ATTRIBUTE] = dict(recipe)
    (folder / "zarr.json").unlink(missing_ok=True)
    zarr.open_group(folder, mode="a", zarr_format=3, attributes=attributes)


def _stated(description: Description, finest: Stack) -> Description:
    """What OME-Zarr's own fields say: a step and an origin along every axis, and a display."""
    axes = finest.axes.replace("C", "")
    steps = {**description.sizes, "T": frame_interval(description)}
    sizes = {a: float(step) for a, step in steps.items() if step and a in axes}
    unitless = [a for a in axes if a not in sizes and a != "T"]
    return replace(
        description,
        axes=finest.axes,
        sizes=sizes,
        proportions={a: float(description.proportions.get(a, 1)) for a in unitless},
        origin={a: float(description.origin.get(a, 0)) for a in axes},
        channels=() if description.kind == "labels" else shown_channels(description, finest),
    )


def _omero(channel: Channel, description: Description) -> dict[str, object]:
    """How one channel is shown."""
    start, end = map(float, channel.contrast or (0, 1))
    entry: dict[str, object] = {
        "active": not (description.kind == "rgb" and channel.name == "Alpha"),
        "color": bytes(channel.color or (255, 255, 255)).hex().upper(),
        "window": {"min": min(start, 0.0), "max": end, "start": start, "end": end},
    }
    return entry | {"label": channel.name} if channel.name else entry


def lazy_levels(folder: Path, axes: str) -> list["dask.array.Array"]:
    """Each level of a result as a Dask array with these axes, the finest first."""
    import dask.array as da

    def lazy(level: Level) -> "dask.array.Array":
        # Dask would name it by its path, and a viewer's cache then show a replaced result.
        name, meta = f"result-{uuid4().hex}", np.empty((0,) * level.ndim, level.dtype)
        return da.from_array(level, level.chunks, name, fancy=False, meta=meta)

    count = sum(path.name.isdecimal() for path in folder.iterdir())
    levels = (lazy(Level.opened(folder, number)) for number in range(max(count, 1)))
    return [rearrange(level, stored_axes(axes), axes) for level in levels]


def _axis(letter: str, has_unit: bool) -> dict[str, str]:
    """The entry of one axis in the "multiscales" metadata."""
    entry = {"name": letter.lower(), "type": _KINDS.get(letter, "space")}
    if has_unit:
        entry["unit"] = "second" if letter == "T" else "micrometer"
    return entry


def _dataset(level: int, stated: Description) -> dict[str, object]:
    """The entry of one level. A mean lies at its block's centre, and a label at its corner."""
    steps = {**stated.proportions, **stated.sizes}
    scale, shift = [], []
    for a in stated.axes:
        step, factor = steps.get(a, 1.0), 2**level if a in "YX" else 1
        to_centre = 0.0 if stated.kind == "labels" else step * (factor - 1) / 2
        scale.append(step * factor)
        shift.append(stated.origin.get(a, 0.0) + to_centre)
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": shift},
        ],
    }


def _halve(
    fine: Level,
    coarse: Level,
    labels: bool,
    workers: int,
    progress: Callable[[float], object],
) -> None:
    """Fill `coarse` with the mean of each 2 × 2 block in Y and X, or with its first label."""
    windows = list(Window.whole(coarse.shape).tiles(coarse.chunks))
    factors = [1] * (fine.ndim - 2) + [2, 2]

    def halve(i: int) -> None:
        window = windows[i]
        values = window.finer(factors, fine.shape).read(fine)
        if labels:
            coarse[window.index] = values[..., ::2, ::2]
            return
        odd = [(0, n % factor) for n, factor in zip(values.shape, factors, strict=True)]
        values = np.pad(values, odd, "edge")
        quarters = (0.25 * values[..., i::2, j::2] for i in (0, 1) for j in (0, 1))
        mean = np.asarray(sum(quarters))
        coarse[window.index] = mean

    def tick(done: range) -> None:
        progress(done.stop / len(windows))

    run_tasks(halve, range(len(windows)), workers, tick)
