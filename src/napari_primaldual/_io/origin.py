"""What a result is made from, as digests. Results hold them, so their text is a stored format."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from math import prod
from pathlib import Path

import numpy as np

from .._convex.arrays import Array
from .._inputs.description_format import as_plain
from .._inputs.recipe_format import as_recipe
from .._inputs.stack import Stack
from .._solver.window import Window
from .._tasks.registry import MEASURE, RUNNING
from . import lazy_planes
from .formats.ome_xml import files_of_set
from .image_file import Picture
from .recipes import Recipe

_TILE = 2048
_SAMPLED_TILES = 3


@dataclass(frozen=True)
class Origin:
    """As text, it is the `made_by` of a result's record. An older one has only the first word."""

    settings: str
    """Of the recipe, of every pixel of a mask or another further input, and of a few planes."""
    image: str = ""
    """Of all of the image, and of what its file says about it."""
    place: str = ""
    """Of where the image's file is, as seen from the result."""
    recipe: str = ""
    """Of the steps that led to it, whatever the file. Only the results of a batch have it."""

    @classmethod
    def parse(cls, text: str) -> "Origin":
        return cls(*text.split(" ")[:4])

    def __str__(self) -> str:
        return " ".join(astuple(self)).rstrip()

    def gives_the_same(self, now: "Origin") -> bool:
        return self.settings == now.settings and self.image in ("", now.image)

    def is_of_the_same_file(self, now: "Origin") -> bool:
        """It may have been changed or moved. With both, it may be another file of the same name."""
        return self.place == now.place or self.image == now.image


def origin_of(
    recipe: Recipe,
    picture: Picture,
    others: Mapping[str, Picture],
    keep_type: bool,
    *,
    stamp: str | None,
    place: str,
) -> Origin:
    """`stamp` and `place` are those that `stamp_of` and `place_of` give for the picture's file."""
    settings = hashlib.sha256(settings_text(recipe, keep_type).encode())
    for name, one in [("", picture), *sorted(others.items())]:
        sizes = {a: f"{size:.6g}" for a, size in one.description.sizes.items()}
        facts = [name, one.description.axes, list(map(int, one.data.shape)), sizes]
        if name in (MEASURE, "also"):  # The results pass on the names of their channels.
            facts.append([channel.name for channel in one.description.channels])
        settings.update(json.dumps(facts, sort_keys=True).encode())
        for tile in _tiles(one, sampled=not name):
            settings.update(np.ascontiguousarray(tile, "<f8").data)
    about = [as_plain(picture.description), picture.data.dtype.name, stamp]
    image = hashlib.sha256(json.dumps(about, sort_keys=True, default=float).encode())
    for tile in _tiles(picture, sampled=stamp is not None):
        image.update(np.ascontiguousarray(tile, tile.dtype.newbyteorder("<")).data)
    return Origin(settings.hexdigest(), image.hexdigest(), place)


def settings_text(recipe: Recipe, keep_type: bool) -> str:
    """Those that change the result, in one form however they were written."""
    defaults = recipe.task.declaration.defaults
    asked = {
        name: value
        for name, value in recipe.parameters.items()
        if name not in RUNNING and value != defaults.get(name)
    }
    asked |= {name: digest_of_file(file) for name, file in recipe.named_files.items()}
    parameters = as_recipe(recipe.task.name, asked)["parameters"]
    text = json.dumps([recipe.task.name, parameters, keep_type], sort_keys=True)
    return json.dumps(json.loads(text, parse_int=float))


def digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp_of(source: Path, pictures: Sequence[Picture]) -> str | None:
    """The sizes and dates of a source's files, if it is too large to be read just to know it."""
    size = sum(prod(one.data.shape) * one.data.dtype.itemsize for one in pictures)
    if size <= lazy_planes.EAGER_BYTES:
        return None
    summed = hashlib.sha256()
    for file in _files_in(source) if source.is_dir() else files_behind(source):
        with suppress(FileNotFoundError):  # Reading says what is missing.
            status = file.stat()
            summed.update(b"%d %d\n" % (status.st_size, status.st_mtime_ns))
    return summed.hexdigest()


def place_of(source: Path, result: Path) -> str:
    """It stays the same when both are moved together."""
    place = source.resolve()
    with suppress(ValueError):  # They are on different drives.
        place = Path(os.path.relpath(place, result.parent.resolve()))
    return hashlib.sha256(os.fsencode(place.as_posix())).hexdigest()


def files_behind(source: Path) -> list[Path]:
    """The source, and the files outside it that are read with it."""
    if source.is_dir():
        return [source, *(path for path in source.iterdir() if path.is_symlink())]
    return [source, *(source.parent / name for name in sorted(files_of_set(source)))]


def _files_in(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders.sort()
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def _tiles(picture: Picture, sampled: bool) -> Iterator[Array]:
    axes = picture.description.axes
    stack = Stack(picture.data, axes, ())
    windows = list(Window.whole(stack.shape(axes)).tiles([_TILE if a in "YX" else 1 for a in axes]))
    if sampled:
        chosen = np.linspace(0, len(windows) - 1, _SAMPLED_TILES).astype(int)
        windows = [windows[i] for i in np.unique(chosen)]
    return (stack.view(dict(zip(axes, one.slices, strict=True)), axes) for one in windows)
