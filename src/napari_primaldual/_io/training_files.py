"""Trains a classifier on image files and the files of their strokes."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from .._convex.arrays import ImageLike, Sliceable
from .._inputs.alpha import split_alpha
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._tasks.registry import TASKS
from .._tasks.segment.train import Example
from .._tasks.segment.transfer import Optics
from .further_images import lined_up, paired
from .handling import Handling
from .overrides import overridden, solved_spacing
from .read import read_pictures, stem
from .recipes import Recipe


def strokes_files(sources: Sequence[Path], given: Sequence[Path]) -> list[Path]:
    """One for each source. "{stem}" in a name stands for the source's."""
    if len(given) == 1 and "{stem}" in str(given[0]):
        given = [given[0]] * len(sources)
    if len(given) != len(sources):
        raise ValueError(
            f"The images number {len(sources)}, but their strokes {len(given)}. Give --seeds once "
            "for each image, or once with {stem} in the place of the image's name."
        )
    return [
        Path(str(path).replace("{stem}", stem(source)))
        for source, path in zip(sources, given, strict=True)
    ]


def examples_in(
    source: Path, strokes: Path, geometry: Keywords, say: Callable[[str], object]
) -> Iterator[Example]:
    """Each image of a file, as `segment` would read it with this `axes` and `spacing`."""
    axes = geometry.get("axes") or ""
    pictures = read_pictures(source, axes)
    painted = paired(read_pictures(strokes, axes), strokes, source, pictures, Handling(note=say))
    for picture, marks in zip(pictures, painted, strict=True):
        given = overridden(picture, Recipe(TASKS["segment"], geometry), say).description
        seeds = lined_up("seeds", marks, picture, given)
        spacing = geometry.get("spacing") or solved_spacing(given)
        yield example_of(source.name, picture.data, given, spacing, seeds)


def example_of(
    name: str,
    data: Sliceable,
    description: Description,
    spacing: float | Sequence[float] | None,
    seeds: ImageLike,
) -> Example:
    """That of a file's or a layer's pixels. Alpha is left out."""
    axes = description.axes
    if description.kind == "rgb" and "C" in axes:
        data = split_alpha(data, axes.index("C") - len(axes))[0]
    return Example(name, Stack.of(data, axes, spacing), seeds, Optics.of(spacing, description))
