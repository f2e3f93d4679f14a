"""Results as multiscale OME-Zarr 0.5, written a chunk at a time."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, DType, Index, Shape, ceil_div
from .._inputs.axes import LETTERS
from .._inputs.dtypes import cast
from .._inputs.stack import Stack, rearrange
from .._solver.window import Window
from .scheduler import run_tasks

if TYPE_CHECKING:
    import dask.array
    import zarr

ATTRIBUTE = "napari-primaldual"
"""The key under which the recipe is kept."""
_COARSEST_SIDE = 512
"""Levels are added until neither Y nor X is longer than this."""
_KINDS = {"T": "time", "C": "channel"}


@dataclass(frozen=True)
class Destination:
    """An `out` path, with what a file or a layer knows beyond the array."""

    path: Path
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The step along some axes of the input: micrometres, and seconds for T."""
    dtype: DTypeLike | None = None
    """A type to convert the main result to."""

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@dataclass(frozen=True)
class _Converting:
    """An array that rounds and saturates what is written to it."""

    array: "zarr.Array"

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def dtype(self) -> DType:
        return self.array.dtype

    def __getattr__(self, name: str) -> object:
        # Unpickling asks for attributes before `array` is set, which must not recurse.
        return getattr(object.__getattribute__(self, "array"), name)

    def __getitem__(self, index: Index) -> Array:
        return self.array[index]

    def __setitem__(self, index: Index, values: Array) -> None:
        self.array[index] = cast(values, self.array.dtype)


def stored_axes(axes: str) -> str:
    """OME-Zarr wants this order, and at least Y and X."""
    return "".join(a for a in LETTERS if a in axes or a in "YX")


def open_image(
    folder: Path, lengths: Mapping[str, int], dtype: DTypeLike, block: Mapping[str, int]
) -> Stack:
    """The finest level of an image, to write to. What an earlier run wrote there stays."""
    import zarr

    axes = stored_axes("".join(lengths))
    array = zarr.open_group(folder, mode="a").require_array(
        "0",
        shape=tuple(lengths.get(a, 1) for a in axes),
        dtype=dtype,
        chunks=tuple(block.get(a, 1) for a in axes),
        dimension_names=list(axes.lower()),
    )
    return Stack(_Converting(array), axes, ())


def finish_image(
    folder: Path,
    axes: str,
    steps: Mapping[str, float],
    calibrated: str,
    recipe: Mapping[str, object],
    workers: int,
    labels: bool = False,
) -> None:
    """Add the coarser levels and the metadata. `calibrated` names the axes that have units."""
    import zarr

    group = zarr.open_group(folder, mode="r+")
    axes = stored_axes(axes)
    level = group["0"]
    datasets = [_dataset(0, axes, steps, labels)]
    while max(level.shape[-2:]) > _COARSEST_SIDE:
        shape = (*level.shape[:-2], *(ceil_div(n, 2) for n in level.shape[-2:]))
        coarse = group.create_array(
            str(len(datasets)),
            shape=shape,
            dtype=level.dtype,
            chunks=level.chunks,
            dimension_names=list(axes.lower()),
            overwrite=True,
        )
        _halve(level, coarse, labels, workers)
        datasets.append(_dataset(len(datasets), axes, steps, labels))
        level = coarse
    described = [_axis(letter, letter in calibrated) for letter in axes]
    ome = {"version": "0.5", "multiscales": [{"axes": described, "datasets": datasets}]}
    group.attrs.update({"ome": ome, ATTRIBUTE: dict(recipe)})


def lazy_levels(folder: Path, axes: str) -> list["dask.array.Array"]:
    """Each level of a result as a Dask array with these axes, the finest first."""
    import dask.array as da
    import zarr

    group = zarr.open_group(folder, mode="r")
    # Dask would name them by their path, and a viewer's cache then show a replaced result.
    names = sorted(group.array_keys(), key=int)
    levels = (da.from_zarr(group[name], name=f"result-{uuid4().hex}") for name in names)
    return [rearrange(level, stored_axes(axes), axes) for level in levels]


def _axis(letter: str, has_unit: bool) -> dict[str, str]:
    """The entry of one axis in the "multiscales" metadata."""
    entry = {"name": letter.lower(), "type": _KINDS.get(letter, "space")}
    if has_unit:
        entry["unit"] = "second" if letter == "T" else "micrometer"
    return entry


def _dataset(level: int, axes: str, steps: Mapping[str, float], labels: bool) -> dict[str, object]:
    """The entry of one level. A mean lies at its block's centre, and a label at its corner."""
    sizes = [(steps.get(a, 1.0), 2**level if a in "YX" else 1) for a in axes]
    scale = [step * factor for step, factor in sizes]
    shift = [0.0 if labels else step * (factor - 1) / 2 for step, factor in sizes]
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": shift},
        ],
    }


def _halve(fine: "zarr.Array", coarse: "zarr.Array", labels: bool, workers: int) -> None:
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
        coarse[window.index] = cast(mean, coarse.dtype)

    run_tasks(halve, range(len(windows)), workers)
